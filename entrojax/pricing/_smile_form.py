"""One smile of normal volatilities as a few numbers, which can be compared with another smile's.

They are the level, the correlation and the volatility of volatility in Hagan's formula for SABR's
normal model, and the heights of smooth bumps that take up whatever that formula misses. No price
comes from a form: it need not be free of arbitrage.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from entrojax._numerics import matmul, solve_square
from entrojax.models.history._typical import SOFTEST, TypicalSmile

_BUMP_UNIT, _BUMP_WIDTH = 0.01, 0.4  # Bumps are even in the asinh of an offset over this unit.
_BUMPS = _BUMP_WIDTH * np.arange(-6, 7)
TERMS = 3 + len(_BUMPS)
"""The logarithm of the level, atanh of the correlation, the log of the vol of vol, and bumps."""
# How far each term is expected to be from its prior, and a quote from the form.
_DOUBTS = np.array([np.inf, 0.3, 0.3, *[1.0] * len(_BUMPS)])
_BUMP_HEIGHT, _QUOTE_DOUBT = 0.3e-4, 0.03e-4
_ITERATIONS, _LONGEST_STEP = 10, 0.5

Terms = Float[Array, " terms"]
PerQuote = Float[Array, " quotes"]


class Forms(NamedTuple):
    terms: Float[np.ndarray, "*smiles terms"]
    skew: Float[np.ndarray, "*smiles"]
    """As in `TypicalSmile`. It is not fitted, since the correlation does much the same."""


class QuotedSmiles(NamedTuple):
    """In each smile the quote nearest the money comes first."""

    offset: Float[np.ndarray, "*smiles quotes"]
    """The strike less that at the money."""
    vol: Float[np.ndarray, "*smiles quotes"]
    quoted: Bool[np.ndarray, "*smiles quotes"]


def typical_forms(smiles: TypicalSmile, vols: Float[np.ndarray, " smiles"]) -> Forms:
    """With these volatilities at the money."""
    own = np.log(vols), np.arctanh(smiles.correlation), np.log(smiles.vol_of_vol)
    return Forms(np.pad(np.column_stack(own), ((0, 0), (0, len(_BUMPS)))), np.asarray(smiles.skew))


def form_vols(terms: Terms, skew: ArrayLike, offsets: PerQuote) -> PerQuote:
    level, correlation = jnp.exp(terms[0]), jnp.tanh(terms[1])
    score = -jnp.exp(terms[2]) * offsets / level
    near = abs(score) < 1e-4
    far = jnp.where(near, 1, score)
    distance = jnp.arcsinh((far - correlation) * jnp.cosh(terms[1])) + terms[1]
    series = 1 - correlation * score / 2 + (2 - 3 * correlation**2) * score**2 / 12
    bend = 1 + SOFTEST * jnp.tanh(skew * offsets / (2 * SOFTEST * level))

    places = jnp.arcsinh(jnp.append(0, offsets) / _BUMP_UNIT)
    bumps = matmul(jnp.exp(-(((places[:, None] - _BUMPS[None]) / _BUMP_WIDTH) ** 2) / 2), terms[3:])
    extra = _BUMP_HEIGHT * (bumps[1:] - bumps[0])
    return level * jnp.where(near, series, far / distance) * bend + extra


def fitted_terms(prior: Forms, smile: QuotedSmiles) -> Terms:
    """Of one smile: the nearest to the `prior` that meet its quotes, by Gauss and Newton."""
    expected, trust = jnp.asarray(prior.terms), _DOUBTS**-2
    offsets, vols = jnp.asarray(smile.offset), jnp.asarray(smile.vol)

    def misses(terms: Terms) -> tuple[PerQuote, PerQuote]:
        found = (form_vols(terms, prior.skew, offsets) - vols) * smile.quoted / _QUOTE_DOUBT
        return found, found

    def step(terms: Terms, _: None) -> tuple[Terms, None]:
        slopes, miss = jax.jacfwd(misses, has_aux=True)(terms)
        pull = matmul(miss, slopes) + trust * (terms - expected)
        change = solve_square(matmul(slopes.T, slopes) + np.diag(trust), pull)
        return terms - change / jnp.maximum(abs(change[:3]).max() / _LONGEST_STEP, 1), None

    return lax.scan(step, expected.at[0].set(jnp.log(vols[0])), length=_ITERATIONS)[0]
