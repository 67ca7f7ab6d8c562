"""Scenarios beside bootstraps that draw one change at a time."""

import jax
import numpy as np
import pytest
from scipy import stats

from entrojax.models.history._changes import Sampling, SwapSeries, plan_moves
from entrojax.models.history._pools import characteristic, pool_changes
from entrojax.models.history._resampling import GROUPS, MoveSample, draw_ranks, resample
from entrojax.models.history._smoothing import CUTOFF, NODES, smooth
from entrojax.products.swaptions._batches import rows_of

PER_YEAR, DAYS = 50, 256
RANKS = draw_ranks(jax.random.key(0), 100_000)
STRIKES = np.array([-2.5, -1, 0, 0.5, 1.5, 3])

# Skewed, heavy-tailed and autocorrelated, with a drift and a volatility that trebles.
_shocks = np.random.default_rng(1).gamma(1.5, size=DAYS + 1) - 1.4
CHANGES = 1e-4 * (_shocks[1:] + 0.5 * _shocks[:-1]) * np.linspace(1, 3, DAYS)


def damped(months):
    """A far forward moves less than the spot rate."""
    return np.exp(-months / 24) * CHANGES


SERIES = SwapSeries(
    7 * np.arange(DAYS + 1),
    lambda months: np.append(0, damped(months).cumsum()),
    np.ones(DAYS, bool),
    PER_YEAR,
)


def drawn(expiry, sampling):
    moves = plan_moves([SERIES], [expiry], sampling)
    sample = jax.jit(resample)(moves.pools, rows_of(moves.source, 0), RANKS)
    return moves.drift + moves.deviation * np.ravel(sample.values), np.ravel(sample.prior)


def one_by_one(expiry, sampling, count=100_000):
    rng, steps = np.random.default_rng(2), round(expiry * PER_YEAR)
    length = round(sampling.block * PER_YEAR)
    total, day = np.zeros(count), np.zeros(count, int)
    regimes = np.array_split(np.arange(DAYS), round(DAYS / length))
    regime = np.repeat(np.arange(len(regimes)), list(map(len, regimes)))[
        rng.integers(DAYS, size=count)
    ]
    first, size = (np.array([f(days) for days in regimes])[regime] for f in (min, len))
    for step in range(steps):
        changes = damped(12 * (steps - step - 0.5) / PER_YEAR * sampling.longitudinal)
        if sampling.scheme == "regimes":
            own = np.array([changes[days].mean() for days in regimes])[regime]
            change = changes[first + rng.integers(size)] - own
            total += changes.mean() + change * np.sqrt(size / (size - 1))
            continue
        follows = sampling.scheme == "blocks" and step % length
        day = (day + 1) % DAYS if follows else rng.integers(DAYS, size=count)
        total += changes[day]
    return total


@pytest.mark.parametrize("longitudinal", [False, True])
@pytest.mark.parametrize(
    ("expiry", "scheme", "block"),
    [(0.06, "independent", 1), (2, "independent", 1), (0.5, "blocks", 0.2), (1, "regimes", 1)],
)
def test_the_law_is_that_of_drawing_each_change(expiry, scheme, block, longitudinal):
    sampling = Sampling(scheme, block, longitudinal)
    moves, prior = drawn(expiry, sampling)
    expected = one_by_one(expiry, sampling)
    strikes = expected.mean() + expected.std() * STRIKES
    paid, ours = (
        np.maximum(np.sign(STRIKES + 0.1) * (x[:, None] - strikes), 0) for x in (expected, moves)
    )
    # One forward stands for those near it, which is worth up to a hundredth.
    allowed = 4 * paid.std(axis=0) / len(paid) ** 0.5 + (0.02 * paid.mean(axis=0)) * longitudinal
    assert (abs(prior @ ours - paid.mean(axis=0)) <= allowed + 1e-6 * expected.std()).all()


def test_twenty_years_have_the_cumulants_of_their_thousand_changes():
    moves, prior = drawn(20, Sampling("independent"))
    centred = moves - prior @ moves
    found = [prior @ moves, prior @ centred**2, prior @ centred**3]
    expected = [1000 * x for x in (CHANGES.mean(), CHANGES.var(), stats.moment(CHANGES, 3))]
    assert found[:2] == pytest.approx(expected[:2], rel=1e-4)
    assert found[2] == pytest.approx(expected[2], rel=1e-2)


def test_one_block_is_the_historys_own_blocks():
    moves, prior = drawn(0.2, Sampling("blocks", 0.2))
    blocks = sum(np.roll(CHANGES, -lag) for lag in range(10))
    for strike in blocks.mean() + blocks.std() * STRIKES:
        expected = np.maximum(blocks - strike, 0).mean()
        assert prior @ np.maximum(moves - strike, 0) == pytest.approx(
            expected, abs=1e-3 * blocks.std()
        )


@pytest.mark.parametrize("longitudinal", [False, True])
def test_rolling_windows_are_the_moves_of_the_history(longitudinal):
    moves = plan_moves([SERIES], [364 / 365.25], Sampling("rolling", longitudinal=longitudinal))
    values, prior, _ = rows_of(moves.source, 0)
    expected = SERIES.level(0)[52:] - SERIES.level(12 * longitudinal)[:-52]
    assert (moves.drift + moves.deviation * values[prior > 0]) == pytest.approx(expected)
    assert prior[prior > 0] == pytest.approx(1 / len(expected))


def smoothed(quantile):
    sample = MoveSample(quantile(np.asarray(RANKS.level)), RANKS.prior, RANKS.level.size)
    return sample, *map(np.asarray, jax.jit(smooth)(sample, CUTOFF))


def test_smoothing_keeps_a_normal_centre():
    _, prior, _ = smoothed(stats.norm.ppf)
    centre = abs(NODES) < 1.5
    assert 128 * prior[centre] == pytest.approx(stats.norm.pdf(NODES[centre]), rel=1e-3)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.25])
def test_pareto_tails_are_recovered(shape):
    tail = stats.genpareto(shape, 1.5, 0.6)
    _, prior, _ = smoothed(lambda u: np.where(u > 0.93, tail.ppf((u - 0.93) / 0.07), 3 * u - 1.4))
    for edge in (1.5, 2.25, 3):
        expected = 0.07 * (tail.sf(edge) - tail.sf(CUTOFF))
        assert prior[edge < NODES].sum() == pytest.approx(expected, rel=0.03)
    assert not prior[(NODES < -1.5) | (NODES > CUTOFF + 0.5)].any()


def test_levers_are_the_effect_of_a_groups_weight():
    sample, prior, levers = smoothed(stats.t(5).ppf)
    heavier = sample._replace(prior=sample.prior * (1 + 1e-3 * (np.arange(GROUPS) == 3))[:, None])
    change = np.asarray(jax.jit(smooth)(heavier, CUTOFF)[0]) - prior
    expected = 1e-3 * prior * (levers[3] - prior @ levers[3])
    assert change == pytest.approx(expected, abs=1e-3 * abs(expected).max())


@pytest.mark.parametrize("angle", [0.01, np.pi / 15.4, np.pi])
def test_the_nodes_give_the_characteristic_function_of_the_changes(angle):
    values, sizes = np.random.default_rng(0).standard_t(3, (1, 2, 300)), np.array([[300, 250]])
    values[0, 1, 250:] = 0
    lowest = angle / abs(values).max()
    found = jax.jit(characteristic)(rows_of(pool_changes(values, sizes, angle), 0), lowest)
    for regime, size, ours in zip(values[0], sizes[0], np.asarray(found), strict=True):
        waves = np.exp(1j * lowest * np.outer(np.arange(len(ours)), regime[:size]))
        assert abs(ours - waves.mean(axis=1)).max() < 1e-13
