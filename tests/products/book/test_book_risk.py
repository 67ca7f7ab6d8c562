"""A book's Greeks against quadrature, its ranges against the solver, its hedge against CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from books import marks, table
from hull_white import Oracle
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.contracts import Cap, Swaption
from entrojax.market import DiscountCurve
from entrojax.products.book._ranges import describe_excess
from entrojax.products.book._vegas import HedgeInstruments, _covariance_root, hedge_table

YEARS, ZEROS = np.array([1.0, 2, 5]), np.array([0.043, 0.04, 0.038])


def by_quadrature(shift=0.0, later=0.0):
    oracle = Oracle(DiscountCurve.from_zero_rates(YEARS, ZEROS + shift).discount)
    cap = oracle.coupons(0.5 - later, 2 - later, lambda rate: (rate - 0.041).clip(0))
    swap = oracle.coupons(0.5 - later, 2 - later, lambda rate: rate - 0.041)
    return 1e6 * np.array([cap, -oracle.swaption(1 - later, 0.036, [1] * 8, -1), swap])


@pytest.mark.heavy_arithmetic
def test_greeks_agree_with_quadrature():
    book = marks(
        "id,type,notional,start,end,strike c,cap,1m,6M,2Y,4.1% e,receiver_swaption,-1m,1Y,3Y,3.6% "
        "s,payer_swap,1m,6M,2Y,4.1%",
        curve=pd.DataFrame({"tenor": YEARS, "discount": np.exp(-YEARS * ZEROS)}),
        greeks=True,
    )
    found, (down, now, up) = book.greeks[:-1], map(by_quadrature, (-1e-3, 0, 1e-3))
    assert_allclose(found.delta, (up - down) / 20, rtol=0.01)
    expected = {"gamma": (up + down - 2 * now) / 100, "theta": by_quadrature(later=1 / 365) - now}
    for name, values in expected.items():
        errors = found[f"{name}_std_error"]
        assert (abs(found[name] - values) < 4 * errors + 1e-3 * abs(values)).all()
        assert (errors < 0.1 * abs(values)).all() and errors[2] == 0
    assert_allclose(book.greeks.theta.iloc[-1], found.theta.sum())


def ranged(**options):
    return marks(
        "id,type,notional,start,end,strike quoted,floor,1m,,1Y,atm wing,cap,1m,,1Y,4.6% "
        "long,payer_swaption,-1m,2Y,3Y,5% swap,payer_swap,1m,,2Y,4%",
        quotes=table("maturity,strike,normal_vol 1Y,atm,95bp"),
        model_risk=True,
        **options,
    )


@pytest.mark.heavy_arithmetic
def test_ranges_hold_the_quotes_and_the_curve_beyond_them():
    steps = []
    book = ranged(scenarios=2000, progress=lambda *x: steps.append(x))
    found = book.prices.set_index("id")
    width = found.high - found.low
    assert (
        steps[-1] == (4, 4)
        and width["swap"] == 0
        and width["quoted"] < 1e-5 * found.price["quoted"]
    )
    assert (found.low <= found.price).all() and (found.price <= found.high).all()
    assert width.max() / 2 < book.totals["high"] - book.totals["low"] < width.sum()

    # The swaption outlasts the quote. With only the calibration's columns, rates could drift.
    long = Swaption(expiry=2, end=3, strike=0.05, notional=-1e6)
    measure, fit = book.measure, book.measure._held_for([long])
    assert_allclose(fit.weights, measure.fit.weights, rtol=1e-7)
    problem, claim = fit._problem, measure.payoffs(long)
    sides = zip(problem.quotes, (found.high["long"], found.high["long"], 0), strict=True)
    quotes = ej.Quotes(*(np.append(*pair) for pair in sides))
    extreme = ej.calibrate(np.column_stack([problem.payoffs, claim]), quotes, problem.prior)
    assert_allclose(extreme.total_divergence - measure.fit.total_divergence, 0.01, rtol=1e-5)
    assert problem.payoffs.shape[1] > measure.fit.residuals.size + 8  # The FRAs to 3Y, and gains.


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_the_usual_range_of_an_unquoted_option_is_near_a_tenth_of_its_price():
    """With its forward alone held it would be √(2 excess) × √(π/2 − 1). The gains narrow that."""
    book = marks("id,type,notional,start,end,strike x,cap,1m,6M,9M,atm", model_risk=True)
    assert "from 100 to 110 bp" in book.diagnosis["Ranges"] and "to 133 bp" in describe_excess(0.1)
    assert (abs(book.totals[["low", "high"]] / book.total - 1).between(0.07, 0.107)).all()
    ends = book.measure.price_range(Cap(start=0.5, end=0.75, strike=book.prices.strike[0]))
    assert_allclose(1e6 * np.array(ends), book.totals[["low", "high"]], rtol=1e-6)


def test_a_hedge_deals_the_least_vega_that_leaves_its_share():
    tenors, rng = np.arange(1.0, 9), np.random.default_rng(5)
    quotes = HedgeInstruments([*"abcdefgh"], np.full(8, np.nan), tenors, np.zeros(8), tenors / 1e5)
    vegas = np.vstack([rng.normal(size=(3, 8)) + 0.5, 3 * np.eye(8)[4], np.zeros(8)])
    hedge, root = hedge_table(vegas, quotes, 0.1, [2.0]), _covariance_root(quotes)
    sold = hedge.filter(regex="^hedge_").to_numpy() * quotes.vega
    assert_allclose(sold[3:], vegas[3:], atol=1e-9)
    assert_allclose(np.diag(root.T @ root), 2 / tenors)
    assert (hedge.risk_left <= 0.10001 * hedge.risk).all()
    for own, found in zip(vegas[:3], sold, strict=False):
        least = cp.Variable(8)
        within = cp.norm(root @ (own - least)) <= 0.1 * np.linalg.norm(root @ own)
        cp.Problem(cp.Minimize(cp.norm1(least / np.sqrt(tenors))), [within]).solve(cp.CLARABEL)
        assert_allclose(found / abs(found).sum(), least.value / abs(least.value).sum(), atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--leave 5%", "--leave is for --hedge"),
        ("--buckets 2Y", "--buckets is for --vegas"),
        ("--leave 120% --hedge hedge.csv", "a share above 0 and below 1"),
        ("--model sabr", "choose one of history"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused_before_the_work(flags, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(_app, ["book", *flags.split()])
    assert done.exit_code and words in done.output and "steps" not in done.output


@pytest.mark.exhaustive
def test_the_command_writes_ranges_greeks_buckets_and_a_hedge(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--scenarios 2000 --model-risk --model hull-white --model libor --risk-by total"
    files = [
        x for name in ("out", "greeks", "vegas", "hedge") for x in (f"--{name}", f"{name}.csv")
    ]
    done = CliRunner().invoke(_app, ["book", *flags.split(), *files])
    assert done.exit_code == 0 and "notional to sell" in done.output
    assert {"low", "high", "price_libor"} <= set(pd.read_csv("out.csv"))
    greeks, vegas = pd.read_csv("greeks.csv"), pd.read_csv("vegas.csv")
    assert_allclose(greeks.vega.iloc[-1], vegas.iloc[0, 1:].sum(), rtol=0.02)
    with pytest.raises(ej.InputError, match="Give `quotes`"):
        marks("id,type,notional,end,strike x,cap,1m,2Y,4%", risk="total", scenarios=1000).hedge()
