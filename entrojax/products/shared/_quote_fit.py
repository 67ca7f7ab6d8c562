"""Fitting quotes: exactly if that can be done, closely if not, and otherwise saying why not.

Real screens give quotes with small contradictions. Caps are one problem, and swaptions one for each
smile. Noise and allowances are normal volatilities, as decimals.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from entrojax._errors import EntrojaxError, listing
from entrojax._numerics import T
from entrojax.core import Fit, Status, essential_legs, failure

_NOISE_PER_ALLOWANCE = 0.4

# Rounded quotes on a fine grid of strikes are seldom exactly free of arbitrage.
_ROUNDING = 0.5e-4
# A strike of "atm" depends on the quoting desk's curve and conventions, and a stated strike does
# not. Where a maturity has both, the stated strikes prevail.
_CONVENTION = 10e-4


ByProblem = Float[np.ndarray, "problems quotes"]
Chosen = Bool[np.ndarray, " problems"]
_VISIBLE_MISS = 0.5  # In bp of normal volatility.


class Slack(NamedTuple):
    """How far quotes may be missed."""

    noise: float | None
    """With None the fit is exact if it can be, and otherwise within a small allowance."""
    vega: ByProblem
    beside_stated: Bool[np.ndarray, "problems quotes"]
    """The strikes measured from the money that have stated neighbours."""
    labels: Sequence[Sequence[str]]
    """Of each problem's quotes. The rest of its row is padding."""

    @property
    def quoted(self) -> Bool[np.ndarray, "problems quotes"]:
        return np.greater.outer(list(map(len, self.labels)), np.arange(self.vega.shape[1]))

    @property
    def may_loosen(self) -> Chosen:
        return (self.quoted.sum(axis=1) > 1) & (self.noise is None)


class Attempt(NamedTuple, Generic[T]):
    found: T
    status: Int[np.ndarray, " problems"]
    misses: ByProblem
    """In price."""
    fit: Callable[[int], Fit]
    """Of one problem, for an error to carry."""


def fit_quotes(
    attempt: Callable[[Chosen, ByProblem, T | None], Attempt[T]],
    chosen: Chosen,
    slack: Slack,
    remedy: str,
    explain: Callable[[Fit, list[int]], EntrojaxError],
) -> tuple[T, ByProblem]:
    """What was found for the `chosen` problems, and the noise that each quote was given.

    `attempt` solves some problems with some noise, and keeps the rest of what it found before.
    `explain` gets all the problems that failed, and the fit of the first.
    """
    noise = np.where(slack.quoted, slack.noise or 0.0, 0)
    final = exact = attempt(chosen, noise, None)
    loosened = (
        chosen & slack.may_loosen & np.isin(exact.status, (Status.INFEASIBLE, Status.STALLED))
    )
    if loosened.any():
        allowance = np.where(slack.beside_stated, _CONVENTION, _ROUNDING)
        noise = np.where(loosened[:, None] & slack.quoted, _NOISE_PER_ALLOWANCE * allowance, 0)
        final = attempt(loosened, noise, exact.found)
        close = (noise > 0) & (final.status == Status.SOLVED)[:, None]
        misses = np.where(close, abs(final.misses), 0) / np.where(close, slack.vega, 1)
        _require_within(allowance, misses, exact, slack, remedy)
    if failed := np.flatnonzero(chosen & (final.status != Status.SOLVED)).tolist():
        # A noisy quote cannot be at fault, so an arbitrage that is left lies elsewhere.
        proof = final if final.status[failed[0]] == Status.INFEASIBLE else exact
        raise explain(proof.fit(failed[0]), failed)
    return final.found, noise


def _require_within(
    allowance: ByProblem, misses: ByProblem, exact: Attempt, slack: Slack, remedy: str
) -> None:
    excess = misses / allowance
    named = np.argwhere(excess > max(1, excess.max() / 4)).tolist()
    if named := sorted(named, key=lambda cell: -excess[*cell]):
        worst = [f"{slack.labels[row][at]} by {misses[row, at] * 1e4:,.1f} bp" for row, at in named]
        words = (
            "The quotes contradict each other, or are together beyond the reach of the scenarios. "
            f"The nearest fit misses the normal volatility of {listing(worst, '; ')}. Check these "
            f"and their neighbours; then {remedy}."
        )
        raise failure(exact.status[named[0][0]], words, exact.fit(named[0][0]))


def why_not_fitted(fit: Fit, labels: Sequence[str], remedy: str) -> str | None:
    """None if it is infeasible without any quote. An instrument that is no quote has no label."""
    if fit.status == Status.INVALID_INPUT:
        return "The scenarios overflow. Check the units of the quotes and of the history."
    if fit.status == Status.STALLED:
        return (
            f"The solver stalled after {fit.steps} steps. Bring `gamma` closer to 0; or look for "
            f"quotes far from the money or their neighbours, and {remedy}."
        )
    legs = [labels[leg] for leg in essential_legs(fit._problem, fit.arbitrage) if labels[leg]]
    if not legs:
        return None
    return (
        "These quotes contradict each other or are together beyond the reach of the scenarios, as "
        f"a portfolio of them gains in every one: {listing(legs, '; ')}. Check them; then {remedy}."
    )


def describe_quotes(quotes: pd.DataFrame, noise: float | None, static: bool) -> str:
    if quotes.empty:
        return (
            f"none, so volatility is the {'grid' if static else 'history'}'s and not the market's"
        )
    if not quotes["noise"].to_numpy().any():
        return f"{len(quotes)}, fitted exactly"
    how = f"with noise of {noise * 1e4:g} bp" if noise else "not exactly"
    worst = abs(_misses(quotes)).max()
    return f"{len(quotes)}, fitted {how}; worst miss {worst:.2g} bp of normal volatility"


def quote_notes(quotes: pd.DataFrame, noise: float | None) -> list[str]:
    """Say so if quotes that were to be exact had to be loosened, and name those missed most."""
    if noise is not None or not quotes["noise"].to_numpy().any():
        return []
    misses = _misses(quotes)
    order = np.argsort(-abs(misses))
    named = order[: max(1, int((abs(misses) > _VISIBLE_MISS).sum()))].tolist()
    largest = [f"{str(quotes.index[j]).replace('_', ' ')} {misses[j]:+.2g}" for j in named]
    rest = abs(np.delete(misses, named)).max(initial=0)
    return [
        "No exact fit to all the quotes was found, so they are fitted closely instead. Fit less "
        f"quote, in bp of normal volatility: {listing(largest)}; the rest are within {rest:.2g}. "
        "Set `noise` to 0 to insist on an exact fit, and be told which quotes prevent it."
    ]


def _misses(quotes: pd.DataFrame) -> np.ndarray:
    """In bp. A fitted price with no time value has a volatility of zero."""
    fitted = np.nan_to_num(quotes["fitted_normal_vol"].to_numpy())
    return 1e4 * (fitted - quotes["normal_vol"].to_numpy())
