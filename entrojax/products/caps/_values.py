"""Prices, sampling errors and sensitivities of many caps, jointly or a caplet at a time.

Differentiating a joint calibration would cost a pass for every cap or every input. But the
market reaches the payoffs only through three numbers a reset, and no reset's payoffs depend on
another's numbers. Three directional derivatives therefore hold every column of the Jacobian.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from entrojax._numerics import in_batches, matmul
from entrojax.core import (
    Estimate,
    Fit,
    Window,
    calibrate,
    estimator,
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
    Bonds,
    QuarterlyCaps,
    ResetMarket,
    bonds_at,
    caplet_payoffs,
    contract_payoffs,
)

_BATCH = 32  # Claims whose payoffs are held at once, so that memory does not grow with strikes.
_BLOCK_ROWS = 5000  # Likewise scenarios, so that it does not grow with quotes.

_Pair = tuple[Array, Array]


class Reset(NamedTuple):
    """One reset's share of the arrays, or all of them stacked."""

    terms: ResetMarket
    moves: ForwardMoves
    held: Array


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


@partial(jax.jit, static_argnames=("group", "restruck"))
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
    as in `sampling_error`. `restruck` asks for the slopes in the quotes' strikes."""
    score_moves, instrument_moves = _instrument_moves(fit, terms, paths, fras, quoted)
    weights, respond = fit.weights, responder(*unpack(fit))
    bonds = bonds_at(terms, paths.moves)
    mean_bonds = [matmul(each, weights) for each in bonds]
    strike_moves = _strike_moves(bonds, quoted) if restruck else None

    def value_batch(batch: QuarterlyCaps) -> CapValues:
        def price_moves(reset: Reset) -> Array:
            moves, exercised = _linearise(reset, batch)
            return _mean_moves(moves, exercised, batch, weights)

        payoffs = contract_payoffs(bonds, batch)
        response = respond(payoffs)
        at_fixed_weights = lax.map(price_moves, _resets(terms, paths, batch))
        reweighting = matmul(score_moves, response.to_score)
        reweighting -= matmul(instrument_moves, response.hedge.T)
        to_terms = (at_fixed_weights + reweighting).transpose(2, 1, 0)
        start, end = (matmul(jnp.asarray(batch.holds, each.dtype), each) for each in mean_bonds)
        price = matmul(weights, payoffs)
        prices = price, jnp.maximum(price - batch.sign * (start - batch.repaid * end), 0)
        std_error = sampling_error(response.influence, group)
        to_strikes = None
        if strike_moves is not None:
            first = len(fras.years)
            to_strikes = matmul(response.to_score.T, strike_moves) * fit.multipliers[None, first:]
            to_strikes -= response.hedge[:, first:] * matmul(weights, strike_moves)[None, :]
        return CapValues(*prices, std_error, to_terms, response.hedge, to_strikes)

    return in_batches(value_batch, claims, _BATCH)


def _strike_moves(bonds: Bonds, quoted: QuarterlyCaps) -> Float[Array, "scenarios quotes"]:
    """Each quote's payoff depends on no strike but its own, so one direction serves for all."""

    def payoffs(strike: Array) -> Array:
        return contract_payoffs(bonds, quoted._replace(strike=strike))

    return jax.jvp(payoffs, (quoted.strike,), (jnp.ones_like(quoted.strike),))[1]


def _instrument_moves(
    fit: Fit, terms: ResetMarket, paths: Paths, fras: Fras, quoted: QuarterlyCaps
) -> tuple[Float[Array, "resets 3 scenarios"], Float[Array, "resets 3 instruments"]]:
    """How each reset's terms move the scores, and the instruments' means at fixed weights."""
    weights = fit.weights
    own = jnp.eye(len(terms.scale), dtype=weights.dtype)
    # How many of each reset's two bonds each martingale constraint holds.
    recipes = Bonds(fras.of(own, 0 * own).T, fras.of(0 * own, own).T)
    on_martingales, on_quotes = jnp.split(fit.multipliers, [recipes.start.shape[1]])

    def add_block(reset: Reset, recipe: Bonds, window: Window, sums: _Pair) -> _Pair:
        block = reset._replace(moves=ForwardMoves(*map(window.of, reset.moves)))
        moves, exercised = _linearise(block, quoted)
        shares = window.once(window.of(weights))
        starts = matmul(recipe.start, on_martingales) + matmul(exercised, on_quotes)
        ends = matmul(recipe.end, on_martingales) - matmul(exercised, quoted.repaid * on_quotes)
        scores = moves.start * starts[None, :] + moves.end * ends[None, :]
        of_martingales = jnp.outer(matmul(moves.start, shares), recipe.start)
        of_martingales += jnp.outer(matmul(moves.end, shares), recipe.end)
        means = jnp.concatenate([of_martingales, _mean_moves(moves, exercised, quoted, shares)], 1)
        return window.put(scores.T, sums[0]), sums[1] + means

    def one_reset(given: tuple[Reset, Bonds]) -> _Pair:
        nothing = jnp.zeros((len(weights), 3)), jnp.zeros((3, len(fit.multipliers)))
        scores, means = sweep(weights, _BLOCK_ROWS, partial(add_block, *given), nothing)
        return scores.T, means

    return lax.map(one_reset, (_resets(terms, paths, quoted), recipes))


def _resets(terms: ResetMarket, paths: Paths, contracts: QuarterlyCaps) -> Reset:
    return Reset(terms, paths.moves, jnp.asarray(contracts.holds).T)


def _linearise(
    reset: Reset, contracts: QuarterlyCaps
) -> tuple[Bonds, Float[Array, "scenarios contracts"]]:
    """The bonds' derivatives in the terms, each (3, scenarios), and the sign of each exercise."""

    def bonds_from(terms: Array) -> Bonds:
        return bonds_at(ResetMarket(*terms, stretch=reset.terms.stretch), reset.moves)

    terms = reset.terms.of_market
    bonds, along = jax.linearize(bonds_from, terms)
    pays = caplet_payoffs(bonds, reset.held, contracts) > 0
    exercised = jnp.where(pays, contracts.sign[None, :], 0)
    return jax.vmap(along)(jnp.eye(3, dtype=terms.dtype)), exercised


def _mean_moves(
    moves: Bonds, exercised: Array, contracts: QuarterlyCaps, weights: Array
) -> Float[Array, "3 contracts"]:
    start, end = jnp.split(matmul(jnp.concatenate(moves) * weights[None, :], exercised), 2)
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
