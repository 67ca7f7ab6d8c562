"""What is estimated from simulated histories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from entrojax.models.history._dynamics import estimate_dynamics

DAYS = np.arange(8000)
QUOTED = np.ones((len(DAYS), 3), bool)
WALK = np.random.default_rng(0).normal(0, 365**-0.5, len(DAYS)).cumsum()


def estimate(level, days=DAYS, quoted=QUOTED):
    return estimate_dynamics(days, np.repeat(level[:, None], 40, axis=1), quoted)[0]


def test_a_random_walk_gives_its_volatility_and_little_else():
    dynamics = estimate(0.03 + 0.01 * WALK)
    assert_allclose(np.exp(dynamics.usual_log_vol), 0.01 / 2, rtol=0.1)
    assert abs(dynamics.elasticity) < 2
    shapes = dynamics.shapes[: dynamics.changes]
    assert_allclose(shapes.mean(axis=0), 0, atol=1e-12)
    assert_allclose(shapes.std(axis=0), 1)
    assert_allclose(dynamics.profiles, 1)


def test_lognormal_rates_have_an_elasticity_shrunk_from_one_over_their_level():
    level = 0.04 * np.exp(0.15 * WALK)
    assert 0.4 < estimate(level).elasticity * level.mean() < 1


def test_persistent_volatility_is_recovered():
    random, days = np.random.default_rng(1), np.arange(40_000)
    daily = 0.8 ** (1 / 91)
    log_vol = 0.5 * lfilter([np.sqrt(1 - daily**2)], [1, -daily], random.normal(size=len(days)))
    level = (1e-4 * np.exp(log_vol) * random.normal(size=len(days))).cumsum()
    dynamics = estimate(level, days, np.ones((len(days), 3), bool))
    assert_allclose([dynamics.persistence, dynamics.dispersion], [0.8, 0.5], atol=0.08)


@pytest.mark.parametrize("held_last", [False, True])
def test_a_short_end_that_is_held_and_freed_gives_two_kinds_of_regime(held_last):
    """In alternate spells, the first eight forwards move with the rest or not at all."""
    held = (DAYS // 1000 % 2 == 1) == held_last
    moving = ~(held[:, None] & (np.arange(40) < 8))
    forwards = 0.03 + 0.01 * (np.diff(WALK, prepend=0)[:, None] * moving).cumsum(axis=0)
    dynamics = estimate_dynamics(DAYS, forwards, QUOTED)[0]
    assert_allclose(dynamics.profiles[5:], 1, rtol=0.01)
    assert_allclose(dynamics.profiles[:3, :8], 0.1, rtol=0.01)
    assert_allclose(dynamics.profiles[:3, 8:], np.sqrt(40 / 32), rtol=0.01)
    assert (dynamics.latest_activity < 0) == held_last
    assert dynamics.activity_persistence > 0.5


@pytest.mark.parametrize("cause", ["gap", "new tenor"])
def test_a_break_in_the_history_is_not_a_move(cause):
    late = DAYS >= 4000
    days = DAYS + 400 * late * (cause == "gap")
    quoted = QUOTED.copy()
    quoted[:, 0] = late | (cause == "gap")
    broken = estimate(0.03 + 0.01 * WALK + 0.5 * late, days, quoted)
    assert_allclose(broken.shapes, estimate(0.03 + 0.01 * WALK, days, quoted).shapes, atol=1e-9)
