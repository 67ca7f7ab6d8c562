"""The result of `build_curve`."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax._errors import counted
from entrojax.contracts._times import SAME_TIME, Day, Times, tenor_label
from entrojax.io.markets._curve import WILDEST_FORWARD
from entrojax.market._curve import DiscountCurve
from entrojax.products.curves._terms import Hedged
from entrojax.products.shared._report import Report, fixed, text_table

_BASIS_POINT = 1e-4
_SHOWN_YEARS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50)
_MOST_INPUTS, _MOST_SWAPS = 60, 10


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FittedCurve(Report):
    """From `build_curve`. Rates are decimals and times years; values are per unit of notional.

    Attributes:
        curve: For `entrojax.market`'s formulas. It is float64, so call `enable_x64` first.
        table: A row a knot: any `date`; `tenor`, `discount`, the continuously compounded
            `zero_rate`, and the instantaneous `forward_rate`. It can be any other call's `curve`.
        instruments: A row an input, by name. For rates: `type`, `start`, `end`, `rate`,
            `fitted_rate`, and whether it was `used`. For bonds, per 100 and clean: `maturity`,
            `coupon`, `accrued`, `bid`, `ask`, `fitted_price`, and the `mispricing` beyond the
            spread, which is positive for a rich bond.
        swaps: A row a swap to hedge, by name: `par_rate`, `fixed_rate`, `annuity`, and the `value`
            to the receiver of the fixed rate.
        hedges: A row a swap and a column an input: the notional, or face value, that moves with
            the market as the swap does. Against a receiver, pay fixed on that much, or sell it.
        deltas: Likewise, the change in `value` for 1 bp on the input's rate, or 0.01 on its price.
        mispricing: For bonds, the bound that was allowed, or with none the most that any bond is
            mispriced by; otherwise None.
        date: Today, if it is known.
        diagnosis: What was read, assumed and achieved, in words, by topic.
        notes: What to know before trusting it.
    """

    curve: DiscountCurve
    table: pd.DataFrame
    instruments: pd.DataFrame
    swaps: pd.DataFrame
    hedges: pd.DataFrame
    deltas: pd.DataFrame
    mispricing: float | None
    date: datetime.date | None
    _bootstrap: tuple[np.ndarray, np.ndarray] | None
    _maturities: Times | None
    _smallest: Callable[[], float] | None

    @property
    def smallest_mispricing(self) -> float | None:
        """For bonds, the least bound per 100 within which any curve fits, however rough."""
        # On demand, since its linear program can take far longer than a smooth fit.
        return None if self._smallest is None else self._smallest()

    def _shown(self) -> list[pd.DataFrame]:
        return [self.instruments]


class Built(NamedTuple):
    """What either kind of input gives."""

    curve: DiscountCurve
    instruments: pd.DataFrame
    hedged: Hedged
    hedges: Float[np.ndarray, "swaps inputs"]
    sizes: Float[np.ndarray, " inputs"]
    """The change in each input's own value for a move of one in its quote, as `deltas` count it."""
    diagnosis: dict[str, str]
    notes: list[str]
    bootstrap: tuple[np.ndarray, np.ndarray] | None = None
    mispricing: tuple[float, Callable[[], float]] | tuple[None, None] = (None, None)
    maturities: Times | None = None
    """Of bonds, in years."""


def _log_discounts(curve: DiscountCurve) -> Any:
    """The curve's own spline in NumPy, where no shape needs compiling."""
    return jax.device_get(curve._log_discount)


def discounting(curve: DiscountCurve, times: np.ndarray) -> np.ndarray:
    return np.exp(_log_discounts(curve)(np.asarray(times)))


def forward_rates(curve: DiscountCurve) -> tuple[Times, Times]:
    """Years, and the instantaneous rate: on a fine grid from today, and wherever it turns."""
    logs = _log_discounts(curve)
    knots, bends = logs.knots, logs.bends
    (at,) = np.nonzero(bends[:-1] * bends[1:] < 0)
    turns = knots[at] - np.diff(knots)[at] * bends[at] / np.diff(bends)[at]
    years = np.unique(np.r_[np.geomspace(1e-3, 1, 500) * knots[-1], knots[bends == 0], turns])
    return years, -logs.with_slope(years)[1]


def fitted_curve(built: Built, day: Day, read: dict[str, str], notes: list[str]) -> FittedCurve:
    spline, (_, forwards) = _log_discounts(built.curve), forward_rates(built.curve)
    knots, logs = spline.knots[1:], spline.values[1:]
    date = None if day is None else datetime.date.fromisoformat(str(day))
    table = {"tenor": knots, "discount": np.exp(logs), "zero_rate": -logs / knots}
    table["forward_rate"] = -spline.with_slope(knots)[1]
    names, swaps, strikes = built.hedged
    floating, annuity = swaps.legs(*np.log(discounting(built.curve, swaps.times)))
    fixed = np.where(np.isnan(strikes), floating / annuity, strikes)
    values = {"par_rate": floating / annuity, "fixed_rate": fixed, "annuity": annuity}
    index, inputs = pd.Index(names, name="swap"), built.instruments.index
    span = f"from {forwards.min():.3%} to {forwards.max():.3%}"
    if abs(forwards).max() > WILDEST_FORWARD:
        notes = [*notes, f"Forward rates run {span}. Look for a quote far from its neighbours."]
    return FittedCurve(
        curve=built.curve,
        table=pd.DataFrame(({"date": date} if date else {}) | table),
        instruments=built.instruments,
        swaps=pd.DataFrame(values | {"value": (fixed - floating / annuity) * annuity}, index),
        hedges=pd.DataFrame(built.hedges, index, inputs),
        deltas=pd.DataFrame(_BASIS_POINT * built.hedges * built.sizes, index, inputs),
        mispricing=built.mispricing[0],
        _smallest=built.mispricing[1],
        date=date,
        diagnosis={
            "Date": str(date or "not given"),
            **read,
            **built.diagnosis,
            "Forward rates": span,
        },
        notes=(*notes, *built.notes),
        _bootstrap=built.bootstrap,
        _maturities=built.maturities,
    )


def curve_text(fit: FittedCurve) -> str:
    knots = fit.table["tenor"].to_numpy()
    years = np.array([each for each in _SHOWN_YEARS if each < knots[-1] + SAME_TIME] or knots[-1:])
    discounts = discounting(fit.curve, years)
    table = {
        "tenor": [tenor_label(each) for each in years],
        "discount": fixed(discounts, 7),
        "zero %": fixed(-100 * np.log(discounts) / years, 4),
        "forward %": fixed(-100 * _log_discounts(fit.curve).with_slope(years)[1], 3),
    }
    return text_table(table, "Rates are continuously compounded.") + f"\n\n{_hedges(fit)}"


def _hedges(fit: FittedCurve) -> str:
    """For many bonds, their sums by maturity; and for many rates, those that matter most."""
    hedges, par = fit.hedges.iloc[:_MOST_SWAPS], fit.swaps["par_rate"].iloc[:_MOST_SWAPS]
    if fit._maturities is not None and len(fit._maturities) > _MOST_INPUTS:
        nearest = abs(fit._maturities[:, None] - _SHOWN_YEARS).argmin(axis=1)
        hedges = hedges.T.groupby(nearest).sum().T
        hedges.columns = [
            f"{counted(int(count), 'bond')} near {tenor_label(_SHOWN_YEARS[at])}"
            for at, count in zip(*np.unique(nearest, return_counts=True), strict=True)
        ]
    sizes = abs(hedges.to_numpy()).max(axis=0)
    rows = np.sort(np.argsort(-sizes)[: len(sizes) if len(sizes) <= _MOST_INPUTS else 20])
    table = {"input": [*hedges.columns[rows], "par rate %"]}
    for (name, own), rate in zip(hedges.iterrows(), par, strict=True):
        table[str(name)] = fixed([*own.iloc[rows], 100 * rate], 4)
    legend = "Each swap's hedge: the notional of each input that moves as one of its own does."
    if len(hedges) < len(fit.hedges) or len(rows) < len(sizes):
        legend += f" Shown are {len(hedges)} of {len(fit.hedges)} swaps, and "
        legend += f"{len(rows)} of {len(sizes)} inputs."
    return text_table(table, legend)
