"""Credit, debit and liquidity valuation adjustments of a netting set."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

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
from entrojax.contracts._legs import Leg, sound_legs
from entrojax.contracts._times import places
from entrojax.models.rational._model import RationalModel
from entrojax.pricing._credit import Credit
from entrojax.pricing._exposure import Draw, Timeline, middles, over_paths, timeline
from entrojax.pricing._netting import NettingSet, checked_legs, marks_of, netted, value_today

Timing = Literal["middle", "end"]

ADJUSTMENTS = ("cva", "dva", "lva", "collateralised_lva")
SPREADS = ("borrowing_spread", "lending_spread", "held_spread", "posted_spread")
_RULES = Rules(dict.fromkeys(SPREADS, DECIMAL))


class Adjustments(NamedTuple):
    """From `value_adjustments`, in the units of the notionals.

    Without collateral the netting set is worth value − cva + dva − lva. Fully collateralised it
    loses nothing on default, and is worth value − collateralised_lva.
    """

    value: Scalar
    """With neither default nor funding. It is exact."""
    cva: Scalar
    dva: Scalar
    lva: Scalar
    collateralised_lva: Scalar
    cva_std_error: Scalar
    dva_std_error: Scalar
    lva_std_error: Scalar
    collateralised_lva_std_error: Scalar


class XvaTerms(NamedTuple):
    """All that the adjustments depend on, but for the model."""

    book: NettingSet
    credit: Credit
    spreads: Named
    edges: Float[Array, " 1+intervals"]
    at: Int[np.ndarray, " intervals"]
    """The time that stands for each interval."""
    sound: Bool[Array, ""]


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
        scenarios: At least two. The memory needed hardly grows with them.
        step: The longest interval of default, in years. Every payment also ends one.
        timing: Where in its interval a default is valued. With "end", a swap's CVA is a strip of
            its swaptions, but is too low by a term of the order of `step`.
    """
    legs = checked_legs(model, legs)
    require_draws(key, scenarios=scenarios)
    if not isinstance(credit, Credit) or scenarios < 2:
        raise InputError("`credit` must be a Credit, and `scenarios` at least two.")
    given = borrowing_spread, lending_spread, held_spread, posted_spread
    line = timeline(legs, step, credit._jumps())
    terms = terms_of(model, legs, credit, dict(zip(SPREADS, given, strict=True)), line, timing)
    return adjustments_on(model, terms, key, int(scenarios))


def terms_of(
    model: RationalModel,
    legs: list[Leg],
    credit: Credit,
    spreads: Mapping[str, Reals],
    line: Timeline,
    timing: Timing = "middle",
) -> XvaTerms:
    require_choice("timing", timing, get_args(Timing))
    checked = _RULES.scalars("For many spreads use jax.vmap.", **spreads)
    at = places(line.times, middles(line.edges) if timing == "middle" else line.edges[1:])
    book = netted(legs, line.times, model._array(0).dtype)
    return XvaTerms(book, credit, checked, model._array(line.edges), at, sound_legs(legs))


def by_scenario(terms: XvaTerms, draw: Draw) -> Float[Array, "scenarios 4"]:
    """Each path's adjustments, in the order of `ADJUSTMENTS`."""
    chances, values = terms.credit._chances(terms.edges), draw.values[terms.at]
    sides = jnp.maximum(values, 0), jnp.maximum(-values, 0)
    defaults = lives = sides
    if draw.credit_factor is not None:
        # The kernel is c + loading c² A₀, and the density of default is its fall.
        tilt = terms.credit.loading * chances.survival[:, None] * draw.credit_factor[terms.at]
        defaults, lives = ([side * (1 + power * tilt) for side in sides] for power in (2, 1))
    owed, owing = (matmul(chances.years, side) for side in lives)
    borrowing, lending, held, posted = (terms.spreads[name] for name in SPREADS)
    losses = matmul(chances.loss, defaults[0]), matmul(chances.own_loss, defaults[1])
    funding = borrowing * owed - lending * owing, held * owed - posted * owing
    return jnp.stack([*losses, *funding], axis=1).astype(values.dtype)


@eqx.filter_jit
def adjustments_on(
    model: RationalModel, terms: XvaTerms, key: PRNGKeyArray, scenarios: int
) -> Adjustments:
    paths = over_paths(
        lambda draw: by_scenario(terms, draw),
        model,
        terms.book,
        terms.credit.driver,
        key,
        scenarios,
    )
    errors = deviation(paths.var(axis=0, ddof=1) / scenarios)
    value = value_today(marks_of(model, terms.book))
    valid = terms.sound & terms.credit._valid() & model._valid() & _RULES.hold(terms.spreads)
    return Adjustments(
        *nan_unless(valid, jnp.concatenate([value[None], paths.mean(axis=0), errors]))
    )
