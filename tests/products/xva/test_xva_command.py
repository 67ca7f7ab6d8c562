import io
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from markets import DATA, needs_data
from scipy.stats import norm
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.io.markets._trades import read_trades
from entrojax.io.tables._sources import read_table
from entrojax.products.xva._example import example_curves, example_quotes

CURVES, QUOTES = example_curves(), example_quotes()
QUICK = {"driver": "lognormal", "scenarios": 5000, "step": "6M"}


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


SWAP = table("notional,maturity,pay,receive\n100,10Y,par,6M")


def price(curves=CURVES, quotes=QUOTES, trades=SWAP, **options):
    return ej.price_xva(curves, quotes, trades, **QUICK | {"reweight": False} | options)


@cache
def usual():
    return price(reweight=True, real_world="-0.5")


def test_curves_match_quantlib():
    ql.Settings.instance().evaluationDate = today = ql.Date(1, 1, 2001)
    days, calendar, fixed = ql.SimpleDayCounter(), ql.NullCalendar(), ql.Unadjusted
    model = price(days_per_year=365).model
    dates = [today + ql.Period(3 * quarter, ql.Months) for quarter in range(121)]
    ois, short, long = (
        ql.YieldTermStructureHandle(
            ql.DiscountCurve(dates, np.asarray(curve.discount(np.arange(121) / 4)).tolist(), days)
        )
        for curve in (model.ois, model.libor[0.25], model.libor[0.5])
    )

    def par(years, months, curve):
        period = ql.Period(months, ql.Months)
        index = ql.IborIndex("", period, 0, ql.EURCurrency(), calendar, fixed, False, days, curve)
        ends = today, today + ql.Period(years, ql.Years)
        legs = [ql.MakeSchedule(*ends, each) for each in (ql.Period("1Y"), period)]
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, legs[0], 0, days, legs[1], index, 0, days)
        swap.setPricingEngine(ql.DiscountingSwapEngine(ois))
        return 100 * swap.fairRate()

    quoted = CURVES.set_index(["tenor", "instrument"])["rate"].str[:-1].astype(float)
    for years in (1, 7, 30):
        found = (
            par(years, 12, ois),
            par(years, 3, short),
            par(years, 6, long) - par(years, 3, short),
        )
        np.testing.assert_allclose(found, quoted[f"{years}Y"], atol=1e-10)
    assert float(usual().model.libor[0.5].discount(0.5)) == pytest.approx(
        1 / (1 + 0.0122 * 365 / 720)
    )


def test_the_fit_reprices_the_money_and_the_engine_the_smile():
    found = usual()
    fit, model = found.fit, found.model
    for period, own in fit.query("offset == 0").groupby("period"):
        terms = own["expiry"].to_numpy(), own["tenor"].to_numpy()
        prices = model.swaption(*terms, own["strike"].to_numpy(), period=period, fixed_period=1)
        vols = prices / model.annuity(*terms, period=1) / np.sqrt(terms[0]) / norm.pdf(0)
        np.testing.assert_allclose(vols, own["normal_vol"], atol=1e-10, rtol=0)
    assert abs(fit["model_normal_vol"] - fit["normal_vol"]).max() > 2e-4
    assert any("lognormal driver misses the smile" in note for note in found.notes)
    np.testing.assert_allclose(fit["reweighted_normal_vol"], fit["normal_vol"], atol=1e-9)
    assert found.trades["value"][0] == pytest.approx(0, abs=1e-12)


def test_exposure_sums_to_the_cva_and_follows_the_view():
    found = usual()
    by_measure = found.exposure.set_index(["measure", "time"])
    pricing, real = by_measure.loc["pricing"], by_measure.loc["real-world"]
    middles = pricing.loc[np.arange(0.25, 10, 0.5)]
    chances = -np.diff(np.exp(-0.01 * np.arange(21) / 2))
    summed = chances @ (middles["positive"] * middles["discount"])
    assert found.adjustments["value"][0] == pytest.approx(summed)
    np.testing.assert_allclose(
        pricing["mean"], pricing["positive"] + pricing["negative"], atol=1e-12
    )
    assert (np.diff(pricing.filter(regex="^q"), axis=1) >= 0).all()
    assert (real["mean"] < pricing["mean"]).loc[1:9].all()
    assert 0 < found.adjustments["reweighted_std_error"][0] < found.adjustments["std_error"][0]


@pytest.mark.exhaustive
def test_black_volatilities_at_absolute_strikes_give_the_same_fit():
    assert price(quotes=black_quotes()).parameters == pytest.approx(usual().parameters, rel=1e-5)


def test_a_missing_smile_is_interpolated_and_said_to_be():
    quotes = QUOTES.query("strike == 'atm+0bp' or not (expiry == '9Y' and tenor == '1Y')")
    found = price(quotes=quotes)
    assert any("those of 9Yx2Y (100%)" in note for note in found.notes)
    np.testing.assert_allclose(found.fit["normal_vol"], usual().fit["normal_vol"], atol=2e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("driver", ["nig", "heat"])
def test_a_models_own_quotes_give_back_its_parameters(driver):
    known = {"nig": {"nu": 0.5, "theta": 0.01, "sigma": 0.08}, "heat": {"f1": 4e-5, "U": 30.0}}[
        driver
    ]
    options = {"driver": driver, "method": "tenors", "smile": "5Yx1Y"}
    fit = price(parameters=known, **options).fit.query("period == 0.25 and model_normal_vol > 1e-3")
    strikes = [f"atm{1e4 * offset:+.0f}bp" for offset in fit["offset"]]
    quotes = fit[["expiry", "tenor"]].assign(strike=strikes, normal_vol=fit["model_normal_vol"])
    found = price(quotes=quotes, parameters={"U": 30} if driver == "heat" else None, **options)
    assert found.parameters == pytest.approx(known, rel=1e-4)
    assert any("Only swaptions that expire in 5Y" in note for note in found.notes)


def black_quotes():
    fit = usual().fit.query("period == 0.25")
    terms = [x.to_numpy() for x in (fit["strike"] - fit["offset"], fit["strike"], fit["expiry"])]
    prices = ej.market.bachelier_price(*terms, fit["normal_vol"].to_numpy())
    return fit[["expiry", "tenor", "strike"]].assign(black_vol=ej.market.black_vol(*terms, prices))


@pytest.mark.parametrize(
    "case",
    [
        "lognormal",
        *(pytest.param(x, marks=pytest.mark.exhaustive) for x in ("nig", "heat", "black")),
    ],
)
def test_sensitivities_through_the_fit_match_reruns(case):
    trades, quotes = table("notional,maturity,pay,receive\n100,10Y,3%,6M"), QUOTES
    if case == "black":
        offsets = usual().fit.query("period == 0.25")["offset"]
        quotes = black_quotes().astype({"strike": str})[abs(offsets) < 0.015]
        quotes.loc[offsets == 0, "strike"] = "atm"
    options = {"trades": trades, "driver": "lognormal" if case == "black" else case}
    slopes = price(quotes=quotes, sensitivities=True, **options).sensitivities.set_index("input")

    def cva(name, size):
        curves, moved = CURVES.assign(rate=slopes["level"].to_numpy()[: len(CURVES)]), quotes.copy()
        if name.startswith("swaption"):
            names = "swaption_" + quotes["expiry"] + "_" + quotes["tenor"] + "_" + quotes["strike"]
            row = names.str.removesuffix("+0bp") == name
            moved.loc[row, "normal_vol"] = f"{1e4 * (slopes.loc[name, 'level'] + size)}bp"
        else:
            curves.loc[slopes.index.get_loc(name), "rate"] += size
        return price(curves, moved, **options).adjustments["value"][0]

    vegas = () if case == "black" else ("swaption_4Y_6Y_atm", "swaption_9Y_1Y_atm+100bp")
    for name in ("libor 3m swap 10Y", *vegas):
        difference = (cva(name, 1e-5) - cva(name, -1e-5)) / 2e-5
        assert slopes.loc[name, "cva"] == pytest.approx(difference, rel=5e-3)


def test_every_quote_gets_its_miss():
    found = usual()
    misses = found.misses.set_index("quote")
    assert len(misses) == len(QUOTES) and misses["fitted"].sum() == len(found.fit) // 2
    row, terms = misses.loc["swaption_1Y_1Y_atm"], (np.array(1.0), 1.0)
    price = found.model.swaption(*terms, row["strike"], fixed_period=1)
    vol = float(price / found.model.annuity(*terms, period=1) / norm.pdf(0))
    assert row["miss"] == pytest.approx(vol - 0.01) and abs(row["miss"]) > 3e-4
    worst = abs(misses["miss"]).idxmax().replace("_", " ")
    assert f"over {len(QUOTES)} quotes" in found.diagnosis["Misses"]
    assert f"at worst {worst}," in found.diagnosis["Misses"]
    assert any("at the money by over 3%" in note for note in found.notes)


@pytest.mark.exhaustive
def test_collateral_adds_its_own_rows_to_the_same_results():
    found = price(reweight=True, real_world="-0.5", threshold="inf")
    pd.testing.assert_frame_equal(found.adjustments[:8], usual().adjustments)
    assert list(found.adjustments["collateral"][8:]) == ["agreed"] * 4
    np.testing.assert_allclose(found.adjustments.iloc[8:, 2:], found.adjustments.iloc[:4, 2:])
    agreed = price(threshold=1, margin_period="2W").exposure.query("collateral == 'agreed'")
    assert 1 < agreed["q975"].max() < 5 < usual().exposure["q975"].max()


@pytest.mark.exhaustive
def test_sensitivities_with_the_model_held_match_differences():
    trades = table("notional,maturity,pay,receive\n100,10Y,3%,6M")
    found = price(trades=trades, sensitivities=True, refit=False)
    slopes = found.sensitivities.set_index("input")
    assert (slopes["kind"] == "curve").sum() == len(CURVES)

    def cva(name, size):
        curves, vol = CURVES.assign(rate=slopes["level"].to_numpy()[: len(CURVES)]), 0.0
        if name == "vol":
            vol = size
        else:
            curves.loc[slopes.index.get_loc(name), "rate"] += size
        model = price(curves, trades=trades).model
        driver = ej.models.Lognormal(vol=found.parameters["vol"] + vol)
        terms = {"driver": driver, "loadings": found.model.loadings, "horizon": 10.0}
        moved = ej.models.RationalModel(ois=model.ois, libor=model.libor, **terms)
        credit, key = ej.Credit(intensity=0.01, recovery=0.0), jax.random.key(0)
        return ej.value_adjustments(moved, found.legs, credit, key, scenarios=5000, step=0.5).cva

    for name in ("ois swap 7Y", "basis 3m 6m 10Y", "vol"):
        difference = float(cva(name, 1e-7) - cva(name, -1e-7)) / 2e-7
        assert slopes.loc[name, "cva"] == pytest.approx(difference, rel=1e-3)
    assert slopes.loc["recovery", "cva"] == pytest.approx(-found.adjustments["value"][0])


def test_the_command_runs_its_example(tmp_path):
    paths = {name: tmp_path / f"{name}.csv" for name in ("out", "exposure", "fit")}
    flags = " ".join(f"--{name} {path}" for name, path in paths.items())
    flags += f" --driver lognormal --scenarios 5000 --step 6M --plot {tmp_path / 'x.png'}"
    done = CliRunner().invoke(_app, f"xva {flags} --intensity 5Y:1%,10Y:1% --no-reweight")
    assert done.exit_code == 0, done.output
    assert "invented" in done.output and "3M+14.6" in done.output
    values = pd.read_csv(paths["out"]).set_index(["collateral", "adjustment"])["value"]
    assert values["none", "lva"] == pytest.approx(2 * values["none", "cva"]) != 0
    assert values["none", "total"] == pytest.approx(3 * values["none", "cva"])
    assert (tmp_path / "x.png").stat().st_size > 10_000


def test_trades_count_dates_by_the_month():
    text = """notional,start,maturity,pay,receive,pay_fixing
1000,2021-06-03,2029-06-03,Euribor 3M - 5bp,2.5%,3.7%
5,-18M,1Y,par,6M+0.1%,
7,2024-02-29,2025-08-31,-0.1%,3M+par,"""
    first, second, third = read_trades(read_table(table(text), "t"), np.datetime64("2024-06-03"))
    assert first[1:4] == pytest.approx((1000, -3, 5), abs=1e-12)
    assert (*first.pay, *first.receive) == pytest.approx((0.25, -5e-4, 0.037, None, 0.025, None))
    assert (second.start, second.pay.rate, second.receive.rate) == (-1.5, None, 0.001)
    assert third.maturity - third.start == pytest.approx(1.5)


def test_curves_are_recognised_and_read_back():
    market = ej.read_market(CURVES)
    assert market.kind == "curve_set"
    pd.testing.assert_frame_equal(ej.read_market(market.frame).frame, market.frame)
    bare = ej.read_market(CURVES.assign(rate=CURVES["rate"].str[:-1])).frame
    np.testing.assert_allclose(bare["rate"], market.frame["rate"])


def changed(frame, row, column, value):
    frame = frame.copy()
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"curves": None}, "both `curves` and `quotes`"),
        ({"curves": changed(CURVES, 5, "rate", "15%")}, "not a basis within 1%"),
        ({"curves": changed(CURVES, 4, "instrument", "fra")}, "no known instrument"),
        ({"curves": CURVES.drop(4)}, "basis 3m 6m 1Y needs a 3M or a 6M swap"),
        ({"curves": changed(CURVES, 6, "tenor", "1Y")}, "OIS quote of 1Y has two different quotes"),
        ({"trades": changed(SWAP, 0, "maturity", "40Y")}, "end at 30Y"),
        ({"trades": changed(SWAP, 0, "receive", "1M")}, "no 1M LIBOR"),
        ({"trades": changed(SWAP, 0, "receive", "6M+0.15")}, "give its unit"),
        ({"trades": changed(SWAP, 0, "receive", "6M+par")}, "only one side"),
        ({"trades": SWAP.assign(start="-3M", maturity="117M")}, "receive: .* Give its fixing"),
        ({"trades": changed(SWAP, 0, "maturity", "2030-01-15")}, "Give `date`"),
        ({"quotes": QUOTES.query("strike == 'atm+0bp'")}, "too few strikes"),
        ({"smile": "12Yx1Y"}, "nothing for 12Yx1Y"),
        ({"parameters": "nu=1"}, "give vol, or ois_vol with ois_loading"),
        ({"parameters": "vol=20"}, "In `parameters`, vol is outside"),
        ({"driver": "heat", "parameters": "U=8"}, "must outlast 10"),
        ({"driver": "heat", "parameters": "f1=1"}, "f1 and the curve let OIS rates be negative"),
        ({"recovery": 40}, "give its unit"),
        ({"intensity": "5Y:1%,1Y:2%"}, "must increase"),
        ({"scenarios": 10**8}, "or fewer"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ej.InputError, match=words):
        price(**options)


@needs_data
@pytest.mark.exhaustive
def test_real_cube():
    files = [DATA / "swaptions" / f"eur_2024-06-03_{name}.csv" for name in ("curves", "cube")]
    fit = price(*files, driver="nig").fit
    assert abs(fit["model_normal_vol"] - fit["normal_vol"]).max() < 0.1e-4
