"""A calibration's inputs as arrays, and the steps from them to the engine's problem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from entrojax._numerics import nan_unless
from entrojax.contracts._book import book_of
from entrojax.contracts._trades import Contract
from entrojax.core import Quotes
from entrojax.pricing.measure._grid import GridBook, on_grid
from entrojax.pricing.measure._martingale import (
    Holdings,
    Martingales,
    martingales_of,
    other_holdings,
)
from entrojax.pricing.measure._payoffs import payoffs_of
from entrojax.pricing.measure._scaling import fit_knots
from entrojax.pricing.measure._simulation import Block, CurvePaths, Knots, Seen, simulate
from entrojax.pricing.measure._vols import Vanillas, strips_of, vanillas_of, vol_and_vega

PerQuote = Float[Array, " quotes"]
LARGEST_VOL = 0.1


class Instruments(NamedTuple):
    """The engine's columns are the quotes, and then the martingales."""

    quoted: GridBook
    vanillas: Vanillas | None
    martingales: Martingales
    unconstrained: tuple[GridBook, Holdings]

    @property
    def grids(self) -> list[GridBook]:
        return [self.quoted, self.martingales.grid]

    def payoffs(self, seen: Sequence[Seen]) -> Float[Array, "columns paths"]:
        return jnp.concatenate([payoffs_of(seen[0]), self.martingales.payoffs(seen[1])])


def instruments_of(quoted: Sequence[Contract], *, gains: bool, rolls: bool) -> Instruments:
    book, martingales = book_of(quoted), martingales_of(quoted, gains=gains, rolls=rolls)
    return Instruments(on_grid(book), vanillas_of(book), martingales, other_holdings(quoted))


class Setting(eqx.Module):
    paths: CurvePaths
    """Before scaling."""
    instruments: Instruments
    bid: PerQuote
    ask: PerQuote
    noise: PerQuote
    scales: bool = eqx.field(static=True)

    def vols(self, prices: PerQuote | None = None) -> tuple[PerQuote, PerQuote]:
        """Normal volatilities, by default of the middles, and vegas; zero where there are none."""
        nothing, vanillas = jnp.zeros_like(self.bid), self.instruments.vanillas
        if vanillas is None:
            return nothing, nothing
        if prices is None:
            prices = jnp.where(jnp.isfinite(self.ask - self.bid), self.bid + self.ask, 0) / 2
        strip, side = strips_of(self.instruments.quoted.book, vanillas, self.paths.curves)
        vol, vega = vol_and_vega(strip, side * prices[vanillas.owners])
        return nothing.at[vanillas.owners].set(vol), nothing.at[vanillas.owners].set(vega)

    def knots(self) -> Knots:
        quoted, vanillas, *_ = self.instruments
        if vanillas is None or not self.scales:
            return self.paths.knots
        vol, vega = self.vols()
        width = jnp.where(vol > 0, (self.ask - self.bid) / 2 + self.noise, 0)
        doubt = width / jnp.where(vol > 0, vol * vega, 1)
        return fit_knots(self.paths, quoted, vanillas, vol[vanillas.owners], doubt[vanillas.owners])

    def quotes(self, slack: PerQuote) -> Quotes:
        """Of all the columns. `slack` is more noise, in normal volatility."""
        (vol, vega), own = self.vols(), self.instruments.martingales.noise
        bid = nan_unless(self.paths.model._valid() & (vol < LARGEST_VOL), self.bid)
        bid, ask = (jnp.pad(side, (0, len(own))) for side in (bid, self.ask))
        return Quotes(bid, ask, jnp.append(self.noise + slack * vega, own.astype(bid.dtype)))


@eqx.filter_jit
def scaled_paths(setting: Setting) -> CurvePaths:
    return replace(setting.paths, knots=setting.knots())


@eqx.filter_jit
def instrument_payoffs(
    paths: CurvePaths, instruments: Instruments
) -> tuple[Float[Array, "scenarios columns"], Float[Array, " scenarios"]]:
    """And the prior."""

    def columns(block: Block, _: None) -> tuple[Array, Array]:
        return instruments.payoffs(block.seen).T, block.odds

    payoffs, odds = simulate(paths, instruments.grids, columns)
    return paths.by_scenario(payoffs), paths.by_scenario(odds)
