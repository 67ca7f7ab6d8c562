"""The highest prices of claims, among the weights that cost at most an excess more than a fit's.

Give a claim the multiplier θ > 0 beside the quotes' multipliers. With Φ the dual's rise from the
fit, `(excess + Φ) / θ` is then above every such price, and its least value is the highest one.
Newton's step for that ratio is the step of a calibration that quotes the claim at the present
bound. So θ and the other multipliers are found together, starting from the fit, and all claims
share each pass over the scenarios.

A tilt changes few weights by much. So each search starts from the fit's Hessian, and a step brings
only the stalest rows up to date.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import epsilon, increasing_root, matmul, run_if, varying_like
from entrojax.core._bounds import Bounds
from entrojax.core._curvature import gram, inverse_of, rounding_of, shifted_root, squared_lengths
from entrojax.core._direction import first_ridge, model_minimum
from entrojax.core._divergence import RelativeEntropy, Scores
from entrojax.core._dual import Dual
from entrojax.core._due import for_due
from entrojax.core._line_search import room_before_kink, room_before_pole, slope_at_start
from entrojax.core._passes import PerScenario, rows_summed, rows_times
from entrojax.core._problem import Problem, Solution

Extended = Float[Array, " 2+instruments"]
"""`Coordinates`, and then the claim's."""
_RENEWED_ROWS = 1000
_MOST_STEPS = 200
_PATIENCE = 4  # Steps between exact Hessians, while progress is slow.
_SLOW = 0.25  # Of the decrease that the last step promised.
_GROWTH = 10.0  # Of θ in one step. Far beyond its best the bound is flat, and shows no way back.
_ON_PATH = 0.01  # A miss of a quote, in spreads, that halves that growth.
_SLOPE_REDUCTION = 0.3


class Extreme(NamedTuple):
    """One claim's. A batch has the claims in front."""

    price: Float[Array, ""]
    point: Extended
    found: Bool[Array, ""]


class Untilted(NamedTuple):
    """The fit, as every search needs it. Its bounds have a last entry for the claim."""

    dual: Dual
    point: Extended
    score: Scores
    hessian: Float[Array, "1+instruments 1+instruments"]
    lengths: PerScenario
    """What a row's curvature is multiplied by, to give its leverage."""
    solved: Bool[Array, ""]


class _Tilted(NamedTuple):
    point: Extended
    score: Scores
    moments: Extended
    bound: Float[Array, ""]


class _Model(NamedTuple):
    hessian: Float[Array, "2+instruments 2+instruments"]
    held: PerScenario
    """The curvatures that are in it."""
    age: Int[Array, ""]
    direction: Extended
    aim: Float[Array, ""]
    """The claim's price at the end of the step."""
    decrease: Float[Array, ""]
    slow: Bool[Array, ""]


def origin_of(problem: Problem, solution: Solution) -> Untilted:
    scaling, score, point = solution.scaling, solution.score, solution.dual
    lower, upper = scaling.targets(problem.bid), scaling.targets(problem.ask)
    variance, shards = scaling.variances(problem.noise), problem.shards
    bounds = Bounds(lower, upper, variance, jnp.full_like(lower, 100 * epsilon(lower)))
    weights, curvatures = problem.weights(score), problem.curvatures(score)
    moments = shards.sum(rows_summed(problem.payoffs, scaling, weights[:, None]))[:, 0]
    # The fit's misses are rounding. Left in, those of redundant quotes would be an arbitrage.
    met = jnp.where(point != 0, bounds.edge(point) - variance * point, moments.clip(lower, upper))
    bounds = replace(bounds, lower=lower + moments - met, upper=upper + moments - met)
    extended = {name: jnp.pad(each, (0, 1)) for name, each in vars(bounds).items()}
    prior, divergence = problem.normalised_prior, problem.finite_divergence
    dual = Dual(
        **extended,
        payoffs=problem.payoffs,
        prior=prior,
        divergence=divergence,
        scaling=scaling,
        prior_moments=moments,
        shards=shards,
    )
    hessian, lengths = gram(problem.payoffs, scaling, curvatures, shards), jnp.ones_like(score)
    if len(score) > 4 * _RENEWED_ROWS:
        root, _ = shifted_root(hessian + jnp.diag(variance), rounding_of(hessian, 2.0**-23))
        lengths = squared_lengths(problem.payoffs, scaling, inverse_of(root))
    return Untilted(dual, jnp.pad(point, (0, 1)), score, hessian, lengths, solution.solved)


def highest(origin: Untilted, claims: Float[Array, "claims scenarios"], excess: Array) -> Extreme:
    """Each claim has a mean of zero under the fit and a spread near one, or is zero throughout."""
    dual, wanted = origin.dual, origin.solved & (origin.dual.shards.max(abs(claims).max(1)) > 0)
    curvatures = dual.curvatures(origin.score)
    moments = jnp.pad(dual.prior_moments, (0, 1))

    def start(cross: Extended) -> tuple[_Tilted, _Model]:
        zero, hessian = jnp.zeros_like(cross[0]), _bordered(origin.hessian, cross)
        return (
            _Tilted(origin.point, origin.score, moments, zero),
            _Model(hessian, curvatures, jnp.int32(0), 0 * cross, zero, zero + jnp.inf, zero > 0),
        )

    def step(carry: tuple[_Tilted, _Model, Array, Array]) -> tuple[_Tilted, _Model, Array, Array]:
        search, model, going, steps = carry
        model = for_due(partial(_propose, origin, excess), going, model, (search, claims))
        going &= ~_is_found(excess, search, model)
        moves = model.direction

        def advanced() -> _Tilted:
            changes = rows_times(dual.payoffs, dual.scaling, moves[:, :-1].T).T
            given = moves, model.aim, changes + moves[:, -1:] * claims
            after = for_due(partial(_advance, origin, excess), going, search, given)
            found = _moments(dual, claims, jax.vmap(dual.weights)(after.score))
            return after._replace(moments=jnp.where(going[:, None], found, search.moments))

        return run_if(going.any(), advanced, search), model, going, steps + 1

    search, model = jax.vmap(start)(_moments(dual, claims, curvatures[None] * claims))
    search, model = varying_like((search, model), wanted)
    search, _, going, _ = lax.while_loop(
        lambda carry: carry[2].any() & (carry[3] < _MOST_STEPS),
        step,
        (search, model, wanted, jnp.int32(0)),
    )
    # Where no excess is large enough to bind, the bound falls only as 1 / θ. The weights' own
    # price has settled long before.
    gap = jax.vmap(partial(_overspent, dual))(search) / jnp.where(wanted, search.point[:, -1], 1)
    settled = jax.vmap(lambda own: _is_settled(origin, own, excess))(search)
    price = search.bound + jnp.where(settled, gap, 0)
    return Extreme(price, search.point, ~going)


def _moments(dual: Dual, claims: Array, weights: Array) -> Float[Array, "claims 2+instruments"]:
    of_rows = rows_summed(dual.payoffs, dual.scaling, weights.T).T
    return dual.shards.sum(jnp.column_stack([of_rows, (weights * claims).sum(axis=1)]))


def _bordered(hessian: Array, cross: Extended) -> Array:
    return jnp.pad(hessian, (0, 1)).at[-1].set(cross).at[:, -1].set(cross)


def _quoting(dual: Dual, price: Array) -> Dual:
    return replace(dual, lower=dual.lower.at[-1].set(price), upper=dual.upper.at[-1].set(price))


def _overspent(dual: Dual, search: _Tilted) -> Float[Array, ""]:
    """What the weights cost, less what they may."""
    point = search.point
    return matmul(
        point, search.moments + dual.variance * point - _quoting(dual, search.bound).edge(point)
    )


def _is_settled(origin: Untilted, search: _Tilted, excess: Array) -> Bool[Array, ""]:
    """Whether θ is so large that it adds next to nothing, and rounding is about to stop it."""
    gone, rounding = search.point - origin.point, epsilon(excess)
    blurred = first_ridge(gone) * matmul(gone, gone) > -_overspent(origin.dual, search)
    return blurred & (search.point[-1] * rounding**0.3 > jnp.minimum(excess, excess**0.5))


def _is_found(excess: Array, search: _Tilted, model: _Model) -> Bool[Array, " claims"]:
    least = epsilon(excess) ** 0.5 * jnp.minimum(excess, 1) + 100 * epsilon(excess)
    return (search.point[:, -1] > 0) & (abs(model.decrease) <= least)


def _growth(origin: Untilted, search: _Tilted, excess: Array) -> Float[Array, ""]:
    """By what share θ may rise. It waits for the other multipliers, as along a central path."""
    misses = origin.dual.misses(search.point, search.moments)[:-1].max()
    waits = _is_settled(origin, search, excess) & (_overspent(origin.dual, search) < 0)
    return jnp.where(waits, epsilon(excess), _GROWTH / (1 + misses / _ON_PATH))


def _propose(
    origin: Untilted, excess: Array, model: _Model, given: tuple[_Tilted, Array]
) -> _Model:
    (search, claim), dual = given, origin.dual
    curvatures, theta = dual.curvatures(search.score), search.point[-1]

    def exact() -> tuple[Array, Array, Array]:
        cross = _moments(dual, claim[None], (curvatures * claim)[None])[0]
        hessian = gram(dual.payoffs, dual.scaling, curvatures, dual.shards)
        return _bordered(hessian, cross), curvatures, jnp.zeros_like(model.age)

    if len(claim) <= 4 * _RENEWED_ROWS:
        hessian, held, age = exact()
    else:
        renewed = *_renewed(origin, model, claim, curvatures), model.age + 1
        hessian, held, age = run_if(model.slow & (model.age >= _PATIENCE), exact, renewed)

    # This much more curvature in θ holds its step within `_growth`, and vanishes at the optimum.
    overspent, begun = _overspent(dual, search), theta > 0
    brake = jnp.maximum(overspent, -overspent / _growth(origin, search, excess))
    ridge = first_ridge(theta)
    braked = hessian + jnp.diag(ridge * jnp.diag(hessian))
    braked = braked.at[-1, -1].add(jnp.where(begun, brake / theta**2, _GROWTH**-3))

    def first_aim() -> Array:
        """The bound if the claim were normal, given the instruments."""
        root, _ = shifted_root(braked + jnp.diag(dual.variance), rounding_of(braked))
        return jnp.sqrt(jnp.minimum(2 * excess, 1)) * root[-1, -1]

    aim = run_if(~begun, first_aim, search.bound)
    quoted = _quoting(dual, aim)
    direction = model_minimum(quoted, search.point, search.moments, braked, ridge)
    decrease = -slope_at_start(quoted, search.point, search.moments, direction)
    slow = ~(abs(decrease) < _SLOW * model.decrease)
    return _Model(hessian, held, age, direction, aim, decrease, slow)


def _renewed(
    origin: Untilted, model: _Model, claim: Array, curvatures: Array
) -> tuple[Array, Array]:
    """The Hessian and its curvatures, with the stalest row of each stratum brought up to date."""
    dual, count = origin.dual, len(claim)
    stale = abs(curvatures - model.held) * origin.lengths
    stale = jnp.pad(stale, (0, -count % _RENEWED_ROWS)).reshape(-1, _RENEWED_ROWS)
    chosen = stale.argmax(axis=0) * _RENEWED_ROWS + jnp.arange(_RENEWED_ROWS)
    rows = jnp.column_stack([dual.scaling.rows(dual.payoffs[chosen]), claim[chosen]])
    change = matmul(rows.T * (curvatures[chosen] - model.held[chosen])[None], rows)
    return model.hessian + dual.shards.sum(change), model.held.at[chosen].set(curvatures[chosen])


def _advance(
    origin: Untilted, excess: Array, search: _Tilted, given: tuple[Extended, Array, Scores]
) -> _Tilted:
    """To the least bound along a direction. The moments are left as they were."""
    (direction, aim, change), (point, score, moments, _) = given, search
    dual, theta, rise = _quoting(origin.dual, aim), point[-1], direction[-1]
    entropy = isinstance(dual.divergence, RelativeEntropy)

    def conjugates(score: Scores) -> PerScenario:
        """But for a constant."""
        return dual.weights(score) if entropy else dual.conjugates(score)

    weights, before = dual.weights(score), conjugates(score)
    slope, linear = slope_at_start(dual, point, moments, direction), dual.total(weights * change)
    stiffness, lead = matmul(dual.variance * direction, direction), jnp.where(theta > 0, 0, excess)

    def turn(length: Array) -> Array:
        """The bound's slope, times θ²."""
        moved = score + length * change
        bend = dual.total(conjugates(moved) - before) - length * linear
        value = lead + bend + length * (slope + length * stiffness / 2)
        swing = dual.total((dual.weights(moved) - weights) * change) + length * stiffness
        return (slope + swing) * (theta + length * rise) - value * rise

    growth = _growth(origin, search, excess)
    most = jnp.where(rise > 0, jnp.maximum(growth * theta / rise, 1), 0.9 * theta / abs(rise))
    limit = jnp.minimum(room_before_kink(dual, point, direction), jnp.where(theta > 0, most, 1))
    limit = jnp.minimum(limit, room_before_pole(dual, score, change))
    fall = lead * rise - slope * theta
    start = jnp.where(fall > 0, jnp.minimum(limit, 1), 0)
    length = increasing_root(turn, start, tolerance=_SLOPE_REDUCTION * fall, limit=limit)
    point = jnp.where(length > 0, point + length * direction, point)
    score = jnp.where(length > 0, score + length * change, score)

    def quoted_part(point: Extended) -> Array:
        return matmul(point, dual.variance * point / 2 - origin.dual.edge(point))

    value = dual.total(conjugates(score) - conjugates(origin.score))
    value += quoted_part(point) - quoted_part(origin.point)
    return _Tilted(point, score, moments, (excess + value) / point[-1])
