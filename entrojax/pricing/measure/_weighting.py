"""From a setting to its measure: scaled, simulated, and weighted exactly or closely."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from entrojax._errors import EntrojaxError, FewScenariosWarning, InputError
from entrojax._numerics import Reals, concrete, require
from entrojax.core import Fit, Status, calibrate, failure, warn_if_few
from entrojax.pricing._quote_fit import (
    Attempt,
    ByProblem,
    Chosen,
    Slack,
    fit_guides,
    fit_quotes,
    why_not_fitted,
)
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.pricing.measure._paths import CurvePaths
from entrojax.pricing.measure._setting import LARGEST_VOL, Columns, Setting, columns_of

_EXACT_STEPS, _MOST_STEPS = 30, 500
_STRAINED = 0.05  # An exact fit that leaves a smaller share of the scenarios is not worth having.
_LOOSEN = "remove them, let them be missed with `noise`, or raise `scenarios`"
_NO_CURVE = (
    "No weights on these scenarios reprice today's curve. Raise `scenarios`; and if the model is "
    "your own, check that each bond over the numeraire is a martingale."
)


def fit_measure(
    setting: Setting, labels: Sequence[str], gamma: Reals, *, loosen: bool, throw: bool = True
) -> RatesMeasure:
    """`labels` are of the quotes that are not guides."""
    vol, vega = setting.vols()
    if throw:
        fault = "imply a normal volatility of over 1,000 bp"
        require(vol < LARGEST_VOL, fault, "Check their units.", "quotes", price=setting.bid)
    paths = replace(setting.paths, knots=setting.knots())
    columns = columns_of(paths, setting.instruments)
    guides = [f"guide {at}" for at in range(len(vol) - len(labels))]
    names = [*labels, *guides, *setting.instruments.martingales.labels]

    def solved(slack: np.ndarray) -> RatesMeasure:
        def solve(_: Chosen, factor: float, __: object) -> tuple[RatesMeasure, np.ndarray]:
            measure = weighed(replace(setting, looseness=jnp.asarray(factor, vol.dtype)), slack)
            kept = (
                _effective(measure) / paths.scenarios if measure.fit.status == Status.SOLVED else 0
            )
            return measure, np.array([kept])

        one = np.ones(1, bool)
        return fit_guides(solve, one, one) if guides else weighed(setting, slack)

    def weighed(setting: Setting, slack: np.ndarray) -> RatesMeasure:
        steps = _EXACT_STEPS if may_loosen and not slack.any() else _MOST_STEPS
        return _weighed(setting, paths, columns, slack, gamma, names, steps)

    seen = all(concrete(each) is not None for each in (columns.payoffs[:1], vega, gamma))
    may_loosen = seen and loosen and len(labels) > 1
    exact = solved(np.zeros(len(labels)))
    if not seen:
        return exact
    try:
        measure = _closely(exact, solved, np.asarray(concrete(vega)), labels, may_loosen)
    except EntrojaxError:
        if throw and concrete(exact.fit.status) != Status.SOLVED:
            raise
        measure = exact
    weights = np.asarray(concrete(columns.prior))
    warn_if_few(weights.sum() ** 2 / (weights**2).sum(), _effective(measure))
    return measure


def exact_measure(setting: Setting, quotes: int, gamma: Reals) -> RatesMeasure:
    """The programs of `fit_measure` without its checks and second tries, for a rehearsal."""
    paths = replace(setting.paths, knots=setting.knots())
    columns = columns_of(paths, setting.instruments)
    return _weighed(setting, paths, columns, np.zeros(quotes), gamma, None, _MOST_STEPS)


def refit(measure: RatesMeasure, setting: Setting, gamma: Reals) -> RatesMeasure:
    """To a market that has moved a little. The slack stays, so that prices move smoothly."""
    paths = replace(setting.paths, knots=setting.knots())
    columns = columns_of(paths, setting.instruments)
    return _weighed(setting, paths, columns, measure.slack, gamma, measure.fit._labels, _MOST_STEPS)


def _weighed(
    setting: Setting,
    paths: CurvePaths,
    columns: Columns,
    slack: ArrayLike,
    gamma: Reals,
    names: Sequence[str] | None,
    steps: int,
) -> RatesMeasure:
    (payoffs, prior, unconstrained), more = columns, jnp.asarray(slack, columns.prior.dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FewScenariosWarning)  # This fit may not be the last.
        fit = calibrate(
            payoffs,
            setting.quotes(more),
            prior,
            gamma=gamma,
            throw=False,
            max_steps=steps,
            labels=names,
        )
    return RatesMeasure(replace(fit, _group=paths.group), more, setting, paths, unconstrained)


def _closely(
    exact: RatesMeasure,
    solved: Callable[[np.ndarray], RatesMeasure],
    vega: np.ndarray,
    labels: Sequence[str],
    may_loosen: bool,
) -> RatesMeasure:
    """The exact fit if it will do, and otherwise one within what two markets may disagree by.

    Less noise than that would bring the misses little closer, and cost most of the scenarios.
    """
    hard, vega = np.asarray(concrete(exact._setting.noise))[: len(labels)] == 0, vega[: len(labels)]

    def attempt(_: Chosen, slack: ByProblem, before: RatesMeasure | None) -> Attempt[RatesMeasure]:
        measure = exact if before is None else solved(slack[0] * hard * (vega > 0))
        status, misses = (
            np.asarray(concrete(x)) for x in (measure.fit.status, measure.fit.residuals)
        )
        if may_loosen and before is None and _effective(exact) < _STRAINED * exact._paths.scenarios:
            status = np.asarray(Status.STALLED)
        misses = np.where(hard, misses[: len(hard)], 0)
        return Attempt(measure, status[None], misses[None], lambda _: measure.fit)

    def explain(fit: Fit, _: list[int]) -> EntrojaxError:
        if concrete(fit.status) == Status.INVALID_INPUT:
            return InputError(f"{fit.message} Check the quotes, the curve and the model.")
        names = [*labels, *[""] * (len(fit.arbitrage) - len(labels))]
        return failure(fit.status, why_not_fitted(fit, names, _LOOSEN) or _NO_CURVE, fit)

    units, widely = np.where(vega > 0, vega, np.inf)[None], np.ones((1, len(labels)), bool)
    slack = Slack(None if may_loosen else 0.0, units, widely, [labels])
    return fit_quotes(attempt, np.ones(1, bool), slack, _LOOSEN, explain)[0]


def _effective(measure: RatesMeasure) -> float:
    return float(np.asarray(concrete(measure.fit.effective_scenarios)))
