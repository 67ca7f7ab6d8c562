"""Sharp priors, their logarithms, and a prior for each date."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import OUTCOMES, T, dated_prices, mixed_quotes, random_market

import entrojax as ej
from entrojax.core import _implicit

pytestmark = pytest.mark.filterwarnings("ignore::entrojax.FewScenariosWarning")

X = np.linspace(-1.2, 0.8, 5000)
SPOT = np.exp(X)
PAYOFFS = np.column_stack([SPOT, np.maximum(0.75 - SPOT, 0), np.maximum(SPOT - 1, 0)])
QUOTES, CLAIM = np.array([1, 0.005, 0.07]), np.maximum(SPOT - 1.1, 0)


def sharp_price(form, dtype, kept=True):
    def price(width, quotes):
        logs = jnp.where(kept, -(X.astype(dtype) ** 2) / (2 * width**2), -jnp.inf)
        prior = {form: logs if form == "log_prior" else jnp.exp(logs)}
        return ej.calibrate(PAYOFFS.astype(dtype), quotes, **prior).price(CLAIM.astype(dtype))

    slopes = jax.jit(jax.value_and_grad(price, (0, 1)))
    return lambda width: np.hstack(jax.tree.leaves(slopes(dtype(width), QUOTES.astype(dtype))))


@pytest.mark.parametrize(
    ("form", "dtype"), [("prior", np.float64), ("log_prior", np.float64), ("log_prior", np.float32)]
)
def test_weight_on_priors_near_1e_36_has_the_right_slopes_and_a_sharper_prior_solves(form, dtype):
    found = sharp_price(form, dtype)
    assert_allclose(found(0.035)[1:], [0.1214, -0.3516, -0.8109, 0.9953], atol=3e-4)
    assert_allclose(found(0.02)[[0, 2]], [0.02189, -0.4567], atol=1e-4)
    assert np.isfinite(found(0.01)).all()


def test_a_float32_prior_that_has_underflowed_is_taken_as_it_is_and_warned_of():
    prior = jnp.exp(-(X.astype(np.float32) ** 2) / np.float32(2 * 0.035**2))
    expected = sharp_price("log_prior", np.float64, np.asarray(prior > 0))(0.035)
    assert_allclose(sharp_price("prior", np.float32)(0.035), expected, atol=3e-4)
    single = PAYOFFS.astype(np.float32), QUOTES.astype(np.float32)
    with pytest.warns(ej.PriorUnderflowWarning, match="log_prior"):
        ej.calibrate(*single, prior)
    with pytest.warns(ej.PriorUnderflowWarning):
        ej.calibrate_many(single[0], single[1][None], prior)
    with pytest.raises(ej.InfeasibleError, match=r"underflowed.*log_prior"):
        ej.calibrate(*single, prior**3)


def test_a_payoff_that_varies_only_where_the_prior_is_tiny_is_met():
    survives = np.array([[0.0], [1.0], [1.0]])
    fit = ej.calibrate(survives, [0.9], log_prior=[-900.0, 0.0, 0.0])
    assert_allclose(fit.weights, [0.1, 0.45, 0.45], atol=1e-9)
    assert_allclose(fit.divergence, 0.1 * (np.log(0.2) + 900) + 0.9 * np.log(0.9), rtol=1e-8)


@pytest.mark.parametrize("gamma", [0, -1, 2])
def test_logarithms_give_what_the_prior_does_whatever_their_level(gamma):
    prior = np.array([0, 0.2, 0.8])
    plain = ej.calibrate(T, [0.75], prior, gamma=gamma)
    for level in (-2000, 2000):
        logs = np.array([-np.inf, *np.log(prior[1:])]) + level
        fit = ej.calibrate(T, [0.75], log_prior=logs, gamma=gamma)
        assert_allclose(
            [*fit.weights, fit.divergence], [0, 0.25, 0.75, plain.divergence], atol=1e-9
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prior": np.ones(3), "log_prior": OUTCOMES}, "Both"),
        ({"log_prior": [0, np.nan, 0]}, r"log_prior\[1\]` is nan"),
        ({"log_prior": [0, 0, np.inf]}, r"log_prior\[2\]` is inf"),
        ({"log_prior": np.full(3, -np.inf)}, "-inf everywhere"),
        ({"log_prior": np.zeros(2)}, r"`log_prior` has shape \(2,\)"),
    ],
)
def test_bad_logarithms_are_named(options, words):
    with pytest.raises(ej.InputError, match=words):
        ej.calibrate(T, [0.5], **options)


MARKET = random_market(1, instruments=6)
PRICES = dated_prices(MARKET)
LOGITS = np.random.default_rng(0).normal(size=(len(PRICES), len(MARKET.prior)))
LOGITS[::2, 7] = -np.inf


@pytest.mark.parametrize("gamma", [0, -1])
def test_each_date_has_its_own_prior_and_a_bad_one_spoils_no_other(gamma):
    priors, quotes = np.exp(LOGITS), mixed_quotes(PRICES)
    priors[5, 0] = -1
    fits = ej.calibrate_many(MARKET.payoffs, quotes, priors, gamma=gamma, throw=False)
    assert_array_equal(np.flatnonzero(fits.status), [5])
    assert "`prior[0]` is -1" in fits[5].message
    found = fits.price(MARKET.claim), fits.std_error(MARKET.claim), fits.divergence
    for date in range(0, len(PRICES), 3):
        own = ej.Quotes(quotes.bid[date], quotes.ask[date], quotes.noise)
        alone = ej.calibrate(MARKET.payoffs, own, priors[date], gamma=gamma)
        expected = alone.price(MARKET.claim), alone.std_error(MARKET.claim), alone.divergence
        assert_allclose([each[date] for each in found], expected, atol=1e-8)
        assert_allclose(fits[date].weights, alone.weights, atol=1e-8)


@pytest.mark.parametrize("mapped", [False, True], ids=["many", "vmap"])
def test_a_network_of_priors_gets_the_gradient_of_bumps(mapped, monkeypatch):
    monkeypatch.setattr(_implicit, "_WORTH_SHARING", 0)

    def prices(logits):
        if not mapped:
            return ej.calibrate_many(MARKET.payoffs, PRICES, log_prior=logits).price(MARKET.claim)
        one = jax.vmap(lambda x, own: ej.calibrate(MARKET.payoffs, x, log_prior=own).weights)
        return one(PRICES, logits) @ MARKET.claim

    both = jax.jit(jax.value_and_grad(lambda logits: (prices(logits) ** 2).sum()))
    move = np.random.default_rng(1).normal(size=LOGITS.shape)
    up, down = (both(LOGITS + step * move)[0] for step in (1e-4, -1e-4))
    assert_allclose((both(LOGITS)[1] * move).sum(), (up - down) / 2e-4, rtol=1e-4)


def test_priors_for_other_dates_than_the_quotes_are_refused():
    with pytest.raises(ej.InputError, match=r"\(40, 60\), with a row of those for each date"):
        ej.calibrate_many(MARKET.payoffs, PRICES, np.ones((39, 60)))
