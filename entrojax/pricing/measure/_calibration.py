"""The entry point of the measure of rates."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from entrojax._errors import (
    EntrojaxError,
    FewScenariosWarning,
    InputError,
    LoosenedQuotesWarning,
    listing,
)
from entrojax._numerics import (
    Reals,
    as_floats,
    concrete,
    require,
    require_draws,
    require_room,
    require_whole,
)
from entrojax.contracts._book import as_contracts
from entrojax.contracts._contract import Contract
from entrojax.contracts._flows import Pays
from entrojax.core import Fit, Quotes, QuotesLike, Status, calibrate, failure, warn_if_few
from entrojax.models._curve_generator import CurveGenerator, Curves
from entrojax.pricing._quote_fit import (
    Attempt,
    ByProblem,
    Chosen,
    Slack,
    fit_quotes,
    why_not_fitted,
)
from entrojax.pricing.measure._claims import require_reach
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.pricing.measure._paths import FEWEST_SCENARIOS, KNOTS, CurvePaths, largest_group
from entrojax.pricing.measure._setting import LARGEST_VOL, Setting, columns_of, instruments_of

_EXACT_STEPS = 30
_STRAINED = 0.05  # An exact fit that leaves a smaller share of the scenarios is not worth having.
_LOOSEN = "remove them, let them be missed with `noise`, or raise `scenarios`"
_NO_CURVE = (
    "No weights on these scenarios reprice today's curve. Raise `scenarios`; and if the model is "
    "your own, check that each bond over the numeraire is a martingale."
)


def calibrate_rates(
    model: CurveGenerator,
    instruments: Sequence[Contract],
    quotes: QuotesLike,
    key: PRNGKeyArray,
    scenarios: int = 100_000,
    *,
    gamma: Reals = 0.0,
    scale: bool = True,
    martingale: bool = True,
    loosen: bool = True,
    throw: bool = True,
) -> RatesMeasure:
    """One measure that reprices today's curve, caps and swaptions, and so marks any other trade.

    The model's volatility is scaled smoothly towards the quotes, and then its scenarios are
    reweighted. This and the result's methods compose with `jit`, `vmap` and `grad`, in the curve,
    the quotes, strikes, notionals and the model's parameters.

    Args:
        model: Such as `HistoricalCurves` or `HullWhite`. It holds today's curves.
        instruments: The quoted contracts; any but Bermudans. With none, the model stands alone.
        quotes: Their prices, (instruments,), in the units of their notionals; or `Quotes` for bids,
            asks and noise.
        key: From `jax.random.key`.
        scenarios: At least 1,000. It cannot be traced.
        gamma: The Cressie–Read exponent, as in `calibrate`.
        scale: Whether to scale the volatility first. Without that, far fewer scenarios count.
        martingale: Whether the gains of rules for trading swaps are quoted at zero. Without them,
            Bermudans and other trades that depend on the path are wrong.
        loosen: Whether quotes that contradict each other may be missed, by up to 10 bp of
            normal volatility. That needs their values, so under `jit` or `vmap` it is not done:
            give `Quotes` some noise there.
        throw: Whether a failure raises. Under `jit` or `vmap` it never does: read `fit.status`.

    Raises:
        InputError: An argument is wrong.
        InfeasibleError: The quotes hold an arbitrage, or are beyond the scenarios' reach.
        StalledError: The solver reached no verdict.

    Warns:
        LoosenedQuotesWarning: The fit is close and not exact. `misses` says by how much.
    """
    if not isinstance(model, CurveGenerator):
        raise InputError(
            f"`model` is a {type(model).__name__}, but must generate whole curves, as HullWhite, "
            "HistoricalCurves and other CurveGenerators do."
        )
    quoted = as_contracts("instruments", instruments)
    paths = paths_of(model, model._curves(), key, scenarios)
    setting = setting_of(paths, quoted, quotes, scale=scale, martingale=martingale)
    labels = [f"instrument {at} (the {each})" for at, each in enumerate(quoted)]
    measure = fit_measure(setting, labels, gamma, loosen=loosen, throw=throw)
    if (slack := concrete(measure.slack)) is not None and slack.any():
        misses = 1e4 * np.nan_to_num(np.asarray(concrete(measure.misses)))
        worst = [f"{labels[at]} {misses[at]:+.2g}" for at in np.argsort(-abs(misses))[:3]]
        warnings.warn(
            "No exact fit to all the quotes was found, so they are fitted closely instead. The "
            f"largest misses, in bp of normal volatility: {listing(worst)}. Pass loosen=False to "
            "insist on an exact fit.",
            LoosenedQuotesWarning,
            stacklevel=2,
        )
    return measure


def paths_of(
    model: CurveGenerator, curves: Curves, key: PRNGKeyArray, scenarios: int
) -> CurvePaths:
    require_draws(key)
    require_whole("scenarios", scenarios, FEWEST_SCENARIOS)
    knots = jnp.zeros(KNOTS, curves[0]._dtype)
    return CurvePaths(
        model, curves, knots, key, np.int32(0), int(scenarios), largest_group(scenarios)
    )


def setting_of(
    paths: CurvePaths,
    quoted: Sequence[Contract],
    quotes: QuotesLike,
    *,
    scale: bool = True,
    martingale: bool = True,
) -> Setting:
    for each in quoted:
        if any(flow.pays is Pays.EXERCISE for flow in each._flows):
            raise InputError(
                f"The {each} cannot be a quote, as its exercise depends on the weights. Remove it."
            )
    require_reach(paths.model, quoted)
    given = (quotes.bid, quotes.ask, quotes.noise) if isinstance(quotes, Quotes) else (quotes,) * 2
    sides, shape = (
        as_floats(**dict(zip(("bid", "ask", "noise"), (*given, 0.0), strict=False))),
        (len(quoted),),
    )
    loose = isinstance(quotes, Quotes) or shape == (1,)
    if any(side.shape != shape and (side.ndim or not loose) for side in sides[: len(given)]):
        raise InputError(
            f"`quotes` must have one entry for each of the {len(quoted)} instruments, but has "
            f"shape {sides[0].shape}. For many dates use jax.vmap."
        )
    bid, ask, noise = (jnp.broadcast_to(side.astype(paths.knots.dtype), shape) for side in sides)
    instruments = instruments_of(quoted, gains=martingale, rolls=paths.model._rolls)
    require_room(paths.scenarios, 3 * (len(quoted) + len(instruments.martingales.noise)) + 32)
    return Setting(paths, instruments, bid, ask, noise, bool(scale))


def fit_measure(
    setting: Setting, labels: Sequence[str], gamma: Reals, *, loosen: bool, throw: bool = True
) -> RatesMeasure:
    vol, vega = setting.vols()
    if throw:
        fault, remedy = (
            "imply a normal volatility of over 1,000 bp",
            "Give prices, not percentages.",
        )
        require(vol < LARGEST_VOL, fault, remedy, "quotes", price=setting.bid)
    paths = replace(setting.paths, knots=setting.knots())
    payoffs, prior, unconstrained = columns_of(paths, setting.instruments)
    names = [*labels, *setting.instruments.martingales.labels]

    def solved(slack: np.ndarray) -> RatesMeasure:
        more, steps = (
            jnp.asarray(slack, payoffs.dtype),
            _EXACT_STEPS if may_loosen and not slack.any() else 500,
        )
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

    seen = all(concrete(each) is not None for each in (payoffs[:1], vega, gamma))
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
    weights = np.asarray(concrete(prior))
    warn_if_few(weights.sum() ** 2 / (weights**2).sum(), _effective(measure))
    return measure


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
    hard = np.asarray(concrete(exact._setting.noise)) == 0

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
