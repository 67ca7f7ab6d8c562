"""What the calls that price are handed, and what an inspection finds. Nothing here compiles."""

import random

import numpy as np
import pandas as pd
import pytest
from market_files import rows, simulated, written
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax.products.caps._reading import _needed, _quotes_of
from entrojax.products.inspection._findings import inspect_file
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._market import Dating, read_rates_market

SOFR = simulated().set_axis(["USOSFRC", "USOSFR2", "USOSFR10"], axis=1)
ZEROS = simulated().add_prefix("zero ")
CURVE = pd.DataFrame({"tenor": ["1Y", "5Y"], "rate": [0.04, 0.035]})


def inputs(**options):
    return Inputs({}, ej.price_caps, **options)


def surface(maturities, strikes):
    vols = pd.DataFrame(90.0, maturities, [f"{k + 1}%" for k in range(strikes)])
    return vols.astype(str).add("bp").rename_axis("maturity")


def market(files, history, curve):
    found = read_rates_market(files, Dating(None), None, history, curve, None)
    return found.past, found.given, found.day


def test_a_curve_follows_the_coupons_of_the_history_and_keeps_its_own_units():
    files = inputs(units="percent")
    past, today, day = market(files, SOFR, CURVE)
    assert (files.coupons(past), today.coupons_per_year, day) == (1, 1, None)
    assert_allclose(today.values, [0.04, 0.035])
    found = files.findings(past)
    assert found["Units"].endswith("par rates, 1 coupon a year, as the source implies")
    assert [line.split(":")[0] for line in found["Read"].splitlines()] == ["history", "curve"]


def test_zero_rates_in_the_history_do_not_decide_for_a_curve():
    with pytest.raises(ej.InputError, match=r"par or zero.*`rates`"):
        market(inputs(), ZEROS, CURVE)
    assert market(inputs(rates="zero"), ZEROS, CURVE)[1].kind == "zero"


def test_a_dated_curve_sets_the_date_and_hides_later_rows():
    past, today, day = market(inputs(), ZEROS, SOFR[10:11])
    assert day == past.dates[-1] == np.datetime64("2023-01-16")
    assert (today.kind, today.labels) == ("par", ["3M", "2Y", "10Y"])
    assert_allclose(today.values, SOFR.iloc[10] / 100)
    assert_allclose(inputs().curve(SOFR, day).values, today.values)
    with pytest.raises(ej.InputError, match=r"several dates.*`date`"):
        inputs().curve(SOFR, None)


def test_quotes_beyond_the_curve_are_left_out_with_a_note():
    files = inputs()
    quotes = _quotes_of(files, surface(["5Y", "10Y", "30Y"], 2), None, longest=10)
    assert [quote.name for quote in quotes] == ["5Y 1%", "5Y 2%", "10Y 1%", "10Y 2%"]
    assert files.notes == ["Left out 2 quotes at 30Y, since the curve or the history ends at 10Y."]


@pytest.mark.parametrize(
    ("strikes", "priced", "longest"), [(21, 2, 10), (21, 12, 15), (21, 30, 30), (20, 2, 30)]
)
def test_a_whole_surface_is_fitted_only_as_far_as_it_is_needed(strikes, priced, longest):
    files = inputs()
    quotes = _quotes_of(files, surface(["1Y", "5Y", "10Y", "15Y", "30Y"], strikes), None, 30)
    assert max(quote.maturity for quote in _needed(files, quotes, priced)) == longest
    assert bool(files.notes) == (longest < 30)


def test_an_inspection_finds_the_gaps():
    history = simulated(120).drop(pd.bdate_range("2023-02-01", "2023-02-28"))
    history.loc[:"2023-01-09", "3M"] = history.loc["2023-04-04":"2023-04-28", "10Y"] = np.nan
    (found,) = inspect_file(history)
    assert found.findings["Gaps"].splitlines() == [
        "no rows from 2023-01-31 to 2023-03-01",
        "3M: starts on 2023-01-10",
        "10Y: pauses from 2023-04-03 to 2023-05-01",
    ]
    assert found.findings["Tenors"] == "3M, 2Y, 10Y"
    assert found.findings["Units"].startswith("percent, inferred")
    assert (found.error, len(found.preview), len(found.understood.frame)) == (None, 10, 100)


def test_an_inspection_says_what_it_can_of_other_tables(tmp_path):
    refused, plain, unshifted = (
        inspect_file(path)[0]
        for path in written(
            tmp_path,
            "date,3M,1Y,10Y" + rows("{date},{0},{1},{2}").replace("4.29", "429"),
            "name,height|a,1.5|b,",
            "Expiry,ATM,-1,2|1Y,20,30,21",
        )
    )
    assert "line 4, column '3M'" in refused.error
    assert refused.findings["Dates"] == "4, from 2024-01-12 to 2024-01-17"
    assert refused.preview.iloc[2, 1] == "429"
    assert (plain.error, plain.understood, plain.findings["Gaps"]) == (None, None, "1 cell blank")
    assert "`quote_shift`" in unshifted.findings["Needs"]
    assert unshifted.preview["value"].tolist() == [20, 30, 21]


TABLES = [
    "date,3M,DGS2,10Y" + rows("{date},{0},{1},{2}"),
    "date,tenor,rate|2024-01-12,3M,4|2024-01-12,1Y,4.1|2024-01-15,3M,4.05",
    "date,USCNSQ1 Curncy,USCNSQ2 Curncy|maturity,1,2|2024-01-12,90,95|2024-01-15,91,96",
    "start,tenor,par_rate|0,1Y,4|1Y,2Y,4.2|0,5Y,4.3",
    "Black vols,,,|Expiry,ATM,1%,2%|1Y,20,25,21|2Y,22,26,23",
    "date,maturity,strike,black_vol,shift|2024-01-12,1Y,atm,20%,1%|2024-01-12,2Y,2%,22%,1%",
    "model,expiry,tenor,-50,0,50|normal,1M,2Y,80,82,85|normal,1Y,2Y,81,83,86",
    "date,maturity,coupon,bid,ask|2024-01-12,2030-01-15,4,99,100|2024-01-12,2031-01-15,0,80,81",
    "date,symbol,close|2024-01-12,A,100|2024-01-15,A,101|2024-01-16,A,99",
    "expiry,strike,type,bid,ask|30,100,call,2,3|30,100,put,1,2",
]
STRAYS = [
    "",
    "0",
    "-1",
    "1e300",
    "1e-300",
    "5bp",
    "atm",
    "x",
    "0Y",
    "1900-01-01",
    "vol",
    "discount",
]
OPTIONS = [
    *({}, {}, {"odd_cells": "skip"}, {"odd_cells": "keep"}, {"duplicates": "last"}),
    *({"vol_type": "black"}, {"units": "bp"}, {"series": "a"}, {"rates": "zero"}),
    *({"kind": kind} for kind in ("history", "curve", "cap_quotes", "prices", "bond_quotes")),
]


def mangled(choose: random.Random) -> str:
    cells = [line.split(",") for line in choose.choice(TABLES).split("|")]
    others = [cell for table in TABLES for cell in table.replace("|", ",").split(",")]
    for _ in range(choose.randint(1, 4)):
        row, column = choose.choice(cells), choose.randrange(len(cells[0]))
        text = choose.choice(choose.choice([STRAYS, others]))
        match choose.randrange(6):
            case 0:
                cells.append(list(row))
            case 1 if len(row) > 1:
                cells = [line[:column] + line[column + 1 :] for line in cells]
            case 2:
                for line in cells[1:]:
                    line[column] = text
            case _:
                row[column] = text
    return "|".join(map(",".join, cells))


def test_a_mangled_table_gives_numbers_or_our_own_error(tmp_path):
    choose, read = random.Random(0), 0
    for _ in range(300):
        (path,) = written(tmp_path, mangled(choose))
        try:
            (found,) = inspect_file(path, **choose.choice(OPTIONS))
        except ej.InputError:
            continue
        if found.understood is not None:
            read += 1
            assert not np.isinf(
                found.understood.frame.select_dtypes("number").to_numpy(float)
            ).any()
    assert 30 < read < 270
