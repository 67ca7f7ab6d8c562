"""Of a cube of swaptions, those that a rational model is fitted to, as normal volatilities."""

from collections.abc import Sequence
from copy import copy
from typing import Literal, NamedTuple, Self

import jax
import numpy as np

from entrojax._errors import InputError, listing
from entrojax.contracts._schedule import EvenSchedule
from entrojax.contracts._swaps import SwapTerms, SwaptionTerms, resolve_swaps
from entrojax.contracts._times import SAME_TIME, tenor_label
from entrojax.io.markets._vol_quotes import SwaptionQuote
from entrojax.io.tables._cells import parse_tenor
from entrojax.market._curve import swap_values
from entrojax.market._multi_curve import MultiCurve
from entrojax.market._options import bachelier_vol, black_price
from entrojax.market._strip import QuoteKind
from entrojax.models.rational._fit import QuotedSwaptions

FitMethod = Literal["coterminal", "tenors"]

_REACH = 0.02 + 1e-9  # Of the smile, either side of the money.


class SmileTerms(SwaptionTerms):
    """As `smile` is written."""

    def __str__(self) -> str:
        return "x".join(map(tenor_label, self))


class _QuotedSmile(NamedTuple):
    offsets: np.ndarray
    vols: np.ndarray

    def at(self, offsets: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(offsets, self.offsets, self.vols, np.nan, np.nan))


def parse_pair(text: str) -> SmileTerms:
    if len(parts := text.lower().replace("×", "x").split("x")) != 2:
        raise ValueError("is not an expiry and a tenor; write it like 9Yx1Y")
    return SmileTerms(*(parse_tenor(part.strip()) for part in parts))


class QuotedCube:
    """The quotes on one LIBOR. `role` is their argument.

    Attributes:
        groups: Those whose swaps have whole periods.
        used: The normal volatility of each that has gone into a smile so far.
    """

    def __init__(
        self,
        quotes: Sequence[SwaptionQuote],
        role: str,
        curves: MultiCurve,
        period: float,
        fixed: float,
    ) -> None:
        self.role, self._curves, self.schedule = role, curves, EvenSchedule(period, fixed)
        self.given, self._rises = quotes, dict[SwaptionQuote, float]()
        self.groups: dict[SmileTerms, list[SwaptionQuote]] = {}
        self.used: dict[SwaptionQuote, float] = {}
        for quote in filter(self.is_whole, quotes):
            self.groups.setdefault(SmileTerms(quote.expiry, quote.tenor), []).append(quote)

    def is_whole(self, quote: SwaptionQuote) -> bool:
        return not quote.tenor % max(self.schedule.fixed_period, *self._curves.libor)

    def name(self, quote: SwaptionQuote) -> str:
        return f"swaption{self.role.removeprefix('quotes')}_{quote.name.replace(' ', '_')}"

    def needs_curves(self) -> bool:
        """Whether any that is used has a normal volatility, or an offset, that depends on them."""
        return not all(x.kind == QuoteKind.NORMAL_VOL and x.strike.relative for x in self.used)

    def on(self, curves: MultiCurve) -> Self:
        moved = copy(self)
        moved._curves, moved.used = curves, {}
        return moved

    def raised(self, role: str, quote: SwaptionQuote, rise: float) -> Self:
        """With that quote's normal volatility so much higher, if it is one of these."""
        moved = self.on(self._curves)
        moved._rises = {quote: rise} if role == self.role else {}
        return moved

    def smiles(self, pairs: Sequence[SmileTerms], notes: list[str]) -> list[_QuotedSmile]:
        """Each has a volatility at the money."""
        if missing := [str(pair) for pair in pairs if pair not in self.groups]:
            raise InputError(
                f"`{self.role}` has nothing for {listing(missing)}. Add quotes at the money, or "
                "choose another `smile`, on a swap of whole periods."
            )
        quotes = [quote for pair in pairs for quote in self.groups[pair]]
        offsets, vols = self.normal(quotes)
        for row in np.flatnonzero(~(vols > 0))[:1]:
            raise InputError(
                f"{quotes[row].place}: {quotes[row].name} has no time value on these curves, or a "
                "Black volatility has a strike or a forward below zero. Check its units and any "
                "shift, or remove it."
            )
        self.used |= zip(quotes, vols.tolist(), strict=True)
        vols = vols + [self._rises.get(quote, 0) for quote in quotes]
        cuts = np.cumsum([len(self.groups[pair]) for pair in pairs])[:-1]
        found, between = [], []
        for pair, own in zip(pairs, np.split(np.arange(len(quotes)), cuts), strict=True):
            order = own[np.argsort(offsets[own])]
            found.append(smile := _QuotedSmile(offsets[order], vols[order]))
            if np.isnan(smile.at(0)):
                raise InputError(f"`{self.role}` has no {pair} at or around the money. Add one.")
            if 0 not in smile.offsets:
                between.append(str(pair))
        if between:
            notes.append(f"At the money, {listing(between)} is interpolated between strikes.")
        return found

    def normal(self, quotes: list[SwaptionQuote]) -> tuple[np.ndarray, np.ndarray]:
        """Offsets from the money, and normal volatilities, which are NaN if none exists."""
        expiry, tenor, offset, relative, kind, value, shift = np.array(
            [(*quote[:2], *quote.strike, *quote[3:6]) for quote in quotes], float
        ).T
        normal, black = kind == QuoteKind.NORMAL_VOL, kind == QuoteKind.BLACK_VOL
        if not (normal.all() and relative.all()):
            swaps = resolve_swaps(self.schedule, map(SwapTerms, expiry, expiry + tenor))
            curves = self._curves.libor[self.schedule.period], self._curves.ois
            floating, annuity = jax.device_get(jax.jit(swap_values)(swaps, *curves))
            forward = floating / annuity
            offset = np.where(relative, offset, offset - forward).round(9)
            price, strike = value / annuity, forward + offset
            price[black] = np.nan
            if (black := black & (np.minimum(forward, strike) + shift > 0)).any():
                terms = (each[black] for each in (forward, strike, expiry, value))
                price[black] = black_price(*terms, shift=shift[black])
            implied = bachelier_vol(forward, strike, expiry, price, throw=False)
            value = np.where(normal, value, implied)
        return offset, value


def choose_swaptions(
    cubes: Sequence[QuotedCube],
    smile: SmileTerms,
    method: FitMethod,
    longest: float,
    notes: list[str],
) -> QuotedSwaptions:
    """`cubes` are by rising period. "tenors" goes as far as is needed to cover `longest` years."""
    first = cubes[0]
    if method == "coterminal":
        pairs = [pair for pair in first.groups if abs(pair.end - smile.end) < SAME_TIME]
    else:
        pairs = [pair for pair in first.groups if pair.expiry == smile.expiry]
        covering = [pair.end for pair in pairs if pair.end >= max(longest, smile.end)]
        pairs = [pair for pair in pairs if pair.end <= min(covering, default=np.inf)]
    pairs = sorted({*pairs, smile})
    money = np.array([[own.at(0) for own in cube.smiles(pairs, notes)] for cube in cubes])
    offsets, spreads = _spreads(first, smile, notes)
    anchor = pairs.index(smile)
    expiry, tenor = np.array([*pairs, *[smile] * len(offsets)]).T
    vols = np.concatenate([money, money[:, [anchor]] + spreads], axis=1)
    if not (vols > 0).all():
        raise InputError(f"The smile of {smile} falls below zero. Choose another `smile`.")
    offsets = np.pad(offsets, (len(pairs), 0))
    return QuotedSwaptions(expiry, tenor, offsets, vols, anchor, first.schedule.fixed_period)


def _spreads(
    cube: QuotedCube, wanted: SmileTerms, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The smile's offsets, and its volatilities over that at the money."""
    quoted = [pair for pair, own in cube.groups.items() if len(own) > 1]
    shares = {
        SmileTerms(expiry, tenor): share * part
        for expiry, share in _neighbours([pair.expiry for pair in quoted], wanted.expiry)
        for tenor, part in _neighbours(
            [p.tenor for p in quoted if p.expiry == expiry], wanted.tenor
        )
    }
    if not shares:
        return np.zeros(0), np.zeros(0)
    smiles = cube.smiles(list(shares), notes)
    offsets = smiles[int(np.argmax(list(shares.values())))].offsets
    offsets = offsets[(offsets != 0) & (abs(offsets) <= _REACH)]
    spreads = np.array(list(shares.values())) @ [own.at(offsets) - own.at(0) for own in smiles]
    if wanted not in shares:
        notes.append(
            f"No smile is quoted for {wanted}, so its spreads over the money are those of "
            f"{listing([f'{pair} ({share:.0%})' for pair, share in shares.items()])}."
        )
    return offsets[~np.isnan(spreads)], spreads[~np.isnan(spreads)]


def _neighbours(known: Sequence[float], wanted: float) -> list[tuple[float, float]]:
    """With their shares in a linear interpolation that is flat outside."""
    points = sorted(set(known))
    shares = [float(np.interp(wanted, points, unit)) for unit in np.eye(len(points))]
    return [(point, share) for point, share in zip(points, shares, strict=True) if share > 0]
