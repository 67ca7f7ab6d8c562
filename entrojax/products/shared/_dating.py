"""Today's curves under a market's convention, or under none."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from entrojax._errors import InputError
from entrojax.io.conventions._convention import Convention, scheduler
from entrojax.io.conventions._schedules import Scheduler
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._history import History
from entrojax.io.markets._origins import coupon_words
from entrojax.io.tables._cells import parse_years
from entrojax.market._bootstrap import CurveInstruments, curve_instruments
from entrojax.market._swaps import Swaps


@dataclass(frozen=True)
class Dating:
    convention: Convention | None
    dates: Scheduler | None = field(default=None, kw_only=True)
    """Set by `on`."""

    def on(self, day: np.datetime64 | None) -> Self:
        if self.convention is None:
            return self
        if day is None:
            raise InputError("`convention` counts days from the pricing date. Give it as `date`.")
        return replace(self, dates=scheduler(self.convention, day))

    def require_discounting(self, has_discount: bool) -> None:
        if has_discount and self.convention is None:
            raise InputError("`discount_curve` needs a `convention`. Name one, or leave it out.")
        if self.convention and (other := self.convention.discounting) and not has_discount:
            raise InputError(
                f"{self.convention.name} is discounted on the {other.name} curve. Give that as "
                "`discount_curve`."
            )

    def coupons_per_year(self, given: int | None) -> int | None:
        """Of the convention's swaps."""
        if self.convention is None:
            return None
        own = round(1 / parse_years(self.convention.fixed_period))
        if given not in (None, own):
            raise InputError(
                f"`coupons_per_year` is {given}, but {self.convention.name} swaps have {own}. "
                "Leave it out, or define a `convention` with another fixed_period."
            )
        return own

    def instruments(self, curve: CurveQuotes, coupons_per_year: int) -> CurveInstruments | Swaps:
        if self.dates and curve.kind == "par":
            return self.dates.swaps(curve.starts.tolist(), curve.ends.tolist())
        return curve_instruments(curve.kind, curve.ends, curve.starts, coupons_per_year)

    def discounting(self, curve: CurveQuotes, day: Any) -> CurveInstruments | Swaps:
        if curve.kind != "par":
            return curve_instruments(curve.kind, curve.ends)
        if not (other := self.convention and self.convention.discounting):
            raise InputError(
                "`discount_curve` has par rates, but the convention does not say whose swaps they "
                "are. Give discount factors or zero rates, or define one with discounting."
            )
        return scheduler(other, day).swaps(curve.starts.tolist(), curve.ends.tolist())

    def notes(self, today: CurveQuotes, past: History) -> list[str]:
        """Say so if today's par rates are known not to be the convention's swaps."""
        own, implied = self.coupons_per_year(None), today.coupons_per_year
        implied = implied or past.terms.coupons_per_year
        if not self.convention or today.kind != "par" or implied in (None, own):
            return []
        return [
            f"Today's par rates are read as {self.convention.name} swaps, although their source "
            f"has {coupon_words(implied)}. Give that market's own as `curve`."
        ]
