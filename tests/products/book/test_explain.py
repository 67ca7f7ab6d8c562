"""`explain_book`, against QuantLib's cash flows, quadrature and reruns of `price_book`."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import FIXINGS, curve, dates, marks, table, value, with_fixings
from hull_white import Oracle
from markets import DATA, needs_data
from numpy.testing import assert_allclose
from quantlib_markets import RATES, Market
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.market import DiscountCurve
from entrojax.products.book.explain._plot import explanation_figure

SINCE, DATE = "2025-02-10", "2025-02-21"
MOVED = RATES + np.linspace(6e-4, 15e-4, len(RATES))
PARTS = ["carry", "delta", "gamma", "vega", "cross", "prior", "rest"]


def explained(trades, **options):
    usual = {"since": SINCE, "date": DATE, "since_curve": curve(), "curve": curve(MOVED)}
    usual |= {"model": "hull-white", "scenarios": 20_000, "fixings": FIXINGS}
    return ej.explain_book(table(trades), **usual | options)


@pytest.fixture(autouse=True)
def no_fixings_are_left():
    yield
    ql.IndexManager.instance().clearHistories()


@pytest.mark.parametrize(
    "name", ["usd-sofr", pytest.param("usd-libor-3m", marks=pytest.mark.exhaustive)]
)
def test_a_swap_that_pays_and_fixes_between_the_dates_agrees_with_quantlib(name):
    span = "2024-02-14", "2027-02-14"
    found = explained(
        f"id,type,notional,start,end,strike s,payer_swap,10m,{','.join(span)},4%",
        convention=name,
        scenarios=1000,
    )

    def swap(day, rates):
        market = with_fixings(Market(name, day, rates))
        if market.overnight:
            terms = dates(market, *span, "1Y"), 0.04, market.index.dayCounter(), market.index
            made = ql.OvernightIndexedSwap(ql.Swap.Payer, 10e6, *terms, 0.0, market.lag)
        else:
            fixed = dates(market, *span, "6M"), 0.04, ql.Thirty360(ql.Thirty360.BondBasis)
            floating = dates(market, *span, "3M"), market.index, 0.0, ql.Actual360()
            made = ql.VanillaSwap(ql.Swap.Payer, 10e6, *fixed, *floating)
        due = [
            sign * flow.amount()
            for sign, leg in ((-1, made.leg(0)), (1, made.leg(1)))
            for flow in leg
            if SINCE < flow.date().ISO() <= day
        ]
        return value(market, made.leg(1)) - value(market, made.leg(0)), sum(due)

    (before, _), (after, paid), (rolled, _) = map(swap, (SINCE, DATE, DATE), (RATES, MOVED, RATES))
    row = found.changes.iloc[0]
    expected = [before, after, paid, rolled + paid - before, after - rolled]
    parts = [row.before, row.after, row.paid, row.carry, row.delta + row.gamma]
    assert abs(paid) > 1e4 and row.prior == row.vega == 0
    assert_allclose(parts, expected, atol=0.2)
    assert_allclose(row[PARTS].sum(), row.change)

    bars = explanation_figure(found).axes[0].patches
    assert_allclose([x.get_height() for x in bars], row[[*PARTS, "change"]].to_numpy(float))
    assert_allclose(bars[-2].get_y() + bars[-2].get_height(), row.change)


CAP = "id,type,notional,start,end,strike x,cap,1m,2024-11-15,2026-11-15,4%"
CAPS = table("maturity,strike,normal_vol 1Y,atm,90bp 2Y,atm,95bp")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"curve": curve().drop(index=4)}, f"curves of {SINCE} and {DATE}.*only {SINCE} has 18M"),
        ({"curve": curve().rename(columns={"par_rate": "zero_rate"})}, "par rates to zero rates"),
        ({"quotes": CAPS, "since_quotes": CAPS[:1]}, f"only {DATE} has the 2Y atm cap"),
        (
            {"quotes": CAPS[:1], "since_quotes": table("maturity,strike,black_vol 1Y,atm,22%")},
            "the 1Y atm cap changed from black_vol to normal_vol",
        ),
        (
            {"fixings": FIXINGS[FIXINGS.date != "2025-02-14"]},
            f"On {DATE}: .*trade 'x'.*floating rate on 2025-02-14. Add it",
        ),
        ({"since": DATE}, "must be before `date`"),
        ({"since": None}, "Give `since`"),
    ],
)
def test_markets_that_do_not_match_and_missing_fixings_are_named(options, words):
    with pytest.raises(ej.InputError, match=words):
        explained(CAP, **options)


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_an_options_parts_agree_with_quadrature():
    years, zeros, move = np.array([1.0, 2, 5]), np.array([0.043, 0.04, 0.038]), [3e-3, 2e-3, 1e-3]
    first, second = (
        pd.DataFrame({"tenor": years, "discount": np.exp(-years * x)})
        for x in (zeros, zeros + move)
    )
    trade = "id,type,notional,start,end,strike x,cap,1m,6M,2Y,4.1%"
    row = explained(trade, since_curve=first, curve=second, scenarios=100_000).changes.iloc[0]

    def price(share, later=11 / 360):
        own = DiscountCurve.from_zero_rates(years, zeros + share * np.array(move))
        return 1e6 * Oracle(own.discount).coupons(
            0.5 - later, 2 - later, lambda x: (x - 0.041).clip(0)
        )

    down, now, up = map(price, (-0.2, 0, 0.2))
    assert_allclose(row.delta, (up - down) / 0.4, rtol=0.005)
    assert_allclose(
        [row.carry, row.gamma], [now - price(0, 0), (up + down - 2 * now) / 0.08], rtol=0.05
    )


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
@pytest.mark.parametrize("convention", [None, "usd-sofr"])
def test_both_ends_are_the_books_own_marks_and_little_is_left(convention):
    trades = (
        "id,type,notional,start,end,strike,exercise,lower,index "
        "c,cap,1m;0.5m,2024-11-14,2026-11-14,4%,,, "
        "r,range_accrual,1m,2024-11-14,2026-05-14,5%,,4%, "
        "b,receiver_swaption,1m,2025-11-14,2028-11-14,3.8%,1Y,, "
        "m,floor,-1m,2025-05-14,2026-05-14,4%,,,CMS2Y"
    )
    later = CAPS.assign(normal_vol=["94bp", "97bp"])
    own = {"convention": convention, "model": "history", "fixings": FIXINGS}
    found = explained(trades, since_quotes=CAPS, quotes=later, **own).changes[:-1]
    assert_allclose(found.before, marks(trades, date=SINCE, quotes=CAPS, **own).prices.price)
    after = marks(trades, date=DATE, curve=curve(MOVED), quotes=later, **own)
    assert_allclose(found.after, after.prices.price, rtol=1e-6)
    assert (found.paid[:2] > 400).all() and (found.paid[2:] == 0).all()
    assert (abs(found.rest) < 0.03 * abs(found[PARTS]).sum(axis=1)).all()
    assert_allclose(found.prior, 0, atol=1e-3)  # The history is the same on both dates.


@pytest.mark.exhaustive
def test_a_swaption_that_expires_between_the_dates_becomes_its_swap_or_lapses():
    found = explained(
        "id,type,notional,start,end,strike in,payer_swaption,1m,2025-02-14,2027-02-14,3% "
        "out,payer_swaption,1m,2025-02-14,2027-02-14,5% "
        "swap,payer_swap,1m,2025-02-14,2027-02-14,3%",
        scenarios=2000,
    )
    changes, notes = found.changes.set_index("id"), " ".join(found.notes)
    assert_allclose(changes.change["in"], changes.change["swap"], atol=0.01)
    assert changes.after["out"] == 0
    assert "in expired in the money" in notes and "out expired out of the money" in notes


@pytest.mark.exhaustive
def test_the_command_runs_its_example(tmp_path):
    files = ["--out", str(tmp_path / "out.csv"), "--plot", str(tmp_path / "plot.png")]
    done = CliRunner().invoke(_app, ["explain", "--scenarios", "2000", *files])
    assert done.exit_code == 0 and "13 of 13 steps" in done.output and "made-up" in done.output
    total = pd.read_csv(tmp_path / "out.csv").iloc[-1]
    assert total.id == "total" and abs(total.rest) < 0.05 * total.vega


@needs_data
@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_second_order_terms_explain_most_of_the_largest_real_move():
    found = ej.explain_book(
        table("id,type,notional,start,end,strike a,cap,100m,1Y,6Y,2.5% b,cap,100m,1Y,6Y,5%"),
        history=DATA / "history/usd_sofr_swaps_2018-2025.csv",
        quotes=DATA / "caps/usd_atm_2022-2024.csv",
        date="2023-03-13",
        scenarios=20_000,
    )
    assert str(found.since) == "2023-03-10"
    row = found.changes
    assert (abs(row.rest) < 0.3 * abs(row.change - row.delta - row.vega)).all()
