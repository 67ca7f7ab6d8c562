"""Today's market for a cap surface: from the numbers that a user gave to what the engine needs."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax._numerics import matmul, solve_square
from entrojax.contracts._schedule import even_periods
from entrojax.contracts._times import QUARTER
from entrojax.market._caps import Caplets, caplets_of
from entrojax.market._curve import CurveInputs
from entrojax.market._strip import QuoteKind, Strip, strip_price, strip_vol
from entrojax.pricing._guides import Links, money_vegas
from entrojax.products.caps._layout import CapLayout
from entrojax.products.caps._payoffs import QuarterlyCaps, ResetMarket

PerQuote = Float[Array, " quotes"]

# Weight of the squared step in log scale between resets, beside squared misses in log volatility.
_SMOOTHING = 0.01
PerCap = Float[Array, " caps"]


class Caps(NamedTuple):
    """Caps as they were asked for: the strike is `offset`, plus the swap rate where `relative`."""

    holds: Bool[np.ndarray, "caps periods"]
    offset: Float[np.ndarray, " caps"]
    relative: Bool[np.ndarray, " caps"]


def contains(holds: Bool[ArrayLike, "caps periods"]) -> Bool[Any, "caps caps"]:
    """Whether each row's cap holds every period of each column's."""
    rows: Any = holds
    return (rows[:, None] >= rows[None, :]).all(axis=-1)


class MarketInputs(NamedTuple):
    curves: CurveInputs
    quoted: Caps
    kind: Int[np.ndarray, " quotes"]
    value: Float[np.ndarray, " quotes"]
    shift: Float[np.ndarray, " quotes"]
    layout: CapLayout | None = None
    """The caps' periods, unless they are the paths' own quarters."""
    links: Links | None = None
    """If the last of the quotes are guides."""

    @property
    def given(self) -> int:
        """How many quotes are not guides."""
        return len(self.value) if self.links is None else np.shape(self.links.to_vol)[1]


class Resolved(NamedTuple):
    """Caps on today's curve. The side out of the money stands for both, as it is better scaled."""

    caplets: Caplets
    contracts: QuarterlyCaps
    atm_strike: Float[Array, " caps"]
    swap: Float[Array, " caps"]
    """The cap's price less the floor's."""

    def strip(self, lognormal: ArrayLike = False, shift: ArrayLike = 0.0) -> Strip:
        return self.caplets.strip(lognormal, self.contracts.strike, shift, self.contracts.sign)

    def cap_price(self, price: Float[Array, " caps"]) -> Float[Array, " caps"]:
        """From the price of the side out of the money."""
        return price + jnp.where(self.contracts.sign < 0, self.swap, 0)


class CapMarket(NamedTuple):
    """`price` is that of each quote's side out of the money, and `vega` is to normal volatility.

    A guide has the vega of its cap at the money.
    """

    periods: Caplets
    """One cap that holds them all."""
    discounts: Float[Array, " resets+1"]
    terms: ResetMarket
    quoted: Resolved
    price: PerQuote
    vega: PerQuote
    normal_vol: PerQuote
    inversion: Int[Array, " quotes"]


def resolve(periods: Caplets, caps: Caps, restruck: Bool[ArrayLike, "*#caps"] = False) -> Resolved:
    """A contract keeps its strike when the curve is bumped, unless it is `restruck`."""
    caplets = periods.held(caps.holds)
    atm = caplets.swap_rate()
    money = jnp.where(restruck, atm, lax.stop_gradient(atm))
    strike = jnp.where(caps.relative, money, 0) + caps.offset
    contracts = QuarterlyCaps(caps.holds[:, 1:], strike, jnp.where(strike < atm, -1.0, 1.0))
    return Resolved(caplets, contracts, atm, caplets.annuity.sum(axis=-1) * (atm - strike))


def quoted_price(quoted: Resolved, kind: ArrayLike, value: ArrayLike, shift: ArrayLike) -> PerQuote:
    """Of the side out of the money."""
    kind, value = jnp.asarray(kind), jnp.asarray(value)
    return jnp.where(
        kind == int(QuoteKind.PRICE),
        value - quoted.cap_price(jnp.zeros_like(value)),
        strip_price(quoted.strip(kind == int(QuoteKind.BLACK_VOL), shift), value),
    )


def cap_market(
    inputs: MarketInputs,
    sizes: Float[Array, " resets"],
    bump: PerQuote,
    static: bool,
    restruck: bool,
) -> CapMarket:
    """`sizes` are `Paths.mean_size`, and `static` is `CapMethod`'s. `bump` is added to the quotes'
    prices, for derivatives, in which relative quotes follow the curve if they are `restruck`."""
    curve, discounting = inputs.curves.build()
    layout, quarters = inputs.layout, even_periods(0, QUARTER * (len(sizes) + 1), QUARTER)
    periods = caplets_of(quarters if layout is None else layout.periods, curve, discounting)
    guided = np.arange(len(inputs.value)) >= inputs.given
    quoted = resolve(periods, inputs.quoted, guided | restruck)
    price = quoted_price(quoted, inputs.kind, inputs.value, inputs.shift).at[: len(bump)].add(bump)
    normal = quoted.strip()
    vol, inversion = strip_vol(normal, price)
    vega = jax.jvp(lambda vol: strip_price(normal, vol), (vol,), (jnp.ones_like(vol),))[1]
    if inputs.links is not None:
        moves = inputs.links.moves(vol, quoted.contracts.strike - quoted.atm_strike)
        price, vol = price + vega * moves, vol + moves
        vega = jnp.where(guided, money_vegas(normal), vega)

    discount = curve.discount(QUARTER * jnp.arange(1, len(sizes) + 2))
    if static:
        terminal = jnp.full_like(sizes, discount[-1])
        terms = ResetMarket(terminal, terminal, jnp.ones_like(sizes))
    elif layout is None:
        bonds = (discount[:-1], discount[1:]) if inputs.curves.discount is None else _bonds(periods)
        terms = ResetMarket(*bonds, _scale(quoted, vol, sizes, np.arange(len(sizes)), 1.0))
    else:
        stretch = jnp.asarray(layout.stretch)
        scale = _scale(quoted, vol, sizes, layout.row, stretch)[layout.row]
        terms = ResetMarket(*_bonds(periods), scale, stretch)
    return CapMarket(periods, discount, terms, quoted, price, vega, vol, inversion)


def _bonds(periods: Caplets) -> tuple[Float[Array, " periods"], Float[Array, " periods"]]:
    """Those of quarterly caplets that have these periods' forwards and annuities."""
    end = periods.annuity[1:] / QUARTER
    return end * (1 + QUARTER * periods.forward[1:]), end


def _scale(
    quoted: Resolved,
    flat_vols: PerQuote,
    sizes: Float[Array, " resets"],
    row: Int[ArrayLike, " periods"],
    stretch: ArrayLike,
) -> Float[Array, " resets"]:
    """The smoothest factors, one a reset, that bring the paths near the quoted volatilities.

    The tilt then has little left to do. Tilting alone would reach a level by bending the smile.
    """
    if not len(flat_vols):
        return jnp.ones_like(sizes)
    # The normal volatility at which each at-the-money caplet has its price on the raw paths.
    expiry = quoted.caplets.expiry[1:]
    vols = jnp.where(expiry > 0, stretch * sizes[row] * jnp.sqrt(math.pi / 2 / expiry), 1)
    # Each maturity is represented by its quote nearest the money.
    within = contains(quoted.contracts.holds)
    # Rounded, or the curve's last digit would choose between atm+100bp and atm-100bp.
    distance = jnp.round(abs(quoted.contracts.strike - quoted.atm_strike), 12)
    rivals = jnp.where(within & within.T, distance[None, :], jnp.inf)
    chosen = jnp.argmin(rivals, axis=1) == jnp.arange(len(within))

    # A flat volatility is close to the vega-weighted mean of its caplets'.
    vegas = quoted.caplets.annuity[:, 1:] * jnp.sqrt(expiry[None, :])
    shares = jnp.where(chosen[:, None], vegas / vegas.sum(axis=1, keepdims=True), 0)
    misses = jnp.log(jnp.where(chosen, flat_vols, 1)) - matmul(shares, jnp.log(vols))
    resets = jnp.eye(len(sizes), dtype=sizes.dtype)
    shares, steps = matmul(shares, resets[row]), jnp.diff(resets, axis=0)
    system = matmul(shares.T, shares) + _SMOOTHING * matmul(steps.T, steps)
    return jnp.exp(solve_square(system, matmul(misses, shares)))


def cap_vols(*groups: tuple[Strip, PerCap], tolerance: float = 0.0) -> list[PerCap]:
    """Of each group's prices, in one inversion, which is the slow part to compile."""
    vols, _ = strip_vol(*jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups), tolerance)
    ends = np.cumsum([len(price) for _, price in groups])
    # Zero would only mean that no scenario reaches the strike.
    return jnp.split(jnp.where(vols > 0, vols, jnp.nan), ends[:-1])
