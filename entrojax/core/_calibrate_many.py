"""The engine's entry point for many dates."""

import warnings
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from entrojax._errors import FailedDatesWarning, listing
from entrojax._numerics import Reals, concrete
from entrojax.core._dates import slots_of
from entrojax.core._explain import (
    failure,
    fewest_reliable,
    may_have_underflowed,
    prior_scenarios,
    warn_if_few,
    warn_if_underflowed,
    weight_on_brink,
)
from entrojax.core._fits import Fits
from entrojax.core._implicit import solve_dates
from entrojax.core._inputs import build_problem, build_settings, prior_as_given
from entrojax.core._labels import build_labels, date_labels, require_same_dates, row_labels
from entrojax.core._problem import Optima, Problem, Settings, Status, optima_layout
from entrojax.core._quotes import QuotesLike
from entrojax.core._shards import WHOLE


def calibrate_many(
    payoffs: Reals,
    quotes: QuotesLike,
    prior: Reals | None = None,
    *,
    log_prior: Reals | None = None,
    gamma: Reals = 0.0,
    throw: bool | None = None,
    tolerance: float | None = None,
    max_steps: int = 500,
    labels: Sequence[str] | None = None,
) -> Fits:
    """Calibrate one grid of scenarios to the quotes of many dates, in bounded memory.

    Each date gets the answer that `calibrate` would give it, to within the tolerance, whatever
    becomes of the others. The result is differentiable like `calibrate`'s.

    Args:
        payoffs: Discounted payoffs, (scenarios, instruments), the same on every date.
        quotes: Exact prices, (dates, instruments); or `Quotes`, whose fields each have that shape,
            or are (instruments,) or scalar. It is fastest if neighbouring dates are alike.
        prior: (scenarios,); or (dates, scenarios), for a prior on each date.
        log_prior: Likewise.
        gamma: The Cressie–Read exponent, as in `calibrate`: one number for all dates.
        throw: What a failed date does outside `jit` and `vmap`, beyond its status and NaN prices:
            by default it warns, with True it raises, and with False it does neither.
        tolerance: The largest repricing error, relative to each payoff's scale, as in `calibrate`.
        max_steps: A date stalls after this many steps.
        labels: Names of the instruments, for messages; by default a DataFrame's columns.

    Raises:
        InputError: A shape, type or size is wrong; or, with `throw`, a value is invalid.
        InfeasibleError: With `throw`, no weights reprice some date's quotes.
        StalledError: With `throw`, the solver reached no verdict on some date.

    Warns:
        FailedDatesWarning: By default, some dates are not solved.
        FewScenariosWarning: Few effective scenarios are left on some date.
    """
    problem = build_problem(payoffs, quotes, prior, gamma, log_prior=log_prior, many=True)
    settings = build_settings(problem, "auto", tolerance, max_steps, None)
    names = build_labels(labels, payoffs, quotes, problem.payoffs.shape[1])
    given, dates = prior_as_given(prior, log_prior), date_labels(quotes)
    require_same_dates(*given, dates)
    rows = row_labels(payoffs, *given)
    optima, before, after = _solve(problem, settings)
    fits = Fits(_problem=problem, _solution=optima, _labels=names, _rows=rows, _dates=dates)

    status = concrete(optima.status)
    if status is None:
        return fits
    failed = np.flatnonzero(status != Status.SOLVED).tolist()
    if failed and throw is not False:
        first = fits[failed[0]]
        message = (
            f"{len(failed):,} of {len(status):,} dates failed, and their prices are NaN: "
            f"{listing([str(date) for date in failed])}, counting from 0. "
            f"On date {failed[0]}: {first.message}"
        )
        used = np.asarray(concrete(optima.slot)).max() + 1
        if first.status == Status.STALLED and used >= slots_of(problem):
            message += " Or pass fewer dates at once: not all their extreme weights could be kept."
        if throw:
            raise failure(first.status, message, fits)
        warnings.warn(message, FailedDatesWarning, stacklevel=2)
    if len(failed) < len(status):
        left = np.where(status == Status.SOLVED, np.asarray(concrete(after)), np.inf)
        before = np.asarray(concrete(before))
        worst = int(np.argmin(left / [*map(fewest_reliable, before)]))
        warn_if_few(before[worst], left[worst], f" on date {worst}")
        if concrete(may_have_underflowed(problem)).any():  # pyright: ignore[reportOptionalMemberAccess]
            warn_if_underflowed(np.nanmax(np.asarray(concrete(fits._derive(weight_on_brink)))))
    return fits


@jax.jit
def _solve(problem: Problem, settings: Settings) -> tuple[Optima, Array, Array]:
    """The optima, and the effective scenarios before and after them."""

    def own_dates(problem: Problem, settings: Settings) -> tuple[Optima, Array, Array]:
        optima, effective = solve_dates(problem, settings)
        before = jnp.broadcast_to(prior_scenarios(problem), effective.shape)
        dates, before, effective = problem.shards.all_dates((optima.by_date, before, effective))
        return optima.on(dates), before, effective

    result = optima_layout(problem.shards, WHOLE), WHOLE, WHOLE
    return problem.shards.run(own_dates, (problem, settings), (problem.layout, WHOLE), result)
