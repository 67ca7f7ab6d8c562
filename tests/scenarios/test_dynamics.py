"""What is estimated from simulated histories, and the paths that it gives."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from entrojax.scenarios._dynamics import Dynamics, estimate_dynamics
from entrojax.scenarios._paths import simulate_paths

DAYS = np.arange(8000)
QUOTED = np.ones((len(DAYS), 3), bool)
WALK = np.random.default_rng(0).normal(0, 365**-0.5, len(DAYS)).cumsum()


def estimate(level, days=DAYS, quoted=QUOTED):
    return estimate_dynamics(days, np.repeat(level[:, None], 40, axis=1), quoted)[0]


def test_a_random_walk_gives_its_volatility_and_little_else():
    dynamics = estimate(0.03 + 0.01 * WALK)
    assert_allclose(np.exp(dynamics.usual_log_vol), 0.01 / 2, rtol=0.1)
    assert abs(dynamics.elasticity) < 2
    assert_allclose(dynamics.shapes.mean(axis=0), 0, atol=1e-12)
    assert_allclose(dynamics.shapes.std(axis=0), 1)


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


@pytest.fixture(scope="module")
def steady():
    """Parallel steps of ±50 bp a quarter."""
    log_vol = np.log(0.005)
    return Dynamics(np.repeat([[1.0], [-1.0]], 40, axis=1), log_vol, log_vol, 0.5, 0.0, 0.0)


def test_steady_dynamics_give_a_binomial_walk(steady):
    moves, prior, mean_size = simulate_paths(jax.random.key(0), steady, 5000, 4)
    calm = np.asarray(prior == prior.max())
    assert_allclose(prior[~calm].sum(), 0.002, rtol=0.2)
    steps = np.diff(moves.fixing[:, calm], axis=0, prepend=0)
    assert_allclose(abs(steps), 0.005)
    after, elapsed = np.array([[3], [2], [1], [0]]), np.array([[1], [2], [3], [4]])
    assert_allclose(moves.later, after * moves.fixing, atol=1e-15)
    for variation, count in ((moves.later_variation, after), (moves.total_variation, after + 1)):
        assert_allclose(variation[:, calm] - elapsed * (0.005 * count) ** 2, 0, atol=1e-15)
    assert_allclose(mean_size, 0.005 * np.array([1, 1, 1.5, 1.5]), rtol=0.02)


def test_more_scenarios_extend_the_same_paths(steady):
    few, many = (simulate_paths(jax.random.key(0), steady, count, 4) for count in (150, 5000))
    assert_array_equal(few.moves.fixing, many.moves.fixing[:, :150])
