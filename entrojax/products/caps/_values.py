"""Prices, sampling errors and sensitivities of many caps, jointly or a caplet at a time.

Differentiating a joint calibration would cost a pass for every cap or every input. But the
market reaches the payoffs only through three numbers a reset, and no reset's payoffs depend on
another's numbers. Three directional derivatives therefore hold every column of the Jacobian.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from entrojax._numerics import in_threads, matmul
from entrojax.contracts._times import QUARTER
from entrojax.core import (
    Estimate,
    Fit,
    Square,
    Window,
    calibrate,
    estimator,
    regression_at,
    residuals,
    responder,
    sampling_error,
    sweep,
    unpack,
)
from entrojax.models.history._paths import ForwardMoves, Paths
from entrojax.products.caps._claims import both_sides, caplets_at, held_from
from entrojax.products.caps._dates import (
    DatedBook,
    Valued,
    bond_units,
    coarse_group,
    finish,
    rated,
    targets,
    unit_bonds,
    worst_of,
)
from entrojax.products.caps._formulation import CapMethod, Fras
from entrojax.products.caps._payoffs import (
    BLOCK_ROWS,
    Bonds,
    QuarterlyCaps,
    ResetMarket,
    bonds_at,
    caplet_payoffs,
)

_BATCH = 32  # Claims whose payoffs are held at once, so that memory does not grow with strikes.
_MOST_THREADS = 2

_Pair = tuple[Array, Array]


class _Linearised(NamedTuple):
    """One reset, on one block of scenarios."""

    bonds: Bonds
    moves: Bonds
    """Their derivatives in the terms, each (3, scenarios)."""
    exercised: Float[Array, "scenarios contracts"]
    """The sign of each caplet that pays, and otherwise zero."""


class _Moves(NamedTuple):
    """How the calibration answers each reset's terms, at fixed multipliers."""

    scores: Float[Array, "resets 3 scenarios"]
    means: Float[Array, "resets 3 instruments"]
    """Of the instruments, at fixed weights."""
    strikes: Float[Array, "scenarios quotes"] | None
    """d payoff / d strike, if it is asked for."""
    mean_bonds: Float[Array, "resets 2"]


class CapValues(NamedTuple):
    price: Float[Array, " claims"]
    opposite_price: Float[Array, " claims"]
    """The floor's for a cap, and the cap's for a floor: by parity under the same weights."""
    std_error: Float[Array, " claims"]
    to_terms: Float[Array, "claims 3 resets"]
    """d price / d `ResetMarket.of_market`, with the instruments' prices held."""
    hedge: Float[Array, "claims instruments"]
    to_strikes: Float[Array, "claims quotes"] | None
    """d price / d each quote's strike, likewise; None unless it was asked for."""


def value_contracts(
    fit: Fit,
    terms: ResetMarket,
    paths: Paths,
    fras: Fras,
    quoted: QuarterlyCaps,
    claims: QuarterlyCaps,
    group: int,
    restruck: bool,
) -> CapValues:
    """`fit` is the calibration of `instrument_payoffs(terms, paths, fras, quoted)`, and `group` is
    as in `sampling_error`. `restruck` asks for the slopes in the quotes' strikes.

    A batch stops at the last reset that it holds, so `claims` are best in order of length.
    """
    # XLA gives each of these loops one core, so they are programs that run at the same time.
    shared, count = _shared(fit, terms, paths, fras, quoted, restruck), len(claims.sign)

    def value_batch(rows: np.ndarray) -> CapValues:
        return _values(fit, *shared, *_claim_moves(fit, terms, paths, claims, rows), group)

    batches = -(-count // _BATCH)
    rows = np.arange(count + -count % batches).clip(max=count - 1)
    return _joined(list(in_threads(value_batch, np.split(rows, batches), _MOST_THREADS)), count)


@partial(jax.jit, static_argnums=1)
def _joined(batches: list[CapValues], count: int) -> CapValues:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[:count], *batches)


@partial(jax.jit, static_argnums=5)
def _shared(
    fit: Fit, terms: ResetMarket, paths: Paths, fras: Fras, quoted: QuarterlyCaps, restruck: bool
) -> tuple[_Moves, Square]:
    moves = _instrument_moves(fit, terms, paths, fras, quoted, restruck)
    return moves, regression_at(*unpack(fit)).whitening


@partial(jax.jit, static_argnums=6)
def _values(
    fit: Fit,
    moves: _Moves,
    whitening: Square,
    claims: QuarterlyCaps,
    payoffs: Float[Array, "scenarios claims"],
    at_fixed_weights: Float[Array, "resets 3 claims"],
    group: int,
) -> CapValues:
    weights, response = fit.weights, responder(*unpack(fit), whitening)(payoffs)
    reweighting = matmul(moves.scores, response.to_score) - matmul(moves.means, response.hedge.T)
    to_terms = (at_fixed_weights + reweighting).transpose(2, 1, 0)
    start, end = matmul(jnp.asarray(claims.holds, weights.dtype), moves.mean_bonds).T
    price = matmul(weights, payoffs)
    prices = price, jnp.maximum(price - claims.sign * (start - claims.repaid * end), 0)
    std_error, to_strikes = sampling_error(response.influence, group), None
    if moves.strikes is not None:
        first = len(fit.multipliers) - moves.strikes.shape[1]
        to_strikes = matmul(response.to_score.T, moves.strikes) * fit.multipliers[None, first:]
        to_strikes -= response.hedge[:, first:] * matmul(weights, moves.strikes)[None, :]
    return CapValues(*prices, std_error, to_terms, response.hedge, to_strikes)


def lengths_of(holds: Bool[Any, "caps periods"]) -> Int[Any, " caps"]:
    """The periods up to the last that each holds."""
    return (holds * (1 + np.arange(holds.shape[1]))[None, :]).max(axis=1)


@jax.jit
def _claim_moves(
    fit: Fit, terms: ResetMarket, paths: Paths, claims: QuarterlyCaps, rows: Int[Array, " claims"]
) -> tuple[QuarterlyCaps, Float[Array, "scenarios claims"], Float[Array, "resets 3 claims"]]:
    """Some claims, their payoffs, and how each reset's terms move their means at fixed weights."""
    weights, claims = fit.weights, jax.tree.map(lambda x: x[rows], claims)
    count, resets = len(rows), lengths_of(claims.holds).max()

    def add_block(window: Window, found: _Pair) -> _Pair:
        shares = window.once(window.of(weights))

        def add_reset(reset: Array, sums: _Pair) -> _Pair:
            own = _linearise(terms, paths, claims, reset, window)
            gain = own.bonds.start[:, None] - claims.repaid[None, :] * own.bonds.end[:, None]
            means = _mean_moves(own, claims, shares)
            return sums[0] + own.exercised * gain, sums[1].at[reset].add(means)

        start = jnp.zeros((len(shares), count)), found[1]
        payoffs, means = lax.fori_loop(0, resets, add_reset, start)
        return window.put(payoffs, found[0]), means

    nothing = jnp.zeros((len(weights), count)), jnp.zeros((len(terms.scale), 3, count))
    return claims, *sweep(weights, BLOCK_ROWS, add_block, nothing, 4 * count)


def _instrument_moves(
    fit: Fit, terms: ResetMarket, paths: Paths, fras: Fras, quoted: QuarterlyCaps, restruck: bool
) -> _Moves:
    weights, resets, quotes = fit.weights, len(terms.scale), len(quoted.sign)
    # How many of each reset's two bonds each martingale constraint holds.
    each = jnp.eye(resets, dtype=weights.dtype)
    recipes = jnp.stack([fras.of(each, 0 * each).T, fras.of(0 * each, each).T], axis=1)
    on_martingales, on_quotes = jnp.split(fit.multipliers, [recipes.shape[2]])
    held = matmul(recipes, on_martingales)
    if_exercised = jnp.stack([on_quotes, -quoted.repaid * on_quotes], axis=1)

    def add_block(window: Window, found: _Moves) -> _Moves:
        shares = window.once(window.of(weights))

        def add_reset(strikes: Array | None, reset: Array) -> tuple[Array | None, tuple]:
            own = _linearise(terms, paths, quoted, reset, window)
            amounts = held[reset][:, None] + matmul(own.exercised, if_exercised).T
            scores = own.moves.start * amounts[:1] + own.moves.end * amounts[1:]
            of_martingales = matmul(matmul(jnp.stack(own.moves), shares).T, recipes[reset])
            means = jnp.concatenate([of_martingales, _mean_moves(own, quoted, shares)], axis=1)
            if strikes is not None:  # Each quote's payoff depends on no strike but its own.
                strikes -= QUARTER * own.exercised * own.bonds.end[:, None]
            return strikes, (scores, means, matmul(jnp.stack(own.bonds), shares))

        start = jnp.zeros((len(shares), quotes)) if restruck else None
        strikes, (scores, means, bonds) = lax.scan(add_reset, start, jnp.arange(resets))
        return _Moves(
            lax.dynamic_update_slice_in_dim(found.scores, scores, window.start, axis=2),
            found.means + means,
            jax.tree.map(window.put, strikes, found.strikes),
            found.mean_bonds + bonds,
        )

    nothing = _Moves(
        jnp.zeros((resets, 3, len(weights))),
        jnp.zeros((resets, 3, len(fit.multipliers))),
        jnp.zeros((len(weights), quotes)) if restruck else None,
        jnp.zeros((resets, 2)),
    )
    return sweep(weights, BLOCK_ROWS, add_block, nothing, 4 * quotes)


def _linearise(
    terms: ResetMarket, paths: Paths, contracts: QuarterlyCaps, reset: Array, window: Window
) -> _Linearised:
    own, moves = jax.tree.map(lambda x: x[reset], (terms, paths.moves))
    moves = ForwardMoves(*map(window.of, moves))

    def bonds_from(terms: Array) -> Bonds:
        return bonds_at(ResetMarket(*terms, stretch=own.stretch), moves)

    bonds, along = jax.linearize(bonds_from, own.of_market)
    slopes = jax.vmap(along)(jnp.eye(3, dtype=own.scale.dtype))
    pays = caplet_payoffs(bonds, jnp.asarray(contracts.holds)[:, reset], contracts) > 0
    return _Linearised(bonds, slopes, jnp.where(pays, contracts.sign[None, :], 0))


def _mean_moves(
    own: _Linearised, contracts: QuarterlyCaps, weights: Array
) -> Float[Array, "3 contracts"]:
    start, end = jnp.split(matmul(jnp.concatenate(own.moves) * weights[None, :], own.exercised), 2)
    return start - contracts.repaid[None, :] * end


@partial(jax.jit, static_argnums=(0, 1))
def value_caplets(
    method: CapMethod, group: int, paths: Paths, date: DatedBook
) -> tuple[Valued, Float[Array, "2 caps resets+1"]]:
    """The caps, and d price / d discounts of caps and floors. `group` is as in `sampling_error`."""
    resets, scenarios = paths.moves.fixing.shape
    bonds, group = unit_bonds(method, paths.moves), coarse_group(group, scenarios)

    def add_caplet(totals: tuple[Estimate, Array], given: tuple[Fras, Array]) -> PyTree:
        fras, reset = given
        # A caplet depends on three discount factors. For the last one, two of them are the same.
        touched = jax.nn.one_hot(jnp.stack([reset, reset + 1, resets]), resets + 1)
        touched = touched.at[2].multiply(reset + 1 < resets)

        def prices(bump: Array) -> tuple[Array, PyTree]:
            discounts = date.discounts + matmul(bump, touched)
            target = targets(method, fras, discounts)
            fit = calibrate(fras.of(*bonds).T, target.quotes, paths.prior, gamma=method.gamma)
            claims = caplets_at(reset, bonds, bond_units(method, discounts), date.book)
            return matmul(fit.weights, claims), (fit, claims, target)

        slopes, (fit, claims, target) = jax.jacfwd(prices, has_aux=True)(jnp.zeros(3))
        problem, solution = unpack(fit)
        own = estimator(problem, solution, group)(claims), matmul(slopes, touched).T
        totals = jax.tree.map(lambda total, x: total + held_from(reset, x, date.book), totals, own)
        misses = residuals(problem, solution) * target.worth
        return totals, rated(solution, fit.effective_scenarios, misses, fras)

    nothing = jnp.zeros(jnp.size(date.book.row))
    zeros = (jnp.tile(nothing, (rows, 1)) for rows in (-(-scenarios // group), resets + 1))
    start = Estimate(nothing, next(zeros)), next(zeros)
    (total, slopes), each = lax.scan(add_caplet, start, (method.fras(resets), jnp.arange(resets)))
    valued = Valued(*finish(method, total, date.book), worst_of(each))
    return valued, both_sides(slopes, date.book).swapaxes(1, 2)
