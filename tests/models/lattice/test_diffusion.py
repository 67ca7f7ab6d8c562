"""The lattice beside closed forms, simulation and bumping. One small case shares its programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import entrojax as ej
from entrojax.models import CashFlows, ShortRateDiffusion, Vasicek, calibrate_diffusion

TERMS = {"rate": 0.05, "kappa": 0.2, "theta": 0.05}
PRIOR = ShortRateDiffusion.mean_reverting(**TERMS, vol=0.01)
MATURITIES, RESETS, STRIKE = np.array([1, 2.04, 3]), np.array([1.0, 2.0]), 0.055
INSTRUMENTS = [CashFlows(MATURITIES, np.eye(3)), CashFlows.caplets(RESETS, STRIKE)]
CLAIMS = [CashFlows([2.5], [1.0]), CashFlows.caplets([1.5], 0.05)]
QUOTES = np.append(np.exp(-MATURITIES * [0.05, 0.052, 0.0533]), [0.00095, 0.0014])
OPEN = ej.Quotes(-np.inf, np.inf)


def calibrate(quotes=QUOTES, prior=PRIOR, **options):
    return calibrate_diffusion(prior, INSTRUMENTS, quotes, **options)


def test_with_no_quotes_it_is_vasiceks_model():
    fit, kappa, vol = calibrate(OPEN), 0.2, 0.01
    bonds = Vasicek(**TERMS, sigma=vol).discount(np.append(MATURITIES, RESETS))
    assert_allclose(fit.prices[:3], bonds[:3], atol=1e-7)
    # The short rate is normal under each reset's forward measure.
    mean = 0.05 - (vol * np.expm1(-kappa * RESETS) / kappa) ** 2 / 2
    deviation = vol * np.sqrt(-np.expm1(-2 * kappa * RESETS) / (2 * kappa))
    rates = np.linspace(4 * np.log1p(STRIKE / 4), 0.2, 4001)[:, None]
    payoffs = (1 - (1 + STRIKE / 4) * np.exp(-rates / 4)) * stats.norm.pdf(rates, mean, deviation)
    assert_allclose(
        fit.prices[3:], bonds[3:] * integrate.simpson(payoffs.T, rates[:, 0]), rtol=2e-4
    )
    assert abs(fit.entropy) < 1e-6
    assert not np.any(fit.hedge(CLAIMS))


def test_the_curve_and_the_state_prices_reprice_the_quotes():
    fit = calibrate()
    assert_allclose(fit.prices, QUOTES, atol=1e-11)
    assert_allclose(fit.curve.discount(MATURITIES), QUOTES[:3], atol=1e-11)
    assert_allclose(np.asarray(fit.state_prices)[[12, 36]].sum(axis=1), QUOTES[[0, 2]], atol=1e-11)


def test_paths_with_the_calibrated_drift_reprice_the_quotes():
    fit = jax.device_get(calibrate())
    shocks = np.random.default_rng(0).normal(size=(36, 20_000))
    rates, step = [np.full(40_000, 0.05)], 1 / 12
    for nodes, drift, shock in zip(fit.rates, fit.drift, shocks, strict=False):
        known = np.isfinite(drift)
        mean = np.interp(rates[-1], nodes[known], drift[known]) * step
        rates.append(rates[-1] + mean + 0.0099 * step**0.5 * np.append(shock, -shock))
    discounts = np.exp(-integrate.cumulative_trapezoid(rates, dx=step, axis=0, initial=0))
    caplet = discounts[24] * (1 - (1 + STRIKE / 4) * np.exp(-rates[24] / 4)).clip(0)
    assert discounts[36].mean() == pytest.approx(QUOTES[2], abs=3e-5)
    assert caplet.mean() == pytest.approx(QUOTES[4], rel=0.03)


def test_hedges_match_bumping_and_an_instruments_own_is_one():
    fit, steps = calibrate(), 1e-6 * np.eye(5)
    up, down = ([calibrate(QUOTES + s * h).price(CLAIMS) for h in steps] for s in (1, -1))
    assert_allclose(fit.hedge(CLAIMS), np.subtract(up, down).T / 2e-6, atol=3e-3)
    assert_allclose(fit.hedge(INSTRUMENTS), np.eye(5), atol=1e-8)


def test_the_hessian_is_autodiffs():
    lattice, _, outcome = calibrate()._dual
    both = jax.jit(lambda own, point: (own.expand(point)[1](), jax.hessian(own.value)(point)))
    assert_allclose(*both(lattice, outcome.multipliers), rtol=1e-8)


@pytest.mark.heavy_arithmetic
@pytest.mark.exhaustive
def test_the_pure_entropy_on_the_lattice_is_that_of_paths_whose_hedges_are_betas():
    fit = calibrate(entropy="pure")
    payoffs = np.asarray(PRIOR.simulate_payoffs(jax.random.key(0), 100_000, INSTRUMENTS + CLAIMS))
    paths, claims = ej.calibrate(payoffs[:, :5], QUOTES), payoffs[:, 5:]
    assert (abs(fit.price(CLAIMS) - paths.price(claims)) < 4 * paths.std_error(claims)).all()
    assert float(fit.entropy) == pytest.approx(float(paths.divergence), rel=0.02)
    assert calibrate().entropy < 0.96 * fit.entropy

    roots = np.sqrt(np.asarray(paths.weights))[:, None]
    betas = np.linalg.lstsq(roots * np.insert(payoffs[:, :5], 0, 1, axis=1), roots * claims)[0]
    assert_allclose(paths.hedge(claims), betas[1:].T, atol=1e-7)
    assert_allclose(fit.hedge(CLAIMS), betas[1:].T, atol=0.03)


def test_spreads_bind_at_an_edge_or_not_at_all():
    spreads = np.array([0, 0, 1e-4, 1e-3, 0])
    bid, ask = QUOTES - spreads, QUOTES + spreads
    fit = calibrate(ej.Quotes(bid, ask))
    assert float(fit.prices[2]) == pytest.approx(ask[2], abs=1e-11)
    assert bid[3] < fit.prices[3] < ask[3]
    assert not np.any(fit.hedge(CLAIMS)[:, 3])


@pytest.mark.exhaustive
def test_a_users_prior_is_differentiable_in_a_batch_with_a_bad_member():
    def price(pull, quotes):
        prior = ShortRateDiffusion(
            start=0.0, vol=1.0, drift=lambda _, x: -pull * x, to_rate=lambda x: 0.05 + 0.01 * x
        )
        return calibrate(quotes, prior).price(CLAIMS)[1]

    batch = jax.jit(jax.vmap(jax.value_and_grad(price), (None, 0)))
    prices, slopes = batch(0.2, np.stack([QUOTES, QUOTES * np.nan]))
    up, down = (
        calibrate(prior=ShortRateDiffusion.mean_reverting(**TERMS | {"kappa": k}, vol=0.01))
        for k in (0.201, 0.199)
    )
    up, down = (float(fit.price(CLAIMS)[1]) for fit in (up, down))
    assert_allclose(prices, [(up + down) / 2, np.nan], rtol=1e-6)
    assert_allclose(slopes, [(up - down) / 0.002, np.nan], rtol=0.01)


def test_an_arbitrage_is_proved():
    quotes = QUOTES * [1, 1, 1, -1, 1]
    with pytest.raises(ej.InfeasibleError, match=r"\+1 × quote 3"):
        calibrate(quotes)
    fit = calibrate(quotes, throw=False)
    assert fit.status == ej.Status.INFEASIBLE
    assert np.isnan([*fit.price(CLAIMS), *fit.hedge(CLAIMS)[0], fit.curve.discount(1)]).all()


def test_a_fit_that_leans_on_the_lattices_edge_is_refused():
    with pytest.raises(ej.CalibrationError, match="lattice"):
        calibrate(QUOTES * [1, 1, 1, 12, 1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: calibrate(QUOTES[:4]), "one an instrument"),
        (lambda: calibrate(ej.Quotes(QUOTES, QUOTES - 1e-4)), "crossed"),
        (lambda: calibrate(entropy="modified"), "`entropy`"),
        (lambda: calibrate(steps_per_year=10**6), "too large"),
        (lambda: calibrate().price(CashFlows([4], [1.0])), "`horizon`"),
        (lambda: ShortRateDiffusion.lognormal(rate=-0.01, vol=0.1), "mean_reverting"),
        (lambda: ShortRateDiffusion.lognormal(rate=0.05, vol=0), "`vol`"),
        (lambda: CashFlows([1, 2], [1.0]), "`amounts`"),
        (lambda: CashFlows([-1], [1.0]), "past"),
        (lambda: calibrate_diffusion(PRIOR, CashFlows([1], [1.0], payoff=jnp.sum), 1), "shape"),
        (
            lambda: calibrate(
                prior=ShortRateDiffusion.mean_reverting(**TERMS | {"kappa": 20}, vol=0.01)
            ),
            "`steps_per_year`",
        ),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ej.InputError, match=words):
        call()
