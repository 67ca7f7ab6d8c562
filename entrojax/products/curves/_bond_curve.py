"""A curve from the bid and ask prices of bonds, by maximum entropy in the mean."""

from typing import Any

import numpy as np
import pandas as pd

from entrojax._errors import InfeasibleError, InputError, StalledError, listing
from entrojax._numerics import require_real
from entrojax.contracts._schedule import EvenSchedule
from entrojax.contracts._times import Day
from entrojax.core import Status
from entrojax.io.tables._cells import parse_decimal, parse_tenor
from entrojax.market._discount_fit import Falls, falls_of, smallest_mispricing
from entrojax.products.curves._bond_book import BondBook, bond_book
from entrojax.products.curves._pricing import fit_bonds
from entrojax.products.curves._result import Built
from entrojax.products.curves._terms import hedged_swaps
from entrojax.products.shared._options import parse_option

_SEMESTER, _FEWEST_STEPS = 0.5, 10
_MARGIN = (
    2  # Near the smallest bound, the few bonds that set it bend the whole curve and its hedges.
)
_ROUNDING = 1e-6  # Per 100, as is the next.
_NOTABLE = 0.5  # Of the largest mispricing.


def bond_curve(
    bonds: pd.DataFrame,
    day: Day,
    coupons: int,
    swaps: Any,
    mispricing: float | None,
    spread: Any,
    lowest_rate: Any,
    step: Any,
) -> Built:
    """JAX must be in float64."""
    widening = 0.0 if spread is None else parse_option("spread", spread, parse_decimal)
    require_real("mispricing", mispricing or 0)
    if not (0 <= widening < 1 and (mispricing or 0) >= 0):
        raise InputError("`spread` must be from 0 to 100%, and `mispricing` zero or more.")
    book = bond_book(bonds, day, coupons, widening)
    notes, horizon = book.notes, book.times[-1]
    lowest = _lowest_rate(book, lowest_rate, notes)
    falls, mesh, (anyhow, least) = _mesh(book, lowest, step)
    allowed = (_MARGIN * least if least > _ROUNDING else 0.0) if mispricing is None else mispricing
    needs = f"The smallest mispricing that lets one is {anyhow:.4g} per 100"
    needs += f", or {least:.4g} on this mesh" * (least > anyhow + _ROUNDING)
    subject = "No curve" if anyhow > _ROUNDING else "No curve on this mesh"
    verdict = f"{subject} prices the bonds within their spreads. {needs}."
    if allowed < least - _ROUNDING:
        raise InfeasibleError(f"{verdict} Raise `mispricing` above that, or leave it out.")

    hedged = hedged_swaps(swaps, EvenSchedule.of_par_rates(coupons), horizon)
    slopes, fit = fit_bonds(falls, book.cash, book.bid, book.ask, np.float64(allowed), *hedged[1:])
    if fit.status != Status.SOLVED:
        raise StalledError(
            "The quotes are at the very edge of what a curve can fit, where its forward rate is at "
            f"its lowest. Set `mispricing` to {2 * allowed or 0.001:.3g}, or lower `lowest_rate`.",
            fit,
        )
    prices = np.asarray(fit.prices)
    beyond = (prices.clip(book.bid, book.ask) - prices).round(9) + 0.0
    instruments = book.bonds.assign(fitted_price=prices - book.bonds["accrued"], mispricing=beyond)
    if least > _ROUNDING:
        notes += [verdict, *_rich_and_cheap(instruments.index, beyond)]
    diagnosis = {
        "Bonds": f"{len(prices)}, which settle today; the last matures in {horizon:.4g} years",
        "Method": f"maximum entropy in the mean, on {mesh}; forward rates of {100 * lowest:g}% "
        "or more",
        "Mispricing": f"up to {allowed:.4g} per 100 allowed, and {abs(beyond).max():.4g} used; "
        f"{(abs(beyond) < _ROUNDING).sum()} of {len(prices)} bonds are within their spreads",
    }
    hedges, sizes = 100 * np.asarray(slopes), np.ones(len(prices))
    return Built(
        fit.curve,
        instruments,
        hedged,
        hedges,
        sizes,
        day,
        diagnosis,
        notes,
        None,
        (allowed, anyhow),
    )


def _lowest_rate(book: BondBook, given: Any, notes: list[str]) -> float:
    """Zero, as in the paper, unless a bond costs all that it will ever pay."""
    if given is not None:
        return parse_option("lowest_rate", given, parse_decimal)
    total = book.cash.sum(axis=1)
    if not (dear := book.bid >= total).any():
        return 0.0
    yields = np.log(total[dear] / book.bid[dear]) * total[dear] / (book.cash[dear] @ book.times)
    lowest = max(np.floor(200 * yields.min() - 1e-9) / 100, -0.2)
    notes.append(
        f"The yields of {listing(list(book.bonds.index[dear]))} are not positive, so forward rates "
        f"may be as low as {lowest:.0%}. Set `lowest_rate` to change that."
    )
    return float(lowest)


def _mesh(book: BondBook, lowest: float, step: Any) -> tuple[Falls, str, tuple[float, float]]:
    """With its description, and the smallest mispricing on any mesh and on this one.

    The paper's semesters give a smoother curve than every payment does. They are left only if that
    is what it takes to fit every spread.
    """
    years = min(_SEMESTER, max(book.times[-1] / _FEWEST_STEPS, 1 / 365))
    years = years if step is None else parse_option("step", step, parse_tenor)
    finest, even = falls_of(book.times, lowest, None), falls_of(book.times, lowest, float(years))
    anyhow, least = (smallest_mispricing(x, book.cash, book.bid, book.ask) for x in (finest, even))
    if step is None and anyhow <= _ROUNDING < least:
        return finest, "a mesh of every payment", (anyhow, anyhow)
    return even, f"a mesh of {np.size(even.lengths) - 1} even steps", (min(anyhow, least), least)


def _rich_and_cheap(names: pd.Index, beyond: np.ndarray) -> list[str]:
    notes = []
    for word, side, sign in (("Rich", "bid", 1), ("Cheap", "ask", -1)):
        order = np.argsort(-sign * beyond)[: (sign * beyond > _NOTABLE * abs(beyond).max()).sum()]
        if found := [f"{names[at]} {abs(beyond[at]):.3f}" for at in order.tolist()]:
            notes.append(f"{word}, by the {side}'s distance from the curve: {listing(found)}.")
    return notes
