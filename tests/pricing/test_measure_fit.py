"""`calibrate_rates`: its fit, its martingales, its derivatives and its shape."""

import re
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax._numerics import _tracing
from entrojax.contracts._trades import Cap, DigitalCap, Swaption
from entrojax.market import DiscountCurve, bachelier_price, cap_price
from entrojax.models import HistoricalCurves, HullWhite, Vasicek
from entrojax.pricing.measure import _paths
from entrojax.products.shared._example import example_history

KEY, SCENARIOS = jax.random.key(1), 8000
TENORS, RATES = np.array([1.0, 3.0, 6.0]), np.array([0.035, 0.033, 0.036])
CURVE = DiscountCurve.from_zero_rates(TENORS, RATES)
PAST = example_history()
HISTORY = HistoricalCurves.from_rates(
    PAST.index, [int(title[:-1]) / 12 for title in PAST], PAST.to_numpy() / 100, curve=CURVE
)
CAPS = [(2, 0.033, 0.009), (4, 0.02, 0.0095), (4, 0.034, 0.01), (4, 0.05, 0.0125)]
INSTRUMENTS = [
    *(Cap(end=end, strike=strike) for end, strike, _ in CAPS),
    Swaption(expiry=1, tenor=3, strike=0.033),
]


def prices(more=0.0):
    """`more` is added to the swaption's volatility."""
    bonds = np.asarray(CURVE.discount(1 + np.arange(13) / 4))
    annuity = bonds[1:].sum() / 4
    swaption = annuity * bachelier_price((bonds[0] - bonds[-1]) / annuity, 0.033, 1, 0.0098 + more)
    return np.append(cap_price(CURVE, *np.transpose(CAPS), model="normal"), swaption)


QUOTES = prices()


def calibrated(quotes=QUOTES, **options):
    return ej.calibrate_rates(HISTORY, INSTRUMENTS, quotes, KEY, SCENARIOS, **options)


def test_caps_and_swaptions_reprice_together_and_hedge_themselves():
    measure = calibrated()
    assert_allclose(measure.price(INSTRUMENTS), QUOTES, rtol=1e-8)
    assert_allclose(measure.misses, 0, atol=1e-10)
    assert not measure.slack.any() and "SOLVED" in repr(measure)


def test_scaling_first_keeps_the_scenarios_effective():
    scaled, plain = (calibrated(scale=each).fit.effective_scenarios for each in (True, False))
    assert scaled > 0.6 * SCENARIOS and plain < 0.8 * scaled


@pytest.mark.exhaustive
def test_without_the_gains_a_trading_rule_earns_for_nothing():
    loose, held = (calibrated(martingale=each, scale=False).free_gain() for each in (False, True))
    assert loose.significant and abs(held.gain) < abs(loose.gain) / 3
    assert abs(calibrated().free_gain().gain) < abs(loose.gain) / 10


def test_bids_asks_and_noise_mix_with_exact_quotes():
    width, noise = QUOTES * [0, 0.05, 0, 0.01, 0], QUOTES * [0, 0, 0, 0, 0.5]
    found = calibrated(ej.Quotes(QUOTES - width, QUOTES + width, noise)).price(INSTRUMENTS)
    assert (abs(found - QUOTES)[:4] <= width[:4] + 1e-10).all()
    assert abs(found - QUOTES)[1] > 1e-6 and 1e-7 < abs(found - QUOTES)[4] < noise[4]


def test_quotes_that_disagree_a_little_are_loosened_and_reported():
    # The same cap twice, 1 bp apart.
    twice = [*INSTRUMENTS[:4], INSTRUMENTS[2]]

    def fit(gap, **options):
        again = cap_price(CURVE, 4, 0.034, 0.01 + gap, model="normal")
        quotes = np.append(QUOTES[:4], again)
        return ej.calibrate_rates(HISTORY, twice, quotes, KEY, SCENARIOS, **options)

    with pytest.warns(ej.LoosenedQuotesWarning, match=r"instrument \d \(the 4Y cap\) [+-]0\.[45]"):
        assert_allclose(1e4 * np.asarray(fit(1e-4).misses)[[2, 4]], [0.5, -0.5], atol=0.1)
    with pytest.raises(ej.InfeasibleError, match=r"instrument 2.*instrument 4|4.*instrument 2"):
        fit(1e-4, loosen=False)
    with pytest.raises(ej.InfeasibleError, match=r"nearest fit misses.*4Y cap\) by [12]\d"):
        fit(40e-4)
    assert np.isnan(fit(40e-4, throw=False).price(twice)).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": Vasicek(kappa=0.1, theta=0.03, sigma=0.01, rate=0.03)}, "whole curves"),
        ({"instruments": [0.03]}, "list of contracts"),
        ({"quotes": QUOTES[:2]}, "one entry for each of the 5"),
        ({"quotes": 100 * QUOTES}, "over 1,000 bp"),
        ({"quotes": QUOTES * [1, np.nan, 1, 1, 1]}, r"instrument 1 \(the 4Y cap\)"),
        ({"key": 0}, "random key"),
        ({"scenarios": 10}, "from 1000"),
        ({"instruments": [Swaption(expiry=1, end=3, strike=0.03, exercise=1)]}, "exercise depends"),
    ],
)
def test_bad_arguments_are_refused(change, words):
    usual = {"model": HISTORY, "instruments": INSTRUMENTS, "quotes": QUOTES, "key": KEY}
    with pytest.raises(ej.InputError, match=words):
        ej.calibrate_rates(**usual | {"scenarios": SCENARIOS} | change)


def test_a_history_steps_as_the_simulator_does():
    """Its public methods give the moves of the general protocol."""
    model, normals, ends = HISTORY._sized(12), jnp.array([1.5, 0.3, -1, 0.2]), jnp.arange(2, 13) / 4

    @jax.jit
    def both(time):
        state = model.step(model.start(), 0 * time, 0.25, -normals)
        general = ej.models.CurveGenerator._moves(model, state, time, normals, ends)[1]
        return general, model._moves(state, time, model._drawn(normals), ends)[1][:, :11]

    general, own = both(0.25)
    assert abs(own).max() > 1e-3
    assert_allclose(general, own, atol=1e-14)


def book_value(point, model=HISTORY):
    """In the curve, the quotes, a strike and the model."""
    rates, quotes, (strike, elasticity) = jnp.split(point, [3, 5])
    dynamics = model.dynamics._replace(elasticity=1e5 * elasticity)
    model = replace(model, curve=DiscountCurve.from_zero_rates(TENORS, rates), dynamics=dynamics)
    quoted = [Cap(end=2, strike=0.033), Swaption(expiry=1, tenor=1, strike=strike)]
    measure = ej.calibrate_rates(model, quoted, quotes, KEY, 2000)
    book = [DigitalCap(start=0.6, end=1.6, strike=strike, payout=0.01), Cap(end=2, strike=0.04)]
    return measure.price(book).sum()


POINT = np.array([*RATES, 0.0065, 0.0032, 0.034, 5e-5])


def test_it_composes_with_jit_vmap_and_grad_and_the_gradient_matches_bumps():
    bumps = 1e-7 * np.concatenate([np.zeros((1, 7)), np.eye(7), -np.eye(7)])
    points = np.vstack([POINT + bumps, POINT * [1, 1, 1, -1, 1, 1, 1]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(book_value)))(points)
    assert_allclose(slopes[0], (values[1:8] - values[8:15]) / 2e-7, rtol=2e-3, atol=3e-4)  # Kinks.
    assert (abs(slopes[0]) > 2e-3).all()
    assert np.isnan(values[-1]) and np.isfinite(slopes[:-1]).all()


def test_a_gpu_gets_no_loop_over_blocks_and_the_same_paths(monkeypatch):
    measure, cap = calibrated(), Cap(start=0.1, end=1.1, strike=0.035)
    traced = jax.jit(lambda own: own.payoffs(cap)).trace(measure)
    for platform, wanted in (("cpu", True), ("cuda", False)):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert bool(re.search(r"dynamic_update_slice.*tensor<32x250x1xf64>", text)) == wanted
        assert "callback" not in text
    expected = measure.payoffs(cap)
    monkeypatch.setattr(_tracing.lax, "platform_dependent", lambda x, cpu, default: default(x))
    monkeypatch.setattr(_paths, "_FEWEST_BLOCKS", 10**6)
    assert_allclose(
        eqx.filter_jit(lambda own: own.payoffs([cap, cap]))(measure)[:, 0], expected, atol=1e-15
    )


def test_a_path_does_not_depend_on_what_else_is_priced():
    measure, cap = calibrated(), Cap(start=0.1, end=1.1, strike=0.035)
    beside = measure.payoffs([cap, Swaption(expiry=11.1, tenor=5, strike=0.04)])
    assert_allclose(beside[:, 0], measure.payoffs(cap), atol=1e-15)


@pytest.mark.exhaustive
def test_hedges_include_the_scale():
    book = [Cap(end=3, strike=0.04), DigitalCap(start=1, end=2, strike=0.03, payout=0.01)]
    moved = [
        calibrated(QUOTES + 1e-7 * unit).price(book) - calibrated(QUOTES - 1e-7 * unit).price(book)
        for unit in np.eye(5)
    ]
    assert_allclose(calibrated().hedge(book), np.transpose(moved) / 2e-7, atol=2e-4)
    assert_allclose(calibrated().hedge(INSTRUMENTS[0]), np.eye(5)[0], atol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.xfail(reason="with so dear a wing, the Bermudan's error is 0.62 of its spread")
def test_sampling_errors_match_the_spread_over_keys():
    book = [Cap(end=3, strike=0.045), Swaption(expiry=1, end=4, strike=0.033, exercise=1)]
    measures = [
        ej.calibrate_rates(HISTORY, INSTRUMENTS, QUOTES, jax.random.key(seed), SCENARIOS)
        for seed in range(40)
    ]
    spread = np.std([each.price(book) for each in measures], axis=0, ddof=1)
    assert_allclose(np.mean([each.std_error(book) for each in measures], axis=0), spread, rtol=0.35)


@pytest.mark.exhaustive
def test_single_precision_runs_and_agrees():
    def price(dtype):
        model = HullWhite(
            curve=DiscountCurve.from_zero_rates(TENORS, RATES.astype(dtype)), kappa=0.03, sigma=0.01
        )
        measure = ej.calibrate_rates(
            model, INSTRUMENTS[:1], QUOTES[:1].astype(dtype), KEY, SCENARIOS
        )
        return measure.price(Swaption(expiry=1.1, end=4.1, strike=0.033, exercise=1))

    with jax.enable_x64(False):
        single = price(np.float32)
    assert single.dtype == np.float32
    assert_allclose(single, price(np.float64), rtol=0.02)


@pytest.mark.exhaustive
@pytest.mark.parametrize("count", [1, 3])
def test_padding_changes_no_bermudans_payoffs(count):
    measure = calibrated()
    trades = [Swaption(expiry=1, end=3 + at, strike=0.03, exercise=1) for at in range(count)]
    padded, plain = (measure._valued(trades, padded=x).payoffs for x in (True, False))
    assert plain.std(axis=0).all()
    assert_allclose(padded, plain, atol=1e-12)
