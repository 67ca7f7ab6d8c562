"""`entrojax curve` on Avellaneda's Table 1, and on real dates."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import quantlib_markets
from numpy.testing import assert_allclose
from scipy import integrate, optimize
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.models import CashFlows, ShortRateDiffusion, calibrate_diffusion
from entrojax.products.shared._example import example_curve, example_rate_quotes

pytestmark = pytest.mark.heavy_arithmetic

SWAPS = "2Y,8Y@6%,10Y,13Mx16M,5Yx15Y,25Y"


def build(quotes=None, **options):
    return ej.build_curve(quotes, **{"swaps": SWAPS} | options)


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str)


@pytest.fixture(scope="module")
def fit():
    return build()


def table_1(discount):
    """The value of each instrument, from the paper's formulas."""
    values = []
    for start, end, rate in example_curve().to_numpy():
        start, end, rate = int(start[:-1]) / 12, int(end[:-1]) / 12, float(rate[:-1]) / 100
        coupons = discount(end) / 4 if start else discount(np.arange(0.5, end + 0.1, 0.5)).sum() / 2
        values.append(rate * coupons + discount(end) - discount(start))
    return np.array(values)


def test_table_1_reprices_and_gives_the_known_discount_factors(fit):
    assert fit.instruments["rate"].iloc[0] == pytest.approx(0.057988, abs=1e-12)
    assert abs(table_1(lambda time: np.asarray(fit.curve.discount(time)))).max() < 1e-10
    found = np.asarray(fit.curve.discount(np.array([5, 10, 20, 30])))
    assert (abs(found - np.array([0.7393, 0.5361, 0.2777, 0.147])) < [1e-4] * 3 + [5e-4]).all()


def test_a_benchmarks_own_hedge_is_a_unit_vector(fit):
    for swap, own in (("10Y", "swap 10Y"), ("13Mx16M", "future 13Mx16M")):
        assert_allclose(fit.hedges.loc[swap], fit.hedges.columns == own, atol=1e-8)


def test_deltas_match_bumping_and_recalibrating(fit):
    moves = np.random.default_rng(0).normal(size=22)

    def values(size):
        rates = fit.instruments["rate"] + 1e-4 * size * moves
        swaps = build(fit.instruments[["type", "start", "end"]].assign(quote=rates)).swaps
        return (fit.swaps["fixed_rate"] - swaps["par_rate"]) * swaps["annuity"]

    assert_allclose(fit.deltas @ moves, (values(0.1) - values(-0.1)) / 0.2, rtol=1e-4)


@pytest.mark.exhaustive
def test_as_the_volatility_vanishes_the_curve_is_the_tension_spline(fit):
    """Equation 35, minimised over monthly forward rates."""
    months, start = np.arange(361) / 12, 4 * np.log1p(0.057988 / 4)

    def discounts(moves):
        forwards = start * np.exp(np.append(0, moves).cumsum() / 100)
        return np.exp(-integrate.cumulative_trapezoid(forwards, months, initial=0))

    def at(time):
        return np.eye(361)[np.rint(12 * time).astype(int)]

    flows = []
    for first, last, rate in fit.instruments[["start", "end", "rate"]].to_numpy():
        coupons = at(last) / 4 if first else at(np.arange(0.5, last + 0.1, 0.5)).sum(axis=0) / 2
        flows.append(rate * coupons + at(last) - at(first))

    def weighted(moves):
        both = discounts(moves)
        return moves * np.sqrt(both[1:] + both[:-1])

    penalty = 1e6 * np.array(flows)
    found = optimize.least_squares(
        lambda moves: np.append(weighted(moves), penalty @ discounts(moves)), np.zeros(360)
    )
    spline = discounts(found.x)[1:]
    curves = (fit, build(vol="1%"), build(vol="0.1%"))
    gaps = [abs(each.table["discount"] - spline).max() for each in curves]
    assert gaps[0] > 30 * gaps[1] > 30 * gaps[2]
    assert gaps[2] < 2e-7


@pytest.mark.exhaustive
def test_the_curve_converges_with_the_square_of_the_step():
    prior, times = ShortRateDiffusion.lognormal(rate=0.05, vol=0.1), np.array([1.0, 2, 4])
    quotes, found = np.exp(-times * [0.052, 0.055, 0.054]), []
    for steps in (4, 8, 16):
        fit = calibrate_diffusion(prior, CashFlows(times, np.eye(3)), quotes, steps_per_year=steps)
        found.append(np.asarray(fit.state_prices)[[steps // 2, 3 * steps]].sum(axis=1))
    coarse, fine = np.diff(found, axis=0)
    assert_allclose(coarse / fine, 4, rtol=0.2)


def test_the_command_writes_a_curve_that_loads_back(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example_rate_quotes().to_csv("quotes.csv", index=False)
    flags = f"curve quotes.csv --swaps {SWAPS} --out curve.csv --hedges h.csv --plot c.svg"
    result = CliRunner().invoke(_app, flags.split(), catch_exceptions=False)
    assert "quotes of 15 futures, 7 swaps" in result.stdout
    loaded = ej.read_market("curve.csv")
    assert loaded.kind == "curve"
    assert_allclose(loaded.frame["discount"], fit.table["discount"], rtol=1e-14)
    assert_allclose(pd.read_csv("h.csv")["hedge_25Y"], fit.hedges.loc["25Y"], atol=1e-12)
    assert b"plain bootstrap" in Path("c.svg").read_bytes()


@pytest.mark.parametrize(("rate", "agrees"), [(None, True), (0.0602, False)])
def test_a_redundant_quote_is_left_out_if_it_agrees_and_refused_if_not(fit, rate, agrees):
    strip = fit.instruments["rate"].iloc[1:3].to_numpy()
    implied = 2 * (np.prod(1 + strip / 4) - 1)
    extra = pd.DataFrame([("FRA", "10M", "16M", f"{100 * (rate or implied):.5f}%", "")])
    quotes = pd.concat(
        [example_rate_quotes(), extra.set_axis(example_rate_quotes().columns, axis=1)]
    )
    words = "is redundant with future 10Mx13M, future 13Mx16M"
    if agrees:
        assert words in build(quotes).notes[0]
    else:
        with pytest.raises(
            ej.InputError, match=f"{words}, by which its rate is {100 * implied:.4f}"
        ):
            build(quotes)


def test_a_duplicate_is_named():
    with pytest.raises(ej.InputError, match="swap 30Y #2 duplicates swap 30Y"):
        build(
            pd.concat([example_rate_quotes(), example_rate_quotes().tail(1).assign(quote="6.5%")])
        )


@pytest.mark.exhaustive
def test_negative_rates_on_real_dates_reprice_in_quantlib():
    rates = quantlib_markets.RATES[:7] - 0.042
    quotes = pd.DataFrame({"tenor": quantlib_markets.TENORS[:7], "par_rate": rates})
    fit = ej.build_curve(
        quotes, convention="usd-sofr", date="2025-03-10", swaps="2Y", units="decimal"
    )
    assert "mean-reverting" in fit.notes[0]
    assert_allclose(fit.hedges.loc["2Y"], np.eye(7)[5], atol=1e-4)

    today = ql.Settings.instance().evaluationDate = ql.Date(10, 3, 2025)
    days = np.arange(1120)
    discounts = np.asarray(fit.curve.discount(days / 365)).tolist()
    curve = ql.DiscountCurve([today + day for day in days.tolist()], discounts, ql.Actual365Fixed())
    index = ql.Sofr(ql.YieldTermStructureHandle(curve))
    for tenor, rate in quotes.to_numpy():
        swap = ql.MakeOIS(ql.Period(tenor), index, rate, paymentLag=2)
        assert swap.fairRate() == pytest.approx(rate, abs=1e-9)


def test_prices_rates_spreads_and_convexity_are_read():
    read = ej.read_market(
        table(
            "type,start,end,bid,ask,convexity(bp) cash,,12M,4.9%,5.1%, future,3M,,94.99,95.01,2 "
            "FRA,6M,9M,5.2%,5.2%, IRS,,5Y,,,"
        )
    )
    assert read.kind == "rate_quotes"
    expected = [[0, 1, 0.05], [0.25, 0.5, 0.0498], [0.5, 0.75, 0.052]]
    assert_allclose(read.frame[["start", "end", "rate"]], expected)
    assert "skipped 1 row with no quote" in read.description
    pd.testing.assert_frame_equal(ej.read_market(read.frame).frame, read.frame)


@pytest.mark.parametrize(
    ("quotes", "options", "words"),
    [
        ("type,end,bid,ask swap,2Y,5.1%,5%", {}, "above the ask"),
        ("type,start,end,bid,ask future,1M,4M,95.1,95", {}, "above the ask"),
        ("type,start,end,quote,convexity future,1M,4M,95,0.001", {}, "has no unit"),
        ("type,end,quote,convexity swap,2Y,5%,1bp", {}, "only a future"),
        ("type,start,end,quote,spread swap,,2Y,5%,0.3", {}, "unknown column 'spread'"),
        ("type,start,end,quote future,6M,3M,95", {}, "within three months"),
        ("type,end,quote future,6M,95", {}, "needs its start"),
        ("type,end,quote swap,1Y,5% swap,2Y,5% cap,3Y,5%", {}, "no known instrument"),
        ("type,end,quote swap,2031-06-18,5%", {}, "`convention`"),
        ("tenor,discount 1Y,0.95", {}, "a curve already"),
        ("tenor,par_rate 1Y,-0.5% 2Y,-0.4%", {"prior": "lognormal"}, "mean-reverting"),
        ("tenor,par_rate 1Y,-0.5% 2Y,-0.4%", {"vol": "10%"}, "`vol` needs `prior`"),
        ("tenor,par_rate 2Y,5%", {"prior": "mean-reverting", "vol": "10%"}, "like 60bp"),
        ("tenor,par_rate 2Y,5%", {"swaps": "3Y"}, "outlasts the curve"),
        ("tenor,par_rate 2Y,5%", {"step": "5M"}, "divides a year"),
        ("tenor,par_rate 2Y,5%", {"mispricing": 0.1}, "applies to bonds"),
        ("tenor,par_rate 2Y,5%", {"convention": "eur-euribor-6m"}, "one curve"),
    ],
)
def test_bad_quotes_and_options_are_refused(quotes, options, words):
    with pytest.raises(ej.InputError, match=words):
        ej.build_curve(table(quotes), **options)
