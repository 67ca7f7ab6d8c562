"""Whatever happens while a history is silent, no prior takes it for a sudden move."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import entrojax as ej
from entrojax.models.history._dynamics import estimate_dynamics
from entrojax.models.history._prior import CapPrior, PastCurves

DAYS = np.flatnonzero(np.arange(3000) % 7 < 5)
LEVEL = 0.03 + 0.01 * np.random.default_rng(0).normal(0, 261**-0.5, len(DAYS)).cumsum()
MIDDLE = 1400


def curves(kept=slice(None), jump=0.0, quoted=None):
    """Flat curves, with `jump` added to them."""
    forwards = np.repeat((LEVEL + jump)[:, None], 40, axis=1)
    quoted = np.ones((len(DAYS), 3), bool) if quoted is None else quoted
    return PastCurves(DAYS[kept], forwards[kept], quoted[kept])


def outside(length):
    return (DAYS < MIDDLE) | (MIDDLE + length <= DAYS)


def assert_same_moves(first, second):
    first, second = (estimate_dynamics(*each)[0] for each in (first, second))
    assert first.changes == second.changes
    assert_allclose(first.shapes, second.shapes, atol=1e-9)
    assert_allclose(first.latest_log_vol, second.latest_log_vol)


@pytest.mark.parametrize("length", [14, 30, 75, 91, 400])
def test_what_rates_do_in_a_gap_changes_no_shape(length):
    assert_same_moves(curves(outside(length), 0.03 * (DAYS > MIDDLE)), curves(outside(length)))


@pytest.mark.parametrize("length", [1, 10, 60, 400, 5000])
@pytest.mark.parametrize("starts", [False, True])
def test_a_tenor_that_starts_or_stops_may_move_the_curve_and_changes_no_shape(starts, length):
    quoted = np.ones((len(DAYS), 3), bool)
    quoted[:, 1] = outside(length) != starts
    assert_same_moves(curves(jump=0.03 * quoted[:, 1], quoted=quoted), curves(quoted=quoted))


@pytest.mark.parametrize(
    "kept",
    [outside(400), DAYS % 7 == 0, np.random.default_rng(1).random(len(DAYS)) < 0.6, DAYS % 63 > 8],
    ids=["one long gap", "weekly", "days missing at random", "long holidays"],
)
def test_a_thinned_history_has_the_volatility_of_its_random_walk(kept):
    dynamics, _ = estimate_dynamics(*curves(kept))
    assert_allclose(np.exp(dynamics.usual_log_vol), 0.01 / 2, rtol=0.15)


def test_a_history_that_is_all_gaps_is_refused():
    with pytest.raises(ej.InputError, match="no gap"):
        estimate_dynamics(*curves(DAYS % 60 < 40))


def test_the_historical_grid_holds_the_curves_themselves_and_no_change():
    past = curves(outside(60), 0.03 * (DAYS > MIDDLE)).until(MIDDLE + 100)
    paths = CapPrior("historical", 100, 0, (0, 1)).draw(past, resets=3)
    assert_array_equal(jax.device_get(paths.moves.fixing), past.forwards[-100:, 1:4].T)
