"""Guides: what other smiles say of the strikes that a smile has no quotes for.

A guide is a quote that nobody gave. It is read off an earlier surface and off today's neighbours,
and the engine fits it loosely beside the real quotes, so that prices stay free of arbitrage. Its
slopes in today's quotes pass its hedge on to those.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from entrojax._numerics import matmul
from entrojax.contracts._times import QUARTER
from entrojax.market._strip import Strip
from entrojax.models.history._typical import typical_smiles
from entrojax.pricing._smile_form import (
    TERMS,
    Forms,
    QuotedSmiles,
    Terms,
    fitted_terms,
    form_vols,
    typical_forms,
)

# They reach far out, or weights that lift the last of them would pile up where the tails end.
_DISTANCES = [25, 50, 100, 150, 200, 300, 500, 750, 1200, 2000, 3500]
OFFSETS = 1e-4 * np.array([0, *np.outer(_DISTANCES, [-1, 1]).ravel()])
"""Of the guides' strikes from the money."""
# Beyond 500 bp a guide's volatility levels off, as Hagan's formula has too heavy a tail there.
_BEYOND = np.maximum(abs(OFFSETS) - 0.05, 0)
_READ_AT = OFFSETS - np.sign(OFFSETS) * (_BEYOND - 0.04 * np.tanh(_BEYOND / 0.04))
GUIDE_NOISE = 0.25e-4
"""As a normal volatility at the money. Far guides are worth less than that, and so fade away."""
_BESIDE = 12e-4  # No guide stands this near a quote.
_LEAST_VOL = 0.2  # Over that at the money.
_NEIGHBOURS = 6
# How alike two smiles' departures from their priors are: a share that all have in common, and
# distances in the logarithms of expiry and tenor over which the rest falls by a factor of e.
_COMMON, _REACH = 0.5, np.array([3.0, 5.0])
_CAPLET_EXPIRY = 0.4  # A cap's flat volatility curves like an option of this share of its life.
_FORM_VOL = 0.005  # Sets the skew of forms, which must be the same on all days to compare them.
_RUN = 16

Cells = Float[np.ndarray, "smiles 2"]
"""The expiry and the tenor of each smile, in years. A cap has its maturity, and a tenor of zero."""
Shares = Float[np.ndarray, "smiles lenders"]


class SmileSet(NamedTuple):
    cells: Cells
    smiles: QuotedSmiles


class Guides(NamedTuple):
    used: Bool[np.ndarray, "smiles guides"]
    vol: Float[np.ndarray, "smiles guides"]
    lenders: Int[np.ndarray, "smiles lenders"]
    """The rows whose quotes each smile's guides depend on. Its own is the first, and pads."""
    to_vol: Float[np.ndarray, "smiles lenders guides quotes"]
    to_offset: Float[np.ndarray, "smiles lenders guides quotes"]
    shaped_by: Shares
    """What each smile takes of each of today's departures from the prior."""

    def within(self, deviations: float, expiry: Float[np.ndarray, " smiles"]) -> "Guides":
        """Without those whose strikes are more standard deviations than that from the money."""
        near = abs(OFFSETS) < deviations * self.vol * np.sqrt(expiry[:, None])
        return self._replace(used=self.used & near)


class Links(NamedTuple):
    """The slopes of guides' volatilities, where those follow the quotes in one list."""

    to_vol: Float[ArrayLike, "guides quotes"]
    to_offset: Float[ArrayLike, "guides quotes"]

    def moves(
        self,
        vols: Float[Array, " all"],
        offsets: Float[Array, " all"],
        before: tuple[Array, Array] | None = None,
    ) -> Array:
        """Of the guides' volatilities, for the whole list, since those two were as `before`.

        Without that they are zeros, which have the right derivatives.
        """
        count, before = np.shape(self.to_vol)[1], before or lax.stop_gradient((vols, offsets))
        vols, offsets = (vols - before[0])[:count], (offsets - before[1])[:count]
        return jnp.pad(matmul(self.to_vol, vols) + matmul(self.to_offset, offsets), (count, 0))


def money_vegas(strip: Strip) -> Float[Array, " all"]:
    """What turns `GUIDE_NOISE` into a price."""
    return (strip.annuity * jnp.sqrt(strip.expiry / (2 * np.pi))).sum(axis=-1)


def has_wings(smiles: QuotedSmiles) -> Bool[np.ndarray, " smiles"]:
    return smiles.quoted.sum(axis=1) > 1


def unquoted_strikes(smiles: QuotedSmiles) -> Bool[np.ndarray, "smiles guides"]:
    """Which of `OFFSETS` lie beyond each smile's quotes."""
    sides = np.array([-1, 1])[:, None, None]
    reach = np.where(smiles.quoted, sides * smiles.offset, -np.inf).max(axis=2, keepdims=True)
    return (sides * OFFSETS > reach + _BESIDE).any(axis=0)


def guides_of(
    today: SmileSet,
    last: SmileSet | None,
    latest: Float[np.ndarray, " periods"],
    usual: Float[np.ndarray, " smiles"],
) -> Guides:
    """For each of `today`'s smiles, of which some must have a quote. JAX must be in float64.

    A smile with no quote has the ratio to its `usual` volatility, or to the `last` surface's, that
    the quoted ones around it have. `latest` is as in `typical_smiles`.
    """
    cells, smiles = today
    prior, count = _typical(cells, latest, usual), len(cells)
    if last is not None:
        before = _typical(last.cells, latest, np.ones(len(last.cells)))
        departures, _ = _departures(before, last.smiles)
        terms = prior.terms + shape_shares(cells, last.cells, has_wings(last.smiles)) @ departures
        terms[:, 0] = level_shares(cells, last.cells, last.smiles.quoted[:, 0]) @ departures[:, 0]
        prior = prior._replace(terms=terms)

    departures, to_quotes = _departures(prior, smiles)
    levels = level_shares(cells, cells, smiles.quoted[:, 0])
    shapes = shape_shares(cells, cells, has_wings(smiles))
    # Its own row first, then those that it takes something of.
    own, taken = np.eye(count, dtype=bool), (levels != 0) | (shapes != 0)
    lenders = np.argsort(-1 * (taken | own) - own, kind="stable")[:, : (taken | own).sum(1).max()]
    level, shape = (np.take_along_axis(each, lenders, 1)[..., None] for each in (levels, shapes))
    shares = np.where(np.arange(TERMS) == 0, level, shape)
    lenders = np.where(np.take_along_axis(taken, lenders, 1), lenders, lenders[:, :1])

    forms = prior._replace(terms=prior.terms + (shares * departures[lenders]).sum(axis=1))
    nearest = QuotedSmiles(*(field[:, :1] for field in smiles))
    (to_terms, *direct), vols = _by_runs(_guide_vols, forms, nearest)
    slopes = (to_terms[:, None] * shares[:, :, None]) @ to_quotes[:, lenders]
    slopes[:, :, 0, :, :1] += direct
    return Guides(unquoted_strikes(smiles), vols, lenders, slopes[0], slopes[1], shapes)


def level_shares(cells: Cells, lenders: Cells, quoted: Bool[np.ndarray, " lenders"]) -> Shares:
    """Linear in the logarithm of the expiry, then in that of the tenor, and flat outside."""
    (expiry, tenor), (expiries, tenors) = _logs(cells).T, _logs(lenders).T
    shares, distinct = np.zeros((len(cells), len(lenders))), np.unique(tenors[quoted])
    for own in distinct:
        column = np.flatnonzero(quoted & (tenors == own))
        column = column[np.argsort(expiries[column])]
        across = np.interp(tenor, distinct, distinct == own)
        for lender in column:
            shares[:, lender] = across * np.interp(expiry, expiries[column], column == lender)
    return shares


def shape_shares(cells: Cells, lenders: Cells, winged: Bool[np.ndarray, " lenders"]) -> Shares:
    """By kriging on the `neighbours`. Far from them all, it takes a part of what they share."""
    shares, nearest = np.zeros((len(cells), len(lenders))), neighbours(cells, lenders, winged)
    around = lenders[nearest]
    found = np.linalg.solve(_likeness(around, around), _likeness(around, cells[:, None]))[..., 0]
    np.put_along_axis(shares, nearest, np.where(abs(found) > 1e-9, found, 0), 1)
    return shares


def neighbours(
    cells: Cells, lenders: Cells, winged: Bool[np.ndarray, " lenders"]
) -> Int[np.ndarray, "smiles few"]:
    """The rows of the nearest lenders that have wings, whatever order those come in."""
    rows = np.lexsort(lenders.T)
    rows = rows[winged[rows]]
    closeness = _likeness(cells, lenders[rows]).round(12)
    return rows[np.argsort(-closeness, kind="stable")[:, :_NEIGHBOURS]]


def _likeness(first: Cells, second: Cells) -> np.ndarray:
    gaps = abs(_logs(first)[..., :, None, :] - _logs(second)[..., None, :, :])
    return _COMMON + (1 - _COMMON) * np.exp(-gaps @ (1 / _REACH))


def _logs(cells: Cells) -> Cells:
    return np.log(np.where(cells > 0, cells, QUARTER))


def _typical(cells: Cells, latest: np.ndarray, vols: np.ndarray) -> Forms:
    expiry, tenor = cells.T
    start = np.where(tenor > 0, expiry, _CAPLET_EXPIRY * expiry)
    return typical_forms(
        typical_smiles(latest, start, expiry + tenor, np.full(len(cells), _FORM_VOL)), vols
    )


def _departures(prior: Forms, smiles: QuotedSmiles) -> tuple[np.ndarray, np.ndarray]:
    """Fitted terms less the prior's, (smiles, terms); and their slopes in vols and in offsets."""
    rows, (count, width) = np.flatnonzero(smiles.quoted[:, 0]), smiles.vol.shape
    departures, slopes = np.zeros((count, TERMS)), np.zeros((2, count, TERMS, width))
    slopes[:, rows], terms = _by_runs(_fitted, *jax.tree.map(lambda x: x[rows], (prior, smiles)))
    departures[rows] = terms - prior.terms[rows]
    return departures, slopes


def _by_runs(function: Callable[..., PyTree], *stacks: PyTree) -> Any:
    """In runs of one length, so that any number of smiles share a program."""
    count = len(jax.tree.leaves(stacks)[0])
    runs = np.arange(_RUN * -(-count // _RUN)).clip(max=count - 1).reshape(-1, _RUN)
    parts = [function(*jax.tree.map(lambda x, run=run: x[run], stacks)) for run in runs]
    return jax.tree.map(lambda *fields: np.concatenate(fields)[:count], *parts)


@jax.jit
@jax.vmap
def _fitted(prior: Forms, smile: QuotedSmiles) -> tuple[tuple[Array, Array], Terms]:
    def fit(vol: Any, offset: Any) -> tuple[Terms, Terms]:
        terms = fitted_terms(prior, smile._replace(vol=vol, offset=offset))
        return terms, terms

    return jax.jacfwd(fit, (0, 1), has_aux=True)(smile.vol, smile.offset)


@jax.jit
@jax.vmap
def _guide_vols(form: Forms, nearest: QuotedSmiles) -> tuple[tuple[Array, Array, Array], Array]:
    """Moved to pass through the quote nearest the money, which a borrowed shape would miss."""

    def vols(terms: Terms, vol: Array, offset: Array) -> tuple[Array, Array]:
        at_quote, found = jnp.split(form_vols(terms, form.skew, jnp.append(offset, _READ_AT)), [1])
        found += jnp.where(nearest.quoted, vol - at_quote, 0)
        found = jnp.maximum(found, _LEAST_VOL * jnp.exp(terms[0]))
        return found, found

    return jax.jacfwd(vols, (0, 1, 2), has_aux=True)(form.terms, nearest.vol, nearest.offset)
