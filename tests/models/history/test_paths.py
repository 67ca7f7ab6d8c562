"""The paths' law against closed forms, and what their sampling promises."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from entrojax.models._draws import group_size
from entrojax.models.history._dynamics import Dynamics, estimate_dynamics
from entrojax.models.history._paths import simulate_paths

SCENARIOS, RESETS, VOL = 10_000, 4, 0.005
NORMAL = norm.ppf((np.arange(4096) + 0.5) / 4096)
FLAT = np.ones((8, 40))


def parallel(steps, **fields):
    """Parallel moves of `VOL` times one of `steps`. The padding would spoil a path that drew it."""
    shapes = np.full((4096, 40), np.nan)
    shapes[: len(steps)] = np.asarray(steps)[:, None]
    steady = Dynamics(shapes, len(steps), np.log(VOL), np.log(VOL), 0.5, 0.0, 0.0, FLAT, 0.0, 0.5)
    return jax.tree.map(np.asarray, steady._replace(**fields))


def simulate(dynamics, seed=0, **options):
    paths = simulate_paths(jax.random.key(seed), dynamics, SCENARIOS, RESETS, **options)
    return jax.device_get(paths)


def simulated_dynamics(dates):
    """From the first dates of one simulated history, with a level and a slope."""
    walks = np.random.default_rng(0).normal(0, 4e-4, (3000, 2)).cumsum(axis=0)[:dates]
    forwards = 0.03 + walks @ np.stack([np.ones(40), np.exp(-np.arange(40) / 8)])
    return estimate_dynamics(np.arange(dates), forwards, np.ones((dates, 3), bool))[0]


def test_steady_dynamics_give_a_binomial_walk():
    moves, prior, mean_size = simulate(parallel([-1.0, 1.0]))
    calm = np.isclose(abs(moves.fixing[0]), VOL, rtol=1e-9, atol=0)
    assert_allclose(prior[~calm].sum(), 0.002, rtol=0.1)
    assert_allclose(abs(np.diff(moves.fixing[:, calm], axis=0, prepend=0)), VOL)
    after, elapsed = np.array([[3], [2], [1], [0]]), np.array([[1], [2], [3], [4]])
    assert_allclose(moves.later, after * moves.fixing, atol=1e-15)
    for variation, count in ((moves.later_variation, after), (moves.total_variation, after + 1)):
        assert_allclose(variation[:, calm] - elapsed * (VOL * count) ** 2, 0, atol=1e-15)
    assert_allclose(mean_size, VOL * np.array([1, 1, 1.5, 1.5]), rtol=0.02)


def test_regimes_follow_a_gaussian_autoregression():
    profiles = np.arange(1.0, 9)[:, None] * FLAT
    regimes = {"profiles": profiles, "latest_activity": 1.5, "activity_persistence": 0.7}
    moves, prior, _ = simulate(parallel([-1.0, 1.0], **regimes))
    sizes = abs(np.diff(moves.fixing, axis=0, prepend=0)) / VOL
    found = [np.isclose(sizes, size) @ prior for size in range(1, 9)]
    decay = 0.7 ** np.arange(1, RESETS + 1)
    below = norm.cdf(norm.ppf(np.arange(9) / 8)[:, None], 1.5 * decay, np.sqrt(1 - decay**2))
    assert_allclose(found, np.diff(below, axis=0), atol=0.015)


def test_a_forward_takes_the_profile_of_its_distance_from_the_reset():
    profiles = FLAT * (np.arange(40) == 2)
    moves, prior, _ = simulate(parallel([1.0], profiles=profiles))
    assert_allclose(moves.fixing @ prior, [0, 0, VOL, VOL], rtol=0.01)
    assert_allclose(moves.later @ prior, [VOL, 2 * VOL, VOL, 0], rtol=0.01)


def test_the_weights_undo_the_oversampling_of_large_moves():
    moves, prior, _ = simulate(parallel(NORMAL))
    assert_allclose(abs(moves.fixing) @ prior, VOL * np.sqrt(np.arange(1, 5) * 2 / np.pi), 0.01)
    assert 0.85 < 1 / (prior**2).sum() / SCENARIOS < 0.95


def test_groups_measure_an_error_far_below_that_of_independent_paths():
    means, by_group, if_independent = [], [], []
    for seed in range(60):
        moves, prior, _ = simulate(parallel(NORMAL, dispersion=0.3), seed)
        straddle = abs(moves.fixing).sum(axis=0)
        means.append(prior @ straddle)
        influence = prior * (straddle - means[-1])
        by_group.append((influence.reshape(-1, group_size(SCENARIOS)).sum(axis=1) ** 2).sum())
        if_independent.append((influence**2).sum())
    assert_allclose(np.mean(by_group) ** 0.5, np.std(means, ddof=1), rtol=0.25)
    assert np.mean(by_group) < np.mean(if_independent) / 3


@pytest.mark.parametrize("scenarios", [100, 999, 10_000, 79_999, 100_000, 10**7])
def test_there_are_always_forty_groups(scenarios):
    assert scenarios / group_size(scenarios) >= 40


def test_the_pilot_changes_no_path_and_no_seed_changes_the_pilot():
    dynamics = parallel(NORMAL)
    piloted, alone = simulate(dynamics), simulate(dynamics, pilot=False)
    assert_allclose(piloted.moves, alone.moves, rtol=0, atol=1e-11)  # Two programs round apart.
    assert_allclose(piloted.prior, alone.prior, rtol=0, atol=1e-13)
    assert_allclose(piloted.mean_size, alone.mean_size, rtol=0.02)
    assert_array_equal(piloted.mean_size, simulate(dynamics, seed=1).mean_size)


@pytest.mark.exhaustive
def test_a_gpus_form_gives_the_same_paths(monkeypatch):
    dynamics = parallel(NORMAL)
    expected = simulate(dynamics)
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda x, cpu, default: default(x))
    afresh = jax.jit(lambda key: simulate_paths.__wrapped__(key, dynamics, SCENARIOS, RESETS))
    jax.tree.map(partial(assert_allclose, atol=1e-11), afresh(jax.random.key(0)), expected)


def test_a_day_more_of_history_gives_nearby_paths_and_compiles_nothing(caplog):
    today = simulate(simulated_dynamics(2000)).moves.fixing[-1]
    with jax.log_compiles():
        tomorrow = simulate(simulated_dynamics(2001)).moves.fixing[-1]
        simulate(simulated_dynamics(200))
    assert "Compiling" not in caplog.text
    assert np.corrcoef(today, tomorrow)[0, 1] > 0.98
