"""The steps of a tree and its options, from the flags of `entrojax tree`, and their prices."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax._numerics import DECIMAL, padded_rows, require, require_at_most
from entrojax._programs import rehearse
from entrojax.contracts._caps import Strike
from entrojax.contracts._schedule import EvenSchedule
from entrojax.contracts._swaps import SwapTerms, resolve_swaps
from entrojax.contracts._times import QUARTER, SAME_TIME, tenor_label
from entrojax.io.tables._cells import parse_strike, parse_tenor
from entrojax.models.lattice._tree import ShortRateTree, TreeContract, cap_prices, swaption_prices
from entrojax.products.shared._inputs import Strikes, TenorLike, Tenors, parse_list, parse_option

_MOST_STEPS, _MOST_OPTIONS, _FEWEST_OPTIONS = 2000, 5000, 16
PRODUCTS = ("cap", "floor", "payer", "receiver", "Bermudan payer", "Bermudan receiver")
_BASIS_POINT = 1e-4


class Options(NamedTuple):
    """A cap's expiry is its first reset, and its tenor is what is then left of it."""

    product: np.ndarray
    """An index into `PRODUCTS`."""
    expiry: Float[np.ndarray, " options"]
    tenor: Float[np.ndarray, " options"]
    strike: Float[np.ndarray, " options"]
    period: float


class TreePlan(NamedTuple):
    """In years, but for the count of `steps`."""

    step: float
    steps: int
    period: float
    swap: float
    caps: list[tuple[float, float]]
    """Like the next, when each first fixes and for how long it then runs."""
    swaptions: list[tuple[float, float]]
    strikes: list[Strike]


def read_terms(
    curve_end: float,
    step: TenorLike = "6M",
    horizon: TenorLike | None = None,
    period: TenorLike | None = None,
    swap: TenorLike | None = None,
    maturities: Tenors | None = None,
    expiries: Tenors | None = None,
    tenors: Tenors | None = None,
    strikes: Strikes = "atm",
) -> TreePlan:
    """A default contract that does not fit the tree is left out; one that was given is an error."""
    step = parse_option("step", step, parse_tenor)
    end = curve_end if horizon is None else parse_option("horizon", horizon, parse_tenor)
    if end > curve_end + SAME_TIME:
        raise InputError(f"`horizon` is beyond the curve's {curve_end:.4g} years. Shorten it.")
    if not 2 <= (steps := int((end + SAME_TIME) / step)) <= _MOST_STEPS:
        raise InputError(
            f"The tree would have {steps:,} steps, but takes from 2 to {_MOST_STEPS:,}. Change "
            f"`horizon`, or give a `step` from {math.ceil(365 * end / _MOST_STEPS)}D to "
            f"{max(int(365 * end / 2), 1)}D."
        )
    end = steps * step

    def whole(years: float, unit: float) -> bool:
        return round(years / unit) > 0 and abs(years - unit * round(years / unit)) < SAME_TIME

    def years(name: str, given: Tenors | None, usual: list[float], unit: float) -> list[float]:
        if given is None:
            return [unit * max(round(each / unit), 1) for each in usual]
        for each in (listed := parse_list(name, given, parse_tenor)):
            if not whole(each, unit) or each > end + SAME_TIME:
                raise InputError(
                    f"`{name}` has {tenor_label(each)}; give a multiple of {tenor_label(unit)}, up "
                    f"to the tree's end at {tenor_label(end)}."
                )
        return listed

    (length, *_) = years("period", period, [QUARTER if whole(QUARTER, step) else step], step)
    longest = length * int((end + SAME_TIME) / length)
    (swapped, *_) = years("swap", swap, [min(5, longest)], length)
    caps = [(length, each - length) for each in years("maturities", maturities, [2, 5, 10], length)]
    starts, runs = years("expiries", expiries, [1, 5], step), years("tenors", tenors, [5], length)

    def within(
        spans: Iterable[tuple[float, float]], asked: bool, name: str
    ) -> list[tuple[float, float]]:
        spans = list(dict.fromkeys(spans))
        kept = [span for span in spans if span[1] > SAME_TIME and sum(span) < end + SAME_TIME]
        if asked and len(kept) < len(spans):
            raise InputError(
                f"`{name}`: each must have a period to fix after today, and end by "
                f"{tenor_label(end)}, when the tree does."
            )
        return kept

    caps = within(caps, maturities is not None, "maturities")
    swaptions = within(product(starts, runs), (expiries, tenors) != (None, None), "expiries")
    if not (caps or swaptions):
        caps = within([(length, longest - length)], True, "period")
    listed = parse_list("strikes", strikes, parse_strike)
    pairs = max(len(caps), len(swaptions)) * len(listed)
    names = ("strikes", "maturities", "expiries", "tenors")
    require_at_most(pairs, _MOST_OPTIONS // len(PRODUCTS), "pairs of term and strike", *names)
    return TreePlan(step, steps, length, swapped, caps, swaptions, listed)


def list_options(
    terms: TreePlan, discounts: np.ndarray
) -> tuple[Options, list[str], np.ndarray, np.ndarray]:
    """With each one's strike as it was written, and the forward rate and annuity of its swap.

    `discounts` are to each step.
    """
    rows = [
        (2 * pair + side, *span, *strike, str(strike))
        for pair, spans in enumerate([terms.caps, terms.swaptions, terms.swaptions])
        for span, strike, side in product(spans, terms.strikes, (0, 1))
    ]
    kind, expiry, tenor, offset, relative, labels = map(np.array, zip(*rows, strict=True))
    schedule = EvenSchedule(terms.period, terms.period)
    swaps = resolve_swaps(schedule, map(SwapTerms, expiry, expiry + tenor))
    steps = np.rint(swaps.times / terms.step).astype(int)
    floating, annuity = swaps.legs(*np.log(discounts)[steps])
    forward = floating / annuity
    options = Options(kind, expiry, tenor, offset + forward * relative, terms.period)
    return options, labels.tolist(), forward, annuity


def prices_and_deltas(
    grow: partial[ShortRateTree], discounts: np.ndarray, step: float, options: Options
) -> tuple[np.ndarray, np.ndarray, ShortRateTree]:
    """A delta is for 1 bp on every zero rate, with the strike and the tree's parameter kept."""
    product, expiry, tenor, strike, period = options
    require(DECIMAL.holds(strike), DECIMAL.fault, DECIMAL.remedy, "strike", strike=strike)
    years = np.broadcast_arrays(expiry, expiry + tenor, period)
    start, end, every = np.rint(np.divide(years, step)).astype(int)
    last = np.where(product // 2 == 1, start, end)
    columns: tuple = start, end, every, last, strike * period, 1.0 - 2 * (product % 2)
    groups = {
        price: rows
        for price, is_cap in ((cap_prices, True), (swaption_prices, False))
        if len(rows := np.flatnonzero((product < 2) == is_cap))
    }
    contracts = [
        TreeContract(*(x[rows[padded_rows(len(rows), _FEWEST_OPTIONS)]] for x in columns))
        for rows in groups.values()
    ]
    numbers = {name: float(x) for name, x in grow.keywords.items() if name != "step"}
    moved = partial(_moved, grow.func, tuple(groups), step, discounts, numbers, contracts)
    rehearse(moved)
    tree = grow(discounts)  # Outside `jit`, so that faults raise.
    found = np.empty((2, len(product)))
    for rows, own in zip(groups.values(), jax.device_get(moved()), strict=True):
        found[:, rows] = own[:, : len(rows)]
    return found[0], found[1], tree


@partial(jax.jit, static_argnums=(0, 1, 2))
def _moved(
    grow: Callable[..., ShortRateTree],
    pricers: Sequence[Callable[[ShortRateTree, TreeContract], Array]],
    step: float,
    discounts: Array,
    numbers: dict[str, float],
    contracts: list[TreeContract],
) -> list[Float[Array, "2 options"]]:
    def priced(discounts: Array) -> list[Array]:
        tree = grow(discounts, step=step, **numbers)
        return [price(tree, own) for price, own in zip(pricers, contracts, strict=True)]

    move = -_BASIS_POINT * step * np.arange(len(discounts)) * discounts
    return list(map(jnp.stack, zip(*jax.jvp(priced, (discounts,), (move,)), strict=True)))
