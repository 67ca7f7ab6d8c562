"""Credit, debit and liquidity valuation adjustments of a netting set."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import (
    DECIMAL,
    Named,
    Reals,
    Rules,
    Scalar,
    deviation,
    matmul,
    nan_unless,
    require_choice,
    require_draws,
)
from entrojax.contracts._legs import Leg
from entrojax.contracts._times import places
from entrojax.models.rational._model import RationalModel
from entrojax.pricing._collateral import ByDate, Collateral
from entrojax.pricing._credit import Credit
from entrojax.pricing._exposure import DatedLegs, Draw, dated_legs, legs_timeline, over_paths
from entrojax.pricing._netting import checked_legs, value_today
from entrojax.pricing._timeline import Marked, ShownPaths, Timeline

Timing = Literal["middle", "end"]

ADJUSTMENTS = ("cva", "dva", "lva", "collateralised_lva")
AGREED = ("agreed_cva", "agreed_dva", "agreed_lva")
"""Under an agreement on collateral."""
SPREADS = ("borrowing_spread", "lending_spread", "held_spread", "posted_spread")
_RULES = Rules(dict.fromkeys(SPREADS, DECIMAL))


class Adjustments(NamedTuple):
    """From `value_adjustments`, in the units of the notionals.

    With no collateral, or with the agreement that was given, the netting set is worth
    value − cva + dva − lva. Fully collateralised it loses nothing on default, and is worth
    value − collateralised_lva.
    """

    value: Scalar
    """With neither default nor funding. It is exact."""
    cva: Scalar
    """The price of our loss if the counterparty defaults first."""
    dva: Scalar
    """The price of its loss if we default first."""
    lva: Scalar
    """The cost of funding; negative if funding earns more than it costs."""
    collateralised_lva: Scalar
    """That cost under full collateral."""
    cva_std_error: Scalar
    """The sampling error of `cva`."""
    dva_std_error: Scalar
    """The sampling error of `dva`."""
    lva_std_error: Scalar
    """The sampling error of `lva`."""
    collateralised_lva_std_error: Scalar
    """The sampling error of `collateralised_lva`."""


class XvaTerms(NamedTuple):
    """All that the adjustments depend on, but for the netting set's value along the paths."""

    credit: Credit
    spreads: Named
    collateral: Collateral | None
    edges: Float[np.ndarray, " 1+intervals"]
    at: Int[np.ndarray, " intervals"]
    """The date that stands for each interval."""

    @property
    def names(self) -> tuple[str, ...]:
        return ADJUSTMENTS + AGREED * (self.collateral is not None)

    @property
    def margin_period(self) -> float:
        return 0.0 if self.collateral is None else self.collateral.margin_period


def value_adjustments(
    model: RationalModel,
    legs: Sequence[Leg],
    credit: Credit,
    key: PRNGKeyArray,
    *,
    borrowing_spread: Reals = 0.0,
    lending_spread: Reals = 0.0,
    held_spread: Reals = 0.0,
    posted_spread: Reals = 0.0,
    collateral: Collateral | None = None,
    scenarios: int = 100_000,
    step: float = 0.25,
    timing: Timing = "middle",
) -> Adjustments:
    """CVA, DVA and LVA by simulation, differentiable in the curves and in every parameter.

    A bad value raises an `InputError`; under `jit` or `vmap` it gives NaN.

    Args:
        model: It must cover the last payment.
        legs: One netting set.
        credit: Of both parties.
        key: One key gives one answer.
        borrowing_spread: Over OIS, that we pay to fund a positive value.
        lending_spread: That we earn on a negative one.
        held_spread: That we pay on collateral that we hold.
        posted_spread: That we earn on collateral that we have posted.
        collateral: The agreement that the CVA, DVA and LVA are under; by default none.
        scenarios: At least two. The memory needed hardly grows with them.
        step: The longest interval of default, in years. Every payment also ends one.
        timing: Where in its interval a default is valued. With "end", a swap's CVA is a strip of
            its swaptions, but is too low by a term of the order of `step`.
    """
    legs = checked_legs(model, legs)
    require_draws(key, scenarios=scenarios)
    if not isinstance(credit, Credit) or scenarios < 2:
        raise InputError("`credit` must be a Credit, and `scenarios` at least two.")
    if not isinstance(collateral, Collateral | None):
        raise InputError("`collateral` must be a Collateral, or None.")
    require_choice("timing", timing, get_args(Timing))
    given = borrowing_spread, lending_spread, held_spread, posted_spread
    line = legs_timeline(legs, step, credit._jumps(), at_end=timing == "end")
    terms = terms_of(credit, dict(zip(SPREADS, given, strict=True)), collateral, line)
    dated = dated_legs(model, legs, line, terms.margin_period)
    (value, *means), errors = adjustments_on(model, dated, terms, key, int(scenarios))
    rows = [4, 5, 6, 3] if collateral else [0, 1, 2, 3]
    return Adjustments(value, *(means[at] for at in rows), *(errors[at] for at in rows))


def terms_of(
    credit: Credit, spreads: Mapping[str, Reals], collateral: Collateral | None, line: Timeline
) -> XvaTerms:
    checked = _RULES.scalars("For many spreads use jax.vmap.", **spreads)
    return XvaTerms(credit, checked, collateral, line.edges, places(line.dates, line.valued))


def shown_paths(terms: XvaTerms, marked: Marked, shown: Int[np.ndarray, " times"]) -> ShownPaths:
    values = marked.values / marked.deflators
    left = terms.collateral and terms.collateral._uncovered(values, marked.called)
    return jax.tree.map(lambda x: x[shown].T, ShownPaths(values, marked.deflators, left))


def by_scenario(terms: XvaTerms, marked: Marked) -> Float[Array, "scenarios adjustments"]:
    """Each path's, in the order of the terms' `names`."""
    values, deflators, called, credit_factor = marked
    chances, tilt = terms.credit._chances(jnp.asarray(terms.edges, values.dtype)), 0
    if credit_factor is not None:
        # The kernel is c + loading c² A₀, and the density of default is its fall.
        tilt = terms.credit.loading * chances.survival[:, None] * credit_factor[terms.at]
    borrowing, lending, held, posted = (terms.spreads[name] for name in SPREADS)

    def sides(amounts: ByDate, power: int) -> list[Array]:
        return [jnp.maximum(sign * amounts[terms.at], 0) * (1 + power * tilt) for sign in (1, -1)]

    def losses(amounts: ByDate) -> list[Array]:
        return list(map(matmul, (chances.loss, chances.own_loss), sides(amounts, 2)))

    def funding(amounts: ByDate, paid: Scalar, earned: Scalar) -> Array:
        owed, owing = (matmul(chances.years, side) for side in sides(amounts, 1))
        return paid * owed - earned * owing

    found = [*losses(values), funding(values, borrowing, lending), funding(values, held, posted)]
    if terms.collateral is not None:
        # Calls lag only once a party has failed, so funding knows no margin period.
        at_default, funded = (
            deflators * terms.collateral._uncovered(values / deflators, x) for x in (called, None)
        )
        cost = funding(funded, borrowing, lending) + funding(values - funded, held, posted)
        found += [*losses(at_default), cost]
    return jnp.stack(found, axis=1).astype(values.dtype)


@eqx.filter_jit
def adjustments_on(
    model: RationalModel, legs: DatedLegs, terms: XvaTerms, key: PRNGKeyArray, scenarios: int
) -> tuple[Float[Array, " 1+adjustments"], Float[Array, " adjustments"]]:
    """The value and the adjustments, and the errors of those."""

    def summary(draw: Draw) -> Array:
        return by_scenario(terms, draw.marked)

    paths = over_paths(summary, model, legs, terms.credit.driver, key, scenarios)
    means = jnp.append(value_today(model, legs.book), paths.mean(axis=0))
    valid = legs.sound & terms.credit._valid() & model._valid() & _RULES.hold(terms.spreads)
    valid &= terms.collateral is None or terms.collateral._valid()
    errors = deviation(paths.var(axis=0, ddof=1) / scenarios)
    return nan_unless(valid, means), nan_unless(valid, errors)
