"""Price ranges. `test_model_risk.py` compares them with CVXPY. All markets are simulated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import dated_prices, mixed_quotes, random_market

import entrojax as ej

SMALL = random_market(1, instruments=6)
QUOTES = mixed_quotes(SMALL.prices)


def cost_of(price, claim, payoffs, quotes, prior=None, gamma=0.0):
    """The total divergence of the calibration that also quotes the claim."""
    sides = zip((quotes.bid, quotes.ask, quotes.noise), (price, price, 0.0), strict=True)
    quoted = ej.Quotes(*(np.append(side, own) for side, own in sides))
    fit = ej.calibrate(np.column_stack([payoffs, claim]), quoted, prior, gamma=gamma)
    return float(fit.total_divergence)


def test_the_total_divergence_counts_the_noise():
    fit, noisy = ej.calibrate(SMALL.payoffs, QUOTES, SMALL.prior), QUOTES.noise > 0
    penalty = ((np.asarray(fit.residuals)[noisy] / QUOTES.noise[noisy]) ** 2).sum() / 2
    assert penalty > 1e-5
    assert fit.total_divergence == pytest.approx(float(fit.divergence) + penalty, rel=1e-8)


def test_quoted_and_constant_claims_stay_within_their_quotes():
    fit = ej.calibrate(SMALL.payoffs, QUOTES, SMALL.prior)
    claims = np.column_stack([SMALL.payoffs[:, :2], np.full(60, 0.3), SMALL.claim])
    low, high = fit.price_range(claims, 0.5)
    np.testing.assert_allclose(low[:3], [*QUOTES.bid[:2], 0.3], atol=1e-9)
    np.testing.assert_allclose(high[:3], [*QUOTES.ask[:2], 0.3], atol=1e-9)
    assert low[3] < fit.price(SMALL.claim) - 0.1 and high[3] > fit.price(SMALL.claim) + 0.1
    np.testing.assert_array_equal(*fit.price_range(claims, 0.0))
    for excess in (-0.1, np.inf, [0.1, 0.2]):
        with pytest.raises(ej.InputError, match="`excess` is"):
            fit.price_range(claims, excess)
    failed = ej.calibrate(SMALL.payoffs, mixed_quotes(-SMALL.prices), SMALL.prior, throw=False)
    assert np.isnan(failed.price_range(claims, 0.5)).all()


def test_slopes_match_finite_differences():
    def ends(x):
        noise, level = QUOTES.noise * (1 + x[0]), SMALL.prices * x[1]
        quotes = ej.Quotes(QUOTES.bid + level, QUOTES.ask + level, noise)
        payoffs, prior = (
            SMALL.payoffs * (1 + x[2] * SMALL.claim[:, None]),
            SMALL.prior ** (1 + x[3]),
        )
        fit = ej.calibrate(payoffs, quotes, prior)
        return jnp.stack(fit.price_range(SMALL.claim + x[4] * SMALL.claim**2, 0.05 + x[5]))

    both = jax.jit(lambda x: (ends(x), jax.jacrev(ends)(x)))
    bumped = [(both(each)[0] - both(-each)[0]) / 2e-4 for each in 1e-4 * np.eye(6)]
    np.testing.assert_allclose(both(np.zeros(6))[1].T, bumped, rtol=1e-3, atol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("gamma", [0.0, -0.5])
def test_second_derivatives_match_finite_differences(gamma):
    def high(x):
        quotes = ej.Quotes(QUOTES.bid + x[0] / 10, QUOTES.ask + x[0] / 10, QUOTES.noise)
        fit = ej.calibrate(SMALL.payoffs, quotes, SMALL.prior, gamma=gamma + x[1])
        return fit.price_range(SMALL.claim + x[2] * SMALL.claim**2, 0.05 + x[3])[1]

    both, steps = jax.jit(jax.value_and_grad(high)), 3e-3 * np.eye(4)
    ups, downs = ([both(sign * each) for each in steps] for sign in (1, -1))
    slopes, bends = (
        [(up[at] - down[at]) / 6e-3 for up, down in zip(ups, downs, strict=True)] for at in (0, 1)
    )
    np.testing.assert_allclose(both(np.zeros(4))[1], slopes, rtol=2e-3, atol=2e-5)
    np.testing.assert_allclose(jax.jit(jax.hessian(high))(np.zeros(4)), bends, rtol=0.02, atol=0.02)


@pytest.mark.parametrize(
    "gamma", [0.0, *(pytest.param(x, marks=pytest.mark.exhaustive) for x in (-1.0, 1.0))]
)
def test_each_bound_of_many_heavy_tailed_scenarios_costs_the_excess(gamma):
    rng = np.random.default_rng(3)
    assets = rng.standard_t(4, (20_000, 2))
    payoffs = np.column_stack([assets, assets.clip(0), (assets - 1).clip(0)])
    quotes, claim = mixed_quotes(1.1 * payoffs.mean(axis=0)), assets.prod(axis=1).clip(0)
    fit = ej.calibrate(payoffs, quotes, gamma=gamma)
    for excess in (0.01, 0.2):
        for bound in fit.price_range(claim, excess):
            cost = cost_of(float(bound), claim, payoffs, quotes, gamma=gamma)
            assert cost - fit.total_divergence == pytest.approx(excess, rel=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_normal_variable_moves_by_the_root_of_twice_the_excess(dtype):
    grid = np.linspace(-6, 6, 6001, dtype=dtype)
    first, second = (x.ravel() for x in np.meshgrid(grid[::100], grid[::60]))
    prior = np.exp(-(first**2 + second**2) / 2)
    fit = ej.calibrate(first[:, None], np.array([0.2], dtype), prior)
    found = fit.price_range(first + 3 * second, 0.02)
    assert found[0].dtype == dtype
    np.testing.assert_allclose(found, [0.2 - 0.6, 0.2 + 0.6], rtol=2e-4)


@pytest.mark.exhaustive
def test_dates_and_batches_get_the_ranges_of_single_fits():
    prices = dated_prices(SMALL, 5)

    def one(quotes):
        return ej.calibrate(SMALL.payoffs, quotes, SMALL.prior).price_range(SMALL.claim)

    expected = np.transpose([one(each) for each in prices])
    fits = ej.calibrate_many(SMALL.payoffs, prices, SMALL.prior)
    np.testing.assert_allclose(fits.price_range(SMALL.claim), expected, rtol=1e-7)
    np.testing.assert_allclose(jax.jit(jax.vmap(one))(prices), expected, rtol=1e-7)
    strikes = np.linspace(0, 1, 11)
    over = fits[0].price_range(lambda x: (SMALL.claim - x).clip(0), over=strikes)
    whole = fits[0].price_range((SMALL.claim[:, None] - strikes[None]).clip(0))
    np.testing.assert_allclose(over, whole, rtol=1e-7)
