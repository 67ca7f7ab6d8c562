"""A netting set's adjustments and exposure on a measure, and their slopes.

The regression is a part of the estimate, with a sampling error and slopes of its own. Each path
therefore carries its *influence*: its adjustments, and what its residuals change in all the others'
through the coefficients. The measure then treats that as it does any payoff.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from entrojax._errors import InputError
from entrojax._numerics import Named, T, for_each, in_threads, matmul
from entrojax.contracts._contract import Contract
from entrojax.contracts._payoff import Payoff
from entrojax.contracts._times import SAME_TIME, distinct, places
from entrojax.pricing._adjustments import XvaTerms, by_scenario, shown_paths
from entrojax.pricing._credit import Credit
from entrojax.pricing._timeline import Marked, ShownPaths, Timeline, steps_to, timeline
from entrojax.pricing.measure._claims import RateClaims, claims_of, require_reach
from entrojax.pricing.measure._exercise import ExerciseRule, exercise_rules
from entrojax.pricing.measure._grid import GridBook, Seen
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.pricing.measure._paths import PATHS, CurvePaths
from entrojax.pricing.measure._simulation import simulate
from entrojax.pricing.measure._slopes import Market, ValuedClaims, price_slopes
from entrojax.pricing.netting._ledger import ledger_of, payment_sizes
from entrojax.pricing.netting._observing import NettedClaims, Observed
from entrojax.pricing.netting._regression import (
    Basis,
    Coefficients,
    Moments,
    basis_of,
    fitted,
    moments_of,
    view_values,
)

_CUTS_A_STEP = 2  # At payments, on average.
_NEAR = 0.1  # Of a step: a payment so near its end stands for that.
_BATCH_NUMBERS, _KEPT_NUMBERS, _MOST_BLOCKS, _THREADS = 10**7, 10**8, 20, 4


class Valuer(NamedTuple):
    """From what is observed in a block to the netting set's value, and its adjustments."""

    netted: NettedClaims
    terms: XvaTerms
    basis: Basis
    coefficients: Coefficients

    def marked(self, seen: Observed) -> Marked:
        per_unit = fitted(self.basis(seen), self.coefficients)
        values = view_values(seen, self.netted.ledger.rows, per_unit)
        if not self.terms.margin_period:
            return Marked(values, seen.deflators)
        (values, called), (deflators, earlier) = (jnp.split(x, 2) for x in (values, seen.deflators))
        return Marked(values, deflators, called / earlier)

    def residuals(self, seen: Observed, levers: Float[Array, "rows basis sums"]) -> Array:
        """What each path's change in each of some sums, through the coefficients."""
        terms = self.basis(seen)
        left = seen.paid - seen.units * fitted(terms, self.coefficients)
        return jnp.tensordot(terms * left[:, None], levers, ((0, 1), (0, 1)), precision="highest")


class AdjustedPaths(NamedTuple):
    """From `adjust_on_measure`."""

    payoffs: Float[np.ndarray, "scenarios contracts"]
    adjustments: Float[np.ndarray, "scenarios adjustments"]
    """In the order of the terms' `names`."""
    influences: Float[np.ndarray, "scenarios adjustments"]
    shown: ShownPaths
    credit_slopes: tuple[Credit, Named]
    """And those in the spreads, each with the adjustments in front."""
    valuer: Valuer
    levers: Float[Array, "rows basis adjustments"]
    rules: ExerciseRule | None


def contracts_timeline(contracts: Sequence[Contract], step: float, credit: Credit) -> Timeline:
    """Exposure jumps at a payment, so the largest of those end intervals too."""
    for contract in (each for each in contracts if isinstance(each, Payoff)):
        raise InputError(
            f"The {contract} is a function of your own, whose value on later dates cannot be "
            "found. Remove it from the netting set."
        )
    paid, sizes = payment_sizes(contracts)
    if not len(paid):
        raise InputError("All the trades have expired, so nothing is at risk. Give a live one.")
    steps, dates = steps_to(paid.max(), step), distinct(paid)
    ranks = np.argsort(-np.bincount(places(dates, paid), sizes), kind="stable")
    cuts = distinct(dates[ranks[: _CUTS_A_STEP * len(steps)]], [0, paid.max()])
    apart = abs(steps[:, None] - cuts[None]).min(axis=1) > _NEAR * step + SAME_TIME
    return timeline(steps, distinct(cuts, steps[apart]), credit._jumps())


def adjust_on_measure(
    measure: RatesMeasure, contracts: Sequence[Contract], terms: XvaTerms, line: Timeline
) -> AdjustedPaths:
    """It cannot be traced, and JAX must be in float64."""
    paths, weights, claims = measure._paths, measure.fit.weights, claims_of(contracts)
    require_reach(paths.model, contracts)
    netted = NettedClaims(claims, ledger_of(contracts, line.dates, terms.margin_period))
    rules = claims.bermudans and exercise_rules(paths, claims.bermudans, weights)
    batches = _Batches(paths, weights, rules, netted := jax.device_put(netted))

    basis = _first_basis(batches.observed(0), netted)
    moments = _summed(batches.map(_moments, basis))
    valuer = Valuer(netted, terms, basis, _solved(moments, moments.paid[..., None])[..., 0])
    found = batches.map(_valued, valuer, places(line.dates, line.shown))
    payoffs, adjustments, shown = batches.joined([each[0] for each in found])
    to_coefficients, *credit_slopes = _summed([each[1] for each in found])
    levers, influences = _solved(moments, np.moveaxis(to_coefficients, 0, -1)), adjustments
    if len(levers):
        influences = adjustments + batches.joined(batches.map(_residuals, valuer, levers))
    return AdjustedPaths(
        payoffs, adjustments, influences, shown, tuple(credit_slopes), valuer, levers, rules
    )


def market_slopes(
    measure: RatesMeasure, found: AdjustedPaths, market: Market, inputs: int
) -> tuple[Float[np.ndarray, "1+adjustments inputs"], Float[np.ndarray, "1+adjustments quotes"]]:
    """Of the value and each adjustment, as `price_slopes` gives them: a reverse pass for each."""
    sums = np.column_stack([found.payoffs.sum(axis=1), found.influences])
    slopes = np.zeros((sums.shape[1], inputs)), np.zeros((sums.shape[1], len(measure.slack)))
    for at in np.flatnonzero(sums.any(axis=0)):
        claim = cast(RateClaims, _Influence(found.valuer, found.levers, np.eye(sums.shape[1])[at]))
        own = measure.fit, measure._paths, measure.slack, claim, found.rules
        valued = ValuedClaims(*own, jnp.asarray(sums[:, [at]]))
        slopes[0][[at]], slopes[1][[at]] = price_slopes(valued, market, inputs, total=True)
    return slopes


class _Influence(NamedTuple):
    """The value or one adjustment, as a claim on the measure."""

    valuer: Valuer
    levers: Float[Array, "rows basis adjustments"]
    chosen: Float[np.ndarray, " 1+adjustments"]

    @property
    def grids(self) -> list[GridBook]:
        return self.valuer.netted.grids

    def payoffs(self, seen: Sequence[Seen], rule: ExerciseRule | None) -> Float[Array, "1 paths"]:
        valuer, (value, chosen) = self.valuer, jnp.split(self.chosen[:, None], [1])
        observed = valuer.netted.observed(seen, rule)
        own = matmul(by_scenario(valuer.terms, valuer.marked(observed)), chosen)
        own += valuer.residuals(observed, matmul(self.levers, chosen))
        return own.T + value * observed.payoffs.sum(axis=0, keepdims=True)


class _Batches:
    """The paths are simulated once and kept, but for those beyond a limit of memory."""

    def __init__(
        self, paths: CurvePaths, weights: Array, rules: ExerciseRule | None, netted: NettedClaims
    ) -> None:
        ledger, self._netted, self._rules = netted.ledger, netted, jax.device_get(rules)
        each = PATHS * (5 * len(ledger.rows.view) + 2 * len(ledger.deflators))
        count = -(-paths.blocks // min(max(_BATCH_NUMBERS // each, 1), _MOST_BLOCKS))
        self._paths, self._size = paths, -(-paths.blocks // count)
        filled = np.pad(weights, (0, count * self._size * PATHS - len(weights)))
        self._weights = filled.reshape(count, self._size, PATHS)
        self._room, self._kept = _KEPT_NUMBERS // (each * self._size), dict[int, Observed]()

    def observed(self, batch: int) -> Observed:
        if batch in self._kept:
            return self._kept[batch]
        blocks = batch * self._size + np.arange(self._size)
        own = replace(self._paths, first=np.int32(blocks[0]), scenarios=self._size * PATHS)
        rules = jax.tree.map(lambda x: x[blocks.clip(max=len(x) - 1)], self._rules)
        found = _observe(own, rules, self._netted)
        if batch < self._room:
            self._kept[batch] = found
        return found

    def map(self, work: Callable[..., T], *shared: Any) -> list[T]:
        def one(batch: int) -> T:
            return jax.device_get(work(self.observed(batch), self._weights[batch], *shared))

        return list(in_threads(one, range(len(self._weights)), _THREADS))

    def joined(self, parts: list[T]) -> T:
        """A row a scenario."""

        def rows(*blocks: np.ndarray) -> np.ndarray:
            return np.concatenate([x for own in blocks for x in own])[: self._paths.scenarios]

        return jax.tree.map(rows, *parts)


def _summed(parts: list[T]) -> T:
    return jax.tree.map(lambda *each: sum(each), *parts)


def _over_blocks(sums: T) -> T:
    return jax.tree.map(partial(jnp.sum, axis=0), sums)


@eqx.filter_jit
def _observe(paths: CurvePaths, rules: ExerciseRule | None, netted: NettedClaims) -> Observed:
    return simulate(paths, netted.grids, lambda x, rule: netted.observed(x.seen, rule), rules)


@eqx.filter_jit
def _first_basis(seen: Observed, netted: NettedClaims) -> Basis:
    return basis_of(jax.tree.map(lambda x: x[0], seen), netted.ledger.rows)


@jax.jit
def _moments(seen: Observed, weights: Array, basis: Basis) -> Moments:
    return _over_blocks(for_each(partial(moments_of, basis=basis), seen, weights))


_solved = jax.jit(Moments.solve)


@eqx.filter_jit
def _valued(
    seen: Observed, weights: Array, valuer: Valuer, shown: Int[np.ndarray, " times"]
) -> tuple:
    """By path, the payoffs, adjustments and exposure; and the slopes of the adjustments' sums."""

    def block(seen: Observed, weights: Array) -> tuple:
        def sums(coefficients: Coefficients, credit: Credit, spreads: Named) -> tuple:
            marked = valuer._replace(coefficients=coefficients).marked(seen)
            own = by_scenario(valuer.terms._replace(credit=credit, spreads=spreads), marked)
            exposure = shown_paths(valuer.terms, marked, shown)
            return matmul(weights, own), (seen.payoffs.T, own, exposure)

        return jax.jacrev(sums, (0, 1, 2), has_aux=True)(valuer.coefficients, *valuer.terms[:2])

    slopes, by_path = for_each(block, seen, weights)
    return by_path, _over_blocks(slopes)


@eqx.filter_jit
def _residuals(seen: Observed, _: Array, valuer: Valuer, levers: Array) -> Array:
    return for_each(lambda own: valuer.residuals(own, levers), seen)
