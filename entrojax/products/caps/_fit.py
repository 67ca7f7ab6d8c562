"""Calibrating to cap quotes, which real screens give with small contradictions.

Noise and misses are normal volatilities, as decimals.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import (
    CalibrationError,
    EntrojaxError,
    InfeasibleError,
    InputError,
    StalledError,
    listing,
)
from entrojax.core import Fit, Quotes, Status, calibrate, essential_legs, unpack
from entrojax.products.caps._checks import curve_fault
from entrojax.products.caps._formulation import Method
from entrojax.products.caps._market import Caps, contains
from entrojax.products.shared._allowance import NOISE_PER_ALLOWANCE, allowed_miss

PerQuote = Float[np.ndarray, " quotes"]

_EXACT_STEPS = 100
_LOOSEN = "remove them, let them be missed with `noise` (try 1bp), or raise `scenarios`"


def fit_quotes(
    payoffs: Float[Array, "scenarios instruments"],
    targets: Float[Array, " instruments"],
    prior: Float[Array, " scenarios"],
    *,
    quoted: Caps,
    vega: PerQuote,
    noise: float | None,
    method: Method,
    curve_noise: Float[np.ndarray, " fras"],
    labels: Sequence[str],
) -> tuple[Fit, PerQuote]:
    """The fit, and the noise that it gave each quote. The quotes are the last instruments.

    With no `noise` the fit is exact if it can be, and otherwise within a small allowance.
    """
    first = len(targets) - len(labels)

    def attempt(noise: PerQuote, **options: Any) -> Fit:
        quotes = Quotes(targets, targets, np.concatenate([curve_noise, noise * vega]))
        return calibrate(payoffs, quotes, prior, gamma=method.gamma, throw=False, **options)

    given = np.full(len(labels), noise or 0.0)
    may_loosen = noise is None and len(labels) > 1
    fit = attempt(given, max_steps=_EXACT_STEPS) if may_loosen else attempt(given)
    if fit.status == Status.SOLVED:
        return fit, given
    if may_loosen and fit.status != Status.INVALID_INPUT:
        allowance = _allowance(quoted)
        loose = attempt(NOISE_PER_ALLOWANCE * allowance)
        if loose.status == Status.SOLVED:
            misses = np.asarray(loose.residuals)[first:] / vega
            if (abs(misses) <= allowance).all():
                return loose, NOISE_PER_ALLOWANCE * allowance
            raise _missed(fit, misses, allowance, labels)
        if loose.status == Status.INFEASIBLE:  # A noisy quote cannot be at fault, so the curve is.
            fit = loose
    raise _failure(fit, method, labels)


def _allowance(quoted: Caps) -> PerQuote:
    within = contains(quoted.holds)
    return allowed_miss(quoted.relative & (within & within.T)[:, ~quoted.relative].any(axis=1))


def _missed(
    fit: Fit, misses: PerQuote, allowance: PerQuote, labels: Sequence[str]
) -> CalibrationError:
    excess = abs(misses) / allowance
    worst = [
        f"{labels[j]} by {abs(misses[j]) * 1e4:,.1f} bp"
        for j in np.argsort(-excess).tolist()
        if excess[j] > max(1, excess.max() / 4)
    ]
    return (InfeasibleError if fit.status == Status.INFEASIBLE else StalledError)(
        "The quotes contradict each other, or are together beyond the reach of the scenarios. The "
        f"nearest fit misses the normal volatility of {listing(worst, '; ')}. Check these and "
        f"their neighbours; then {_LOOSEN}.",
        fit,
    )


def _failure(fit: Fit, method: Method, labels: Sequence[str]) -> EntrojaxError:
    if fit.status == Status.INVALID_INPUT:
        return InputError(
            "The paths overflow, as the volatility is absurdly high. Check the units of the quotes "
            "and of the history."
        )
    if fit.status == Status.STALLED:
        quotes = f"; or look for quotes far from the money or their neighbours, and {_LOOSEN}"
        return StalledError(
            f"The solver stalled after {fit.steps} steps. Bring `gamma` closer to 0"
            f"{quotes if labels else ', or raise `scenarios`'}.",
            fit,
        )
    first = len(fit.arbitrage) - len(labels)
    legs = essential_legs(unpack(fit)[0], fit.arbitrage)
    if names := [labels[leg - first] for leg in legs if leg >= first]:
        return InfeasibleError(
            "These quotes contradict each other or are together beyond the reach of the scenarios, "
            f"as a portfolio of them gains in every one: {listing(names, '; ')}. Check them; then "
            f"{_LOOSEN}.",
            fit,
        )
    return InfeasibleError(str(curve_fault(method, Status.INFEASIBLE, 0)), fit)
