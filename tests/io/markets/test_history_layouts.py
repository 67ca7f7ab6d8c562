"""One made-up history in the layout of each publisher, and what each layout implies."""

import numpy as np
import pandas as pd
import pytest
from market_files import DATES, PERCENT, rows, workbook, written
from numpy.testing import assert_allclose

import entrojax as ej

PLAIN = "{date},{0},{1},{2}"
SPOT = "Yield curve spot rate - Euro area (YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{})"
PAR, ZERO, UNSAID = "par rates with 2 coupons a year, implied", "zero rates, implied", "assumed"


def h15(*codes, cells):
    labels = {"Series Description": "Some words", "Unit:": "Percent:_Per_Year", "Multiplier:": "1"}
    above = "".join(
        f'"{name}"' + f',"{label}"' * len(codes) + "|" for name, label in labels.items()
    )
    return f"{above}Time Period,{','.join(codes)}{rows(cells, 'ND')}"


def ecb(key, column):
    return f'DATE,TIME PERIOD,"{SPOT.format(key)}"' + rows(f"{{date}},12 Jan 2024,{{{column}}}")


def fred(code, column):
    preamble = f"Title:       A rate|Series ID:   {code}|Units:       Percent|Notes:       Words."
    return f"{preamble}||DATE        VALUE" + rows(f"{{date}}  {{{column}:>5}}", ".")


def long(header, pattern, keys=("3M", "1Y", "10Y")):
    return header + "".join(
        rows(pattern.replace("KEY", key).replace("RATE", f"{{{at}}}"))
        for at, key in enumerate(keys)
    )


GSW = (
    "Note: made up.||Series,Compounding Convention,Mnemonic(s)|Par yield,Coupon-Equivalent,SVENPYXX"
    "||Date,BETA0,SVEN1F01,SVENF01,SVENPY01,SVENPY10,SVENY01,SVENY10,TAU2"
) + rows("{date},7,7,7,{0},{0},{1},{2},-999.99", "NA")
TREASURY = ("RIFLGFCM03_N.B", "RIFLGFCY01_N.B", "RIFLGFCY10_N.B")
SWAPS = ("RILSPDEPM03_N.B", "RIFLDIY01_N.B", "RIFLDIY10_N.B")
BOTH = h15(*TREASURY, *SWAPS, cells="{date},7,7,7,{0},{1},{2}")
LAYOUTS = {
    "long, in German": ([long("Datum,Laufzeit,Zins", "{date},KEY,RATE")], UNSAID),
    "treasury": (['Date,"3 Mo","1 Yr","10 Yr"' + rows(PLAIN)], PAR),
    "treasury feed": (["NEW_DATE,BC_3MONTH,BC_1YEAR,BC_10YEAR" + rows(PLAIN)], PAR),
    "h15": ([h15(*TREASURY, cells=PLAIN)], PAR),
    "h15 swaps": ([h15(*SWAPS, cells=PLAIN)], "LIBOR swaps"),
    "h15 with others": (
        [h15("RIFSPFF_N.B", *TREASURY, "RIFLGFCY05_XII_N.B", cells="{date},5,{0},{1},{2},1.8")],
        "skipped 1 column of real yields",
    ),
    "fred list": (
        ["DATE\tDFII5\tDGS1\tDGS10\tDGS3MO\tDTB3" + rows("{date}\t1\t{1}\t{2}\t{0}\t4", ".")],
        "bill discount rates ('DTB3')",
    ),
    "fred with others": (["DATE,DGS3MO,DGS1,DGS10,SP500" + rows(PLAIN + ",9")], "other series"),
    "other numbers": (["date,3M,1Y,10Y,turnover" + rows(PLAIN + ",9")], "other series"),
    "fred graph": (["observation_date,dgs3mo,dgs1,dgs10" + rows(PLAIN)], PAR),
    "fred files": ([fred("DGS10", 2), fred("DGS3MO", 0), fred("DGS1", 1)], PAR),
    "ecb files": ([ecb("SR_3M", 0), ecb("SR_10Y", 2), ecb("SR_1Y", 1)], ZERO),
    "ecb api": (
        [
            long(
                "KEY,FREQ,TIME_PERIOD,OBS_VALUE,UNIT",
                "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.KEY,B,{date},RATE,PCPA",
                ("SR_3M", "SR_1Y", "SR_10Y"),
            )
            + rows("YC.B.U2.EUR.4F.G_N_A.SV_C_YM.IF_2Y,B,{date},7,PCPA")
        ],
        ZERO,
    ),
    "bloomberg": (
        [
            "date,USOSFRC Curncy,USOSFR1 Curncy,USOSFR10 Curncy,USOSFR10F Curncy"
            "|maturity,0.246406571,1.002053388,10.00136893,10.00136893" + rows(PLAIN + ",{2}")
        ],
        "1 coupon a year, implied by USD SOFR",
    ),
    "unknown tickers": (
        [
            "date,AAA Curncy,BBB Curncy,CCC Curncy|maturity,0.246406571,1.002053388,10.00136893"
            + rows(PLAIN)
        ],
        UNSAID,
    ),
    "words": (["Day,Libor 3M,1y swap,USD swap 10-year" + rows(PLAIN)], "par rates"),
    "shared words": (["date,GOV_3M,GOV_1Y,GOV_10Y" + rows(PLAIN)], UNSAID),
    "zero in the titles": (["date,zero_3m,zero_1y,zero_10y" + rows(PLAIN)], ZERO),
    "zero above": (["Zero-coupon yields|date,3M,1Y,10Y" + rows(PLAIN)], ZERO),
    "kept for caps": (["Rates for the cap desk|date,3M,1Y,10Y" + rows(PLAIN)], UNSAID),
    "comments": (["date,3M,1Y,10Y,remark" + rows(PLAIN + ",fine")], "skipped 1 column of words"),
    "bp above": (["Rates in basis points|date,3M,1Y,10Y" + rows(PLAIN, scale=100)], "bp, as st"),
    "bp below": (["date,3M,1Y,10Y" + rows(PLAIN, scale=100) + "|Note: in bp"], "bp, as stated"),
    "long": ([long("date,tenor,rate", "{date},KEY,RATE")], "long table"),
    "long zero": ([long("Maturity,Zero Rate (%),Date", "KEY,RATE,{date}")], ZERO),
    "long codes": (
        [long("series_id,date,value", "KEY,{date},RATE", ("DGS3MO", "DGS1", "DGS10"))],
        PAR,
    ),
    "on its side": (
        [f"tenor,{','.join(DATES)}|3M,4.3,4.31,4.29,4.28|1Y,4.1,,4.12,4.15|10Y,3.9,3.95,3.97,4"],
        "dates across the top",
    ),
}


def assert_is_the_history(market):
    assert market.kind == "history"
    assert list(market.frame.columns) == ["3M", "1Y", "10Y"]
    assert list(market.frame.index.strftime("%Y-%m-%d")) == DATES
    assert_allclose(market.frame, PERCENT / 100, rtol=1e-12)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_rates_and_says_how(tmp_path, name):
    texts, words = LAYOUTS[name]
    market = ej.read_market(written(tmp_path, *texts))
    assert_is_the_history(market)
    assert words in market.description
    assert len(market.description.splitlines()) == len(texts)


def test_a_fitted_curve_gives_its_zero_rates_unless_par_rates_are_asked_for(tmp_path):
    zero, par = (ej.read_market(written(tmp_path, GSW), rates=kind) for kind in (None, "par"))
    assert_allclose(zero.frame, PERCENT[:, 1:] / 100)
    assert_allclose(par.frame, PERCENT[:, [0, 0]] / 100)
    assert ZERO in zero.description
    assert "2 columns of forward rates" in zero.description
    assert PAR in par.description


@pytest.mark.parametrize(
    ("code", "tenor"),
    [
        *(("USOSFR1F Curncy", "18M"), ("USOSFR2Z BGN Curncy", "2W"), ("EUSA5 Curncy", "5Y")),
        *(("US0003M Index", "3M"), ("DSWP30", "30Y"), ("USD12MD156N", "1Y"), ("DED6", "6M")),
        *((SPOT.format("SR_1Y6M"), "18M"), ("13 WEEKS COUPON EQUIVALENT", "13W")),
    ],
)
def test_the_tenor_of_a_code(code, tenor):
    frame = pd.DataFrame({"date": DATES, code: PERCENT[:, 0]})
    assert list(ej.read_market(frame).frame.columns) == [tenor]


@pytest.mark.parametrize(
    ("texts", "options", "words"),
    [
        ([ecb("SR_1Y", 1)], {"rates": "par"}, "holds zero rates .* `rates` is par"),
        ([h15(*TREASURY, cells=PLAIN)], {"rates": "zero"}, "holds par rates .* `rates` is zero"),
        ([h15(*TREASURY, cells=PLAIN)], {"coupons_per_year": 1}, "2 coupons .*`coupons_per_year`"),
        ([h15(*TREASURY, cells=PLAIN)], {"units": "bp"}, "in percent, but `units` is bp"),
        ([ecb("SR_1Y", 1), ecb("PY_10Y", 2)], {}, r"0\.dat holds zero rates, and .*1\.dat par"),
        ([ecb("SR_1Y", 1), "date,10Y" + rows("{date},{2}")], {}, "does not say.*`rates` to zero"),
        ([fred("DGS1", 1), fred("DSWP10", 2)], {}, "several curves: treasury .*libor .*`series`"),
        ([BOTH], {}, "several curves"),
        ([fred("DFII10", 2)], {}, "no rates of a nominal curve.*real yields"),
        (["Date,5 YR,7 YR,10 YR" + rows(PLAIN)], {}, "Treasury's real yields"),
        (["Real yield curve|date,3M,1Y,10Y" + rows(PLAIN)], {}, "real yields"),
        (["Forward rates|date,3M,1Y,10Y" + rows(PLAIN)], {}, "forward rates"),
        (["date,3M,1Y,1OY" + rows(PLAIN)], {}, "column 4: '1OY' is not a tenor"),
        (["date,3M,1Y,BBB 10Y" + rows(PLAIN)], {}, "'BBB 10Y' is not a tenor"),
        ([long("date,tenor,forward", "{date},KEY,RATE")], {}, "one column of rates"),
        (["date,3,12,24" + rows(PLAIN)], {}, "months or years"),
        (["date,3M,1Y,10Y" + rows("{date},0.99,0.96,0.68")], {}, "discount factor.*`units`"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_not_one_nominal_curve_is_refused(tmp_path, texts, options, words):
    with pytest.raises(ej.InputError, match=words):
        ej.read_market(written(tmp_path, *texts), **options)


def test_series_picks_a_curve_or_joins_several(tmp_path):
    assert_is_the_history(ej.read_market(written(tmp_path, BOTH), series="LIBOR"))
    files = written(tmp_path, fred("DGS3MO", 0), fred("DSWP1", 1), fred("DSWP10", 2))
    assert_is_the_history(ej.read_market(files, series="treasury, libor"))
    text = long("date,currency,tenor,rate", "{date},USD,KEY,RATE") + rows("{date},EUR,2Y,2.5")
    with pytest.raises(ej.InputError, match=r"column 'currency': usd, eur. Pick one with `series`"):
        ej.read_market(written(tmp_path, text))
    assert_is_the_history(ej.read_market(written(tmp_path, text), series="usd"))


def test_an_option_overrules_a_mere_spelling_and_says_so(tmp_path):
    market = ej.read_market(written(tmp_path, *LAYOUTS["treasury"][0]), rates="zero")
    assert "zero rates as given, against the US Treasury's layout" in market.description


def test_a_frame_keeps_what_its_file_implied(tmp_path):
    frame = ej.read_market(written(tmp_path, *LAYOUTS["ecb files"][0])).frame
    for again in (frame, 100 * frame):
        assert_is_the_history(market := ej.read_market(again))
        assert ZERO in market.description


def test_sheets_are_chosen_by_content_and_joined(tmp_path):
    cells = [[date, *rates] for date, rates in zip(DATES, PERCENT.tolist(), strict=True)]
    header = ["date", "3M", "1Y", "10Y"]
    vols = [["date", "USCNSQ2 SMKO Curncy"], ["maturity", 2.001368925], [DATES[0], 95.5]]
    path = workbook(tmp_path / "b.xlsx", a=vols, b=[header, *cells[2:]], c=[header, *cells[:2]])
    assert_is_the_history(market := ej.read_market(path, kind="history"))
    assert "sheet 'a' (cap quotes)" in market.description
    assert ej.read_market(path).frame["normal_vol"].tolist() == pytest.approx([0.00955])
    assert len(ej.read_market(path, sheet="c").frame) == 2


@pytest.mark.parametrize("seed", range(5))
def test_any_split_order_and_shape_of_a_history_reads_alike(seed):
    random = np.random.default_rng(seed)
    dates = pd.bdate_range("2020-01-01", periods=40, name="date")
    rates = (3 + random.normal(0, 0.03, (40, 4)).cumsum(axis=0)).round(3)
    rates[:, 1:][random.random((40, 3)) < 0.2] = np.nan
    wide = pd.DataFrame(rates, dates, ["1M", "2Y", "5Y", "30Y"])
    cut = random.integers(5, 35)
    melted = wide[cut - 2 :].reset_index().melt("date", var_name="tenor", value_name="rate")
    parts = [melted.sample(frac=1, random_state=seed), wide[:cut].iloc[::-1, random.permutation(4)]]
    assert_allclose(ej.read_market(parts).frame, rates / 100, rtol=1e-12)
