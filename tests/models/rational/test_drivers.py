import jax
import numpy as np
import pytest
from rational_models import DRIVERS, within_errors
from scipy.integrate import quad
from scipy.stats import norminvgauss
from xva import adaptive

import entrojax as ej
from entrojax.models import ExpNIG, HeatKernel, Lognormal
from entrojax.models.rational._driver import positive_sum

KEY, TIMES, COUNT = jax.random.key(0), np.array([0.01, 1.0, 4.0]), 100_000
REPORT = {"nu": 0.2491, "theta": -0.0244, "sigma": 0.1603}


def fourier_call(nu, theta, sigma, strike, time):
    """Lewis's formula, on a forward of one."""

    def cumulant(z):
        return time * nu * (nu - np.sqrt(nu**2 - 2 * z * theta - (z * sigma) ** 2 + 0j))

    def part(u, of):
        z = 0.5 + 1j * u
        return of(np.exp(cumulant(z) - z * cumulant(1))) / (u**2 + 0.25)

    waves = {"wvar": np.log(strike), "epsabs": 1e-12, "limlst": 200}
    total = quad(part, 0, np.inf, (np.real,), weight="cos", **waves)[0]
    total += quad(part, 0, np.inf, (np.imag,), weight="sin", **waves)[0]
    return 1 - np.sqrt(strike) * total / np.pi


def test_known_prices():
    found = ExpNIG(**REPORT).positive_part(np.array([0, 0.01]), 0.0426, 9.0)
    np.testing.assert_allclose(found, [0.00696583909, 0.01293790138], atol=1e-11)
    found = Lognormal(vol=0.0544).positive_part(0.0, 0.1083, 9.0)
    assert float(found) == pytest.approx(0.00704331202, abs=1e-11)


@pytest.mark.parametrize("time", [1 / 365, 1 / 12, 30.0])
def test_nig_matches_a_fourier_integral(time):
    strikes = np.array([0.8, 1.3])
    expected = [fourier_call(**REPORT, strike=strike, time=time) for strike in strikes]
    found = ExpNIG(**REPORT).positive_part(1 - strikes, 1.0, time)
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


def test_nig_draws_have_their_law():
    states = np.asarray(DRIVERS["nig"].simulate(KEY, COUNT, TIMES).states)
    for time, own in zip(TIMES, states.T, strict=True):
        width, skew = time * 0.8 * 0.16, -0.02 / 0.16**2
        law = norminvgauss(width * np.hypot(0.8 / 0.16, skew), width * skew, scale=width)
        cuts = np.quantile(own, [0.01, 0.2, 0.5, 0.8, 0.99])
        np.testing.assert_allclose(law.cdf(cuts), [0.01, 0.2, 0.5, 0.8, 0.99], atol=0.005)


@pytest.mark.parametrize("name", DRIVERS)
def test_factor_is_a_martingale_with_the_formulas_prices(name):
    driver = DRIVERS[name]
    states, factors = map(np.asarray, driver.simulate(KEY, COUNT, TIMES))
    assert within_errors(factors, 0)
    known = np.stack([states[:, 1] > 0.1, abs(states[:, 1]) < 0.1], axis=1)
    assert within_errors(known * (factors[:, 2] - factors[:, 1])[:, None], 0)
    for constant, slope in ((0.01, 1.0), (0.01, -1.0)):
        expected = driver.positive_part(constant, slope, TIMES)
        assert within_errors(np.maximum(constant + slope * factors, 0), expected)


def test_slopes_through_nig_draws_are_unbiased():
    def call(terms, simulated):
        driver = ExpNIG(nu=terms[0], theta=terms[1], sigma=terms[2])
        if simulated:
            return driver.simulate(KEY, COUNT, TIMES).factors[:, 1].clip(0).mean()
        return driver.positive_part(0.0, 1.0, 1.0)

    at, slopes = np.array([0.8, -0.1, 0.16]), jax.jit(jax.jacfwd(call), static_argnums=1)
    np.testing.assert_allclose(slopes(at, True), slopes(at, False), rtol=0.1)


def test_two_factors_match_adaptive_quadrature():
    cases = np.random.default_rng(0).uniform([-0.2, 1e-4, -0.3, 0.1], [0.5, 0.3, -1e-3, 9], (8, 4))
    kernel = DRIVERS["heat"]
    found = jax.jit(jax.vmap(lambda case: positive_sum(kernel, kernel, *case)))(cases)
    np.testing.assert_allclose(found, [adaptive(*case) for case in cases], atol=1e-9, rtol=0)


@pytest.mark.parametrize("name", ["lognormal", "nig", "bridge"])
def test_bridge_weights_pull_the_state_to_its_ends(name):
    driver, size = DRIVERS[name], 0.2 if name == "nig" else 1
    states = np.asarray(driver.simulate(KEY, COUNT, TIMES).states)
    law = {"horizon": 8.0, "ends": size * np.array([-1.0, 3.0]), "probabilities": [0.25, 0.75]}
    weights = np.asarray(driver.bridge_weights(states, TIMES, **law))
    assert within_errors(weights, 1)
    assert within_errors(weights * states, 2 * size * TIMES / 8)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ExpNIG(nu=0.1, theta=0.1, sigma=0.2), "`nu` .* no mean unless"),
        (lambda: ExpNIG(nu=-0.05, theta=-1.1, sigma=0.8), "`nu` is not positive"),
        (lambda: Lognormal(vol=30.0), "Write 30% as 0.3"),
        (lambda: HeatKernel(horizon=3.0).simulate(KEY, 5, TIMES), "heat kernel's `horizon`"),
    ],
)
def test_broken_conditions_are_named(make, words):
    with pytest.raises(ej.InputError, match=words):
        make()


def test_a_bad_driver_in_a_batch_is_nan_alone():
    price = jax.vmap(lambda vol: Lognormal(vol=vol).positive_part(0.0, 1.0, 1.0))
    assert np.isnan(price(np.array([0.2, -0.2]))).tolist() == [False, True]
