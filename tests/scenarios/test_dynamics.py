"""What is estimated from simulated histories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from entrojax.scenarios._dynamics import estimate_dynamics

DAYS = np.arange(8000)
QUOTED = np.ones((len(DAYS), 3), bool)
WALK = np.random.default_rng(0).normal(0, 365**-0.5, len(DAYS)).cumsum()


def estimate(level, days=DAYS, quoted=QUOTED):
    return estimate_dynamics(days, np.repeat(level[:, None], 40, axis=1), quoted)[0]


def test_a_random_walk_gives_its_volatility_and_little_else():
    dynamics = estimate(0.03 + 0.01 * WALK)
    assert_allclose(np.exp(dynamics.usual_log_vol), 0.01 / 2, rtol=0.1)
    assert abs(dynamics.elasticity) < 2
    shapes = dynamics.shapes[: dynamics.count]
    assert_allclose(shapes.mean(axis=0), 0, atol=1e-12)
    assert_allclose(shapes.std(axis=0), 1)


def test_lognormal_rates_have_an_elasticity_shrunk_from_one_over_their_level():
    level = 0.04 * np.exp(0.15 * WALK)
    assert 0.4 < estimate(level).elasticity * level.mean() < 1


@pytest.mark.parametrize("cause", ["gap", "new tenor"])
def test_a_break_in_the_history_is_not_a_move(cause):
    late = DAYS >= 4000
    days = DAYS + 400 * late * (cause == "gap")
    quoted = QUOTED.copy()
    quoted[:, 0] = late | (cause == "gap")
    broken = estimate(0.03 + 0.01 * WALK + 0.5 * late, days, quoted)
    assert_allclose(broken.shapes, estimate(0.03 + 0.01 * WALK, days, quoted).shapes, atol=1e-9)
