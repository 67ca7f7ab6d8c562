"""Gaussian parallel shifts, once made free of arbitrage, are the Ho–Lee model."""

import jax.numpy as jnp
import numpy as np
from scipy.stats import norm

from entrojax.contracts._schedule import even_legs
from entrojax.market._bootstrap import curve_instruments
from entrojax.market._curve import CurveInputs
from entrojax.models.history._paths import ForwardMoves, Paths
from entrojax.products.caps._formulation import CapMethod
from entrojax.products.caps._market import Caps, MarketInputs
from entrojax.products.caps._pricing import price_surface

RATE, VOL, RESETS, SCENARIOS = 0.04, 0.01, 19, 100_000


def ho_lee_cap(years, strike):
    """Each caplet is a put on a zero-coupon bond."""
    reset = np.arange(1, 4 * years) / 4
    start, end = np.exp(-RATE * reset), np.exp(-RATE * (reset + 0.25)) * (1 + strike / 4)
    width = VOL * 0.25 * np.sqrt(reset)
    upper = np.log(start / end) / width + width / 2
    return (start * norm.cdf(upper) - end * norm.cdf(upper - width)).sum()


def caps_of(years, strikes):
    holds = even_legs("years", np.append(years, 5), 0.25, 1)[1][:-1]
    return Caps(holds, np.array(strikes, float), np.zeros(len(years), bool))


def test_caps_match_the_closed_form_within_their_sampling_error():
    steps = jnp.asarray(np.random.default_rng(0).normal(0, VOL / 2, (RESETS, SCENARIOS)))
    shift, variation = steps.cumsum(axis=0), (steps**2).cumsum(axis=0)
    after = np.arange(RESETS - 1, -1, -1)[:, None]
    moves = ForwardMoves(shift, after * shift, (after + 1) ** 2 * variation, after**2 * variation)
    paths = Paths(moves, jnp.full(SCENARIOS, 1 / SCENARIOS), abs(shift).mean(axis=1))
    none = np.zeros(0)
    curve = CurveInputs(curve_instruments("zero", np.array([1.0, 5.0])), np.full(2, RATE))
    inputs = MarketInputs(curve, caps_of([], []), none.astype(int), none, none)
    years, strikes = np.repeat([1, 3, 5], 3), np.tile([0.03, 0.04, 0.055], 3)

    surface, *_ = price_surface(
        paths,
        inputs,
        caps_of(years, strikes),
        method=CapMethod(),
        group=1,
        noise=None,
        shift=0,
        labels=[],
    )

    expected = np.array([ho_lee_cap(*cap) for cap in zip(years, strikes, strict=True)])
    assert (surface.std_error < 1e-4).all()
    # With quarterly steps Itô's term is exact only to third order, which is worth 0.15 bp here.
    assert (abs(surface.cap - expected) < 3 * surface.std_error + 2e-5).all()
