"""Agreements on collateral, on a rational model's paths."""

import jax
import numpy as np
import pytest
from rational_models import model
from scipy.stats import norm

import entrojax as ej
from entrojax.models import Lognormal

KEY, COUNT, MODEL = jax.random.key(0), 4000, model()
CREDIT = ej.Credit(intensity=0.02, recovery=0.4, own_intensity=0.01)
SPREADS = {"borrowing_spread": 0.02, "held_spread": 0.001, "posted_spread": 0.003}
SWAP = [
    ej.Leg(notional=100.0, rate=0.03, maturity=5, period=0.5),
    ej.Leg(notional=-100.0, floating=True, maturity=5, period=0.5),
]
CHANCES = -np.diff(np.exp(-0.03 * np.arange(11) / 2))


def adjust(legs=SWAP, of=MODEL, step=0.5, **agreed):
    terms = {"scenarios": COUNT, "step": step, "collateral": ej.Collateral(**agreed)}
    return ej.value_adjustments(of, legs, CREDIT, KEY, **terms, **SPREADS)


def balances(values, threshold, own_threshold, minimum):
    """The agreement's own words, a path at a time."""
    found = np.zeros(values.shape)
    for path, own in enumerate(values.tolist()):
        for at, value in enumerate(own):
            due = max(value - threshold, 0) - max(-value - own_threshold, 0)
            met = at == 0 or abs(due - found[path, at - 1]) >= minimum
            found[path, at] = due if met else found[path, at - 1]
    return found


def losses(deflated):
    """CVA and DVA, from the middle of each half year."""
    shares = {1: 0.6 * 2 / 3, -1: 0.6 / 3}
    return [x * (sign * deflated).clip(0).mean(axis=0) @ CHANCES for sign, x in shares.items()]


def test_no_threshold_is_full_collateral_and_a_huge_one_is_none():
    full, huge = adjust(), adjust(threshold=1e6)
    assert full.cva == full.dva == 0 and full.lva == full.collateralised_lva != 0
    _, values, kernel, _ = ej.simulate_exposure(MODEL, SWAP, KEY, scenarios=COUNT, step=0.5)
    np.testing.assert_allclose([huge.cva, huge.dva], losses((values * kernel)[:, 1::2]), rtol=1e-10)
    one_way = adjust(own_threshold=np.inf)
    assert one_way.cva == 0 and one_way.dva == pytest.approx(float(huge.dva), rel=1e-12)


@pytest.mark.parametrize(("minimum", "tolerance"), [(0.0, 1e-10), (1.0, 7e-3)])
def test_calls_match_a_loop_over_the_paths(minimum, tolerance):
    """The least transfer is blurred by 5%, which the loop's is not."""
    found = adjust(threshold=0.5, own_threshold=0.2, minimum_transfer=minimum)
    paths = ej.simulate_exposure(MODEL, SWAP, KEY, scenarios=COUNT, step=0.5)
    values, kernel = np.asarray(paths.values), np.asarray(paths.kernel)
    held = balances(values, 0.5, 0.2, minimum)
    left, held = (((values - held) * kernel)[:, 1::2], (held * kernel)[:, 1::2])
    np.testing.assert_allclose([found.cva, found.dva], losses(left), rtol=tolerance)
    cost = 0.02 * left.clip(0) + 0.001 * held.clip(0) + 0.003 * held.clip(max=0)
    assert found.lva == pytest.approx(cost.mean(axis=0) @ CHANCES / 0.03, rel=tolerance)


@pytest.mark.exhaustive
def test_a_margin_period_calls_on_the_earlier_value():
    flat = model(ois_driver=None, ois_loading=None)
    found = adjust(of=flat, threshold=0.5, margin_period=0.125)
    # A step of a quarter draws the very same times.
    paths = ej.simulate_exposure(flat, SWAP, KEY, scenarios=COUNT, step=0.25)
    deflated, kernel = np.asarray(paths.values * paths.kernel), np.asarray(paths.kernel)[:, 2::4]
    held = balances(deflated[:, 1::4] / kernel, 0.5, 0.5, 0)
    expected = losses(deflated[:, 2::4] - held * kernel)
    np.testing.assert_allclose([found.cva, found.dva], expected, rtol=1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize("days", [1, 14, 56])
def test_the_cva_grows_as_the_root_of_the_margin_period(days):
    """A nearly normal factor moves what is not fixed at the call, whatever is paid meanwhile."""
    flat = model(ois_driver=None, ois_loading=None, driver=Lognormal(vol=1e-3), loadings=10.0)
    found, lag = adjust(of=flat, step=0.125, margin_period=days / 365), days / 365
    edges, fixings = np.arange(41) / 8, np.arange(10) / 2
    middles, expected = edges[1:] - 1 / 16, []
    for time in middles:
        call = max(time - lag, 0)
        moving = (np.minimum(fixings, time) - call).clip(0)
        variance = np.minimum.outer(moving, moving).sum()
        expected.append(100 * 0.5 * 0.01 * variance**0.5 * norm.pdf(0))
    expected = 0.4 * -np.diff(np.exp(-0.03 * edges)) @ expected
    assert abs(found.cva - expected) < 3 * found.cva_std_error < 0.02 * expected


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"threshold": -1.0}, "`threshold` is not an amount"),
        ({"own_threshold": np.nan}, "`own_threshold` is not an amount"),
        ({"minimum_transfer": np.inf}, "not a finite amount"),
        ({"margin_period": 10}, "Two weeks are 14/365"),
    ],
)
def test_refusals(terms, words):
    with pytest.raises(ej.InputError, match=words):
        ej.Collateral(**terms)
