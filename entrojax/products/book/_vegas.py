"""Vegas that a desk can use: summed into buckets, and hedged with few quotes.

Quotes that are nearly alike get large vegas of opposite sign. Those cancel in any usual move of
volatility, so a hedge that leaves them out is far smaller, and leaves little risk.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax._errors import InputError
from entrojax.contracts._times import SAME_TIME, tenor_label
from entrojax.io.tables._cells import parse_number, parse_tenor
from entrojax.products.shared._inputs import RateLike, Tenors, parse_list, parse_option

USUAL_BUCKETS = "2Y,5Y,10Y,20Y"
USUAL_LEAVE = "5%"
PerQuoted = Float[np.ndarray, " quotes"]
Vegas = Float[np.ndarray, "rows quotes"]
_WING = 0.025  # A gap between strikes that parts two quotes as much as a factor e in expiry does.
_MOST_PASSES = 30


class HedgeInstruments(NamedTuple):
    """A cap has no expiry, and its tenor is its maturity."""

    names: list[str]
    expiry: PerQuoted
    tenor: PerQuoted
    offset: PerQuoted
    """The strike less that at the money."""
    vega: PerQuoted
    """For 1 bp, on one unit of notional."""


def parse_buckets(buckets: Tenors) -> list[float]:
    return sorted(parse_list("buckets", buckets, parse_tenor))


def parse_leave(leave: RateLike) -> float:
    if not 0 < (share := parse_option("leave", leave, parse_number).value) < 1:
        raise InputError(f"`leave` is {leave}, but must be a share above 0 and below 1, like 5%.")
    return share


def in_buckets(vegas: Vegas, quotes: HedgeInstruments, edges: Sequence[float]) -> pd.DataFrame:
    """All strikes together: caps by maturity, and swaptions by expiry and tenor."""
    labels = list(map(tenor_label, edges))
    spans = [*map("-".join, zip(["0", *labels], labels, strict=False)), f"{labels[-1]}+"]
    expiry, tenor = (np.searchsorted(edges, x - SAME_TIME) for x in (quotes.expiry, quotes.tenor))
    keys = np.column_stack([np.where(np.isnan(quotes.expiry), -1, expiry), tenor])
    buckets, which = np.unique(keys, axis=0, return_inverse=True)
    names = [f"cap_{spans[b]}" if a < 0 else f"swaption_{spans[a]}_{spans[b]}" for a, b in buckets]
    return pd.DataFrame(vegas @ np.eye(len(names))[which.ravel()], columns=names)


def hedge_table(
    vegas: Vegas, quotes: HedgeInstruments, leave: float, edges: Sequence[float]
) -> pd.DataFrame:
    """As `BookPrices.hedge`, but for the ids."""
    root = _covariance_root(quotes)
    # A dealer's spread goes with the vega, and is wider where volatility moves more.
    costs = np.linalg.norm(root, axis=0)
    sold = np.array([_cheapest(root / costs, own * costs, leave) for own in vegas]) / costs
    left, notionals = vegas - sold, sold / quotes.vega
    summary = {
        "gross": abs(notionals).sum(axis=1),
        "exact_gross": abs(vegas / quotes.vega).sum(axis=1),
        "risk": np.linalg.norm(vegas @ root.T, axis=1),
        "risk_left": np.linalg.norm(left @ root.T, axis=1),
    }
    parts = (
        pd.DataFrame(summary),
        pd.DataFrame(notionals, columns=quotes.names).add_prefix("hedge_"),
        in_buckets(left, quotes, edges).add_prefix("left_"),
    )
    return pd.concat(parts, axis=1) + 0.0


def _covariance_root(quotes: HedgeInstruments) -> Float[np.ndarray, "quotes quotes"]:
    """`R` such that `RᵀR` is the covariance of the quotes' moves, as docs/risk.md has it."""
    caps = np.isnan(quotes.expiry)
    expiry = np.where(caps, quotes.tenor / 2, quotes.expiry)
    tenor = np.where(caps, 0.25, quotes.tenor)
    places = np.column_stack([np.log(expiry), np.log1p(tenor) / 2, quotes.offset / _WING])
    distance = np.linalg.norm(places[:, None] - places[None], axis=-1)
    values, vectors = np.linalg.eigh((1 + distance) * np.exp(-distance))
    return np.sqrt(values.clip(0)[:, None] / expiry[None]) * vectors.T


def _cheapest(root: np.ndarray, vegas: PerQuoted, leave: float) -> PerQuoted:
    """The vegas to sell. Their gross is the least that leaves this share of the risk: a lasso."""
    from scipy.optimize import brentq, nnls  # They are slow to load.

    if not (risk := np.linalg.norm(root @ vegas)):
        return np.zeros_like(vegas)
    # The amounts sold, bought and unspent are all positive, and a heavy last row fixes their sum.
    heavy, wanted = 1e3, root @ vegas / risk
    system = np.pad(np.hstack([root, -root]), (0, 1))
    system[-1] = heavy

    def within(gross: float) -> tuple[PerQuoted, float]:
        amounts, left = nnls(
            system, np.append(wanted, heavy * gross), maxiter=_MOST_PASSES * len(system)
        )
        return np.subtract(*np.split(amounts[:-1], 2)), left

    gross = brentq(lambda x: within(x)[1] - leave, 0, abs(vegas).sum() / risk, xtol=1e-6)
    sold = within(gross)[0]  # pyright: ignore[reportArgumentType]
    # The lasso falls short in every direction. Scaling up mends what they have in common.
    return sold * risk * (wanted @ root @ sold) / np.linalg.norm(root @ sold) ** 2
