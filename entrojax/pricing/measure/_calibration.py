"""The entry point of the measure of rates."""

import warnings
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from entrojax._errors import InputError, LoosenedQuotesWarning, listing
from entrojax._numerics import (
    Reals,
    as_floats,
    concrete,
    require_draws,
    require_room,
    require_whole,
)
from entrojax.contracts._book import as_contracts
from entrojax.contracts._contract import Contract
from entrojax.contracts._flows import Pays
from entrojax.core import Quotes, QuotesLike
from entrojax.models._curve_generator import CurveGenerator, Curves
from entrojax.pricing.measure._claims import require_reach
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.pricing.measure._paths import FEWEST_SCENARIOS, KNOTS, CurvePaths, largest_group
from entrojax.pricing.measure._setting import Setting, instruments_of
from entrojax.pricing.measure._weighting import fit_measure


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
    bounds, shape = isinstance(quotes, Quotes), (len(quoted),)
    given = quotes if isinstance(quotes, Quotes) else Quotes(quotes, quotes)
    sides = as_floats(quotes=given.bid, ask=given.ask, noise=given.noise)
    # One number may serve for all the bids, but one price for several instruments is a slip.
    allowed = (shape, ()) if bounds or shape == (1,) else (shape,)
    if any(side.shape not in allowed for side in sides[: 3 if bounds else 1]):
        raise InputError(
            f"`quotes` must have one entry for each of the {len(quoted)} instruments, but has "
            f"shape {sides[0].shape}. For many dates use jax.vmap."
        )
    bid, ask, noise = (jnp.broadcast_to(side.astype(paths.knots.dtype), shape) for side in sides)
    instruments = instruments_of(quoted, gains=martingale, rolls=paths.model._rolls)
    require_room(paths.scenarios, 3 * (len(quoted) + len(instruments.martingales.noise)) + 32)
    return Setting(paths, instruments, bid, ask, noise, bool(scale))
