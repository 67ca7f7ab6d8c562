"""A ledger in one block of paths: what each view knows, and what open options go on to pay."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from entrojax.contracts._steps import above
from entrojax.pricing.measure._claims import RateClaims
from entrojax.pricing.measure._exercise import ExerciseRule, chances_taken
from entrojax.pricing.measure._grid import GridBook, Seen
from entrojax.pricing.netting._ledger import EventKind, ViewLedger

ByRow = Float[Array, "rows paths"]


class SeenViews(NamedTuple):
    """Amounts are deflated."""

    payoffs: Float[Array, "contracts paths"]
    """As the measure prices them."""
    settled: Float[Array, "views paths"]
    """The value of all but the open options."""
    deflators: Float[Array, "views paths"]
    gaps: Float[Array, "3 rows paths"]
    """The forward rates of each row's first, middle and last options, less their strikes."""
    units: ByRow
    """An annuity over its value today; and zero once a Bermudan has been exercised."""
    paid: ByRow
    """What the open options turn out to pay."""


class NettedClaims(NamedTuple):
    claims: RateClaims
    ledger: ViewLedger

    @property
    def grids(self) -> list[GridBook]:
        return [self.ledger.rates, self.ledger.legs, *self.claims.grids]

    def observed(self, seen: Sequence[Seen], rule: ExerciseRule | None) -> SeenViews:
        (rates, legs, *own), ledger = seen, self.ledger
        events, rows = jax.tree.map(jnp.asarray, (ledger.events, ledger.rows))
        gap = rates.rate(events.rate) - rates.rate(events.less) - events.strike[:, None]
        gap, kind = events.sign[:, None] * gap, events.outcome[:, None]
        outcomes = jnp.where(kind == EventKind.POSITIVE_PART, jnp.maximum(gap, 0), gap)
        outcomes = jnp.where(kind >= EventKind.ABOVE, above(gap), outcomes)
        if self.claims.bermudans is not None and rule is not None:
            taken = chances_taken(own[1], self.claims.bermudans, rule)
            outcomes = outcomes.at[ledger.chosen].set(taken)

        held = (outcomes * outcomes[events.gate])[ledger.leg_events]
        held *= legs.leg(jnp.arange(len(held)))
        settled = jax.ops.segment_sum(
            held, ledger.leg_views, len(ledger.deflators), indices_are_sorted=True
        )

        enters = kind >= EventKind.EXERCISED
        pays = events.size[:, None] * rates.leg(events.annuity) * jnp.where(enters, gap, 1)
        sums = _sums_before(jnp.stack([outcomes * pays, outcomes * enters], axis=1))
        first, start, stop = rows.events.T
        units = rates.leg(rows.annuity) / rates.today[rows.annuity][:, None]
        units *= jnp.maximum(1 - (sums[start, 1] - sums[first, 1]), 0)
        plus, minus = rates.rate(rows.rates.T)
        gaps = plus - minus - events.strike[start][None, :, None]
        payoffs, paid = self.claims.payoffs(own, rule), sums[stop, 0] - sums[start, 0]
        return SeenViews(payoffs, settled, rates.leg(ledger.deflators), gaps, units, paid)


def _sums_before(terms: Float[Array, "events 2 paths"]) -> Float[Array, "events+1 2 paths"]:
    total, sums = lax.scan(lambda so_far, x: (so_far + x, so_far), jnp.zeros_like(terms[0]), terms)
    return jnp.concatenate([sums, total[None]])
