"""A rational model's fit to swaptions: its driver to one smile, then its loadings at the money.

A swaption depends on b₂ only through its sum over the swap's periods. So each phase solves for
those sums, and the steps of b₂ or f₂ follow from one triangular system.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float
from scipy.optimize import least_squares

from entrojax._errors import InputError, listing
from entrojax._numerics import Named
from entrojax.market._multi_curve import MultiCurve
from entrojax.market._options import out_of_money_prices, out_of_money_vols
from entrojax.models.rational._family import FITTED, Family
from entrojax.models.rational._formulas import SwapLegs, SwapShape, legs_option, swap_legs
from entrojax.models.rational._kernel import Steps
from entrojax.models.rational._model import RationalModel

_PerSwaption = Float[np.ndarray, " quotes"]

_MOST_NEWTON_STEPS, _TOLERANCE = 60, 1e-11


class QuotedSwaptions(NamedTuple):
    """Those at the money, by rising expiry and tenor; then the rest of the smile of one of them."""

    expiry: _PerSwaption
    tenor: _PerSwaption
    offset: _PerSwaption
    """The strike less the forward."""
    vol: Float[np.ndarray, "periods quotes"]
    """Normal, by rising period of LIBOR."""
    anchor: int
    """The one at the money in the smile."""
    fixed_period: float

    @property
    def in_smile(self) -> Bool[np.ndarray, " quotes"]:
        return (self.offset != 0) | (np.arange(len(self.offset)) == self.anchor)

    @property
    def owners(self) -> np.ndarray:
        """For each, the one at the money on the same swap."""
        return np.where(self.offset == 0, np.arange(len(self.offset)), self.anchor)

    @property
    def starts(self) -> tuple[float, ...]:
        """Of the steps: wherever one swap first differs from its neighbour."""
        expiry, tenor = self.expiry[self.offset == 0], self.tenor[self.offset == 0]
        later = expiry[1:] if np.ptp(expiry) else (expiry + tenor)[:-1]
        return 0.0, *later.tolist()


class RationalFit(NamedTuple):
    parameters: dict[str, float]
    steps: dict[float, Float[np.ndarray, " steps"]]
    """Of each period's loading, from the swaptions' `starts`."""
    at_limit: list[str]
    """Parameters that ended on the edge of their search."""
    free: Float[np.ndarray, " free"]
    """Where the search ended."""
    held: dict[str, float]


class ModelQuotes(NamedTuple):
    """Each is (periods, quotes). A price is of the side that is out of the money."""

    legs: SwapLegs
    strike: Array
    price: Array


def fit_rational(
    family: Family, curves: MultiCurve, quotes: QuotedSwaptions, held: dict[str, float]
) -> RationalFit:
    """The smile is fitted on the shortest LIBOR, by least squares in normal volatility."""
    terms = _FitTerms(family, curves, quotes, {name: jnp.asarray(x) for name, x in held.items()})
    problem, search = _SmileErrors(terms), family.search
    free, at_limit = np.array(search.starts[0], float), []
    if FITTED[family.driver][0] not in held:
        bounds = search.lowest, search.highest
        # Optax's L-BFGS and Optimistix's BFGS end with larger errors than this does.
        fits = [
            least_squares(problem.misses, start, problem.slopes, bounds, gtol=1e-10, max_nfev=200)  # pyright: ignore[reportArgumentType]
            for start in search.starts
        ]
        free = min(fits, key=lambda fit: fit.cost).x
        room = np.minimum(free - bounds[0], bounds[1] - free) / np.ptp(bounds, axis=0)
        at_limit = [
            name for name, left in zip(FITTED[family.driver], room, strict=True) if left < 1e-3
        ]
    sums, *_ = problem.anchored(free, strict=True)
    given, shares = jax.device_get(_shares(terms, free, quotes.starts))
    money = quotes.offset == 0
    steps = {
        period: np.linalg.solve(share[money], own[money])
        for period, share, own in zip(sorted(curves.libor), shares, sums, strict=True)
    }
    return RationalFit({name: float(x) for name, x in given.items()}, steps, at_limit, free, held)


def quoted_legs(model: RationalModel, quotes: QuotedSwaptions) -> tuple[SwapLegs, Array]:
    """The legs and strikes, (periods, quotes)."""
    expiry, tenor = jnp.asarray(quotes.expiry), jnp.asarray(quotes.tenor)
    each = [
        swap_legs(model, SwapShape(period, quotes.fixed_period, model.horizon), expiry, tenor)
        for period in sorted(model.libor)
    ]
    legs = SwapLegs(*(jnp.stack(parts) for parts in zip(*each, strict=True)))
    return legs, legs.floating / legs.annuity + quotes.offset[None]


@eqx.filter_jit
def model_quotes(model: RationalModel, quotes: QuotedSwaptions) -> ModelQuotes:
    return _priced(model, quotes, *quoted_legs(model, quotes))


def normal_vols(quotes: QuotedSwaptions, prices: np.ndarray) -> np.ndarray:
    """From prices per unit of annuity, (periods, quotes)."""
    vols = out_of_money_vols(0.0, quotes.offset, quotes.expiry, prices, np.nan)
    return np.where(prices >= 0, np.nan_to_num(vols), np.nan)


def normal_prices(quotes: QuotedSwaptions, vols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per unit of annuity, and their vegas."""
    prices, _, vegas = out_of_money_prices(0.0, quotes.offset, quotes.expiry, vols, np.nan)
    return prices, vegas


def _priced(
    model: RationalModel, quotes: QuotedSwaptions, legs: SwapLegs, strike: Array
) -> ModelQuotes:
    payer = jnp.asarray(quotes.offset > 0, strike.dtype)[None]
    return ModelQuotes(
        legs, strike, legs_option(model, legs, jnp.asarray(quotes.expiry), strike, payer)
    )


class _FitTerms(NamedTuple):
    family: Family
    curves: MultiCurve
    quotes: QuotedSwaptions
    held: Named


class _SmileErrors:
    """The smile's errors as a function of the driver, with every quote at the money repriced."""

    def __init__(self, terms: _FitTerms) -> None:
        self._terms, self._quotes = terms, terms.quotes
        self._wanted = normal_prices(terms.quotes, terms.quotes.vol)[0]
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None

    def anchored(self, free: np.ndarray, *, strict: bool = False) -> tuple[np.ndarray, ...]:
        """The sums of b₂, the prices, and their total slopes in `free`."""
        quotes, owners = self._quotes, self._quotes.owners
        logs = np.log(quotes.tenor * quotes.vol)[:, owners]
        count = 0
        while True:
            prices, by_free, by_log = jax.device_get(_prices(self._terms, free, logs))
            gaps, count = (prices / self._wanted - 1)[:, owners], count + 1
            if (abs(gaps) < _TOLERANCE).all() or count == _MOST_NEWTON_STEPS:
                break
            elasticity = np.maximum(by_log / prices.clip(1e-300), 1e-9)[:, owners]
            logs = logs - (np.log1p(gaps) / elasticity).clip(-3, 3)
        if strict:
            _require_reached(quotes, ~(abs(gaps) < 1e-7).all(axis=0) & (quotes.offset == 0))
        follow = by_free[:, owners] / by_log[:, owners, None].clip(1e-30)
        return np.exp(logs), prices, by_free - by_log[..., None] * follow

    def misses(self, free: np.ndarray) -> np.ndarray:
        """In bp."""
        return self._smile(free)[0]

    def slopes(self, free: np.ndarray) -> np.ndarray:
        return self._smile(free)[1]

    def _smile(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._last is None or self._last[0] != free.tobytes():
            quotes, (_, prices, slopes) = self._quotes, self.anchored(free)
            vols = normal_vols(quotes, prices)[0]
            # Where the model has no time value, its volatility stays at zero.
            vega = normal_prices(quotes, vols)[1][:, None]
            slopes = np.divide(slopes[0], vega, out=np.zeros_like(slopes[0]), where=vega > 1e-30)
            own = quotes.in_smile
            self._last = free.tobytes(), 1e4 * (vols - quotes.vol[0])[own], 1e4 * slopes[own]
        return self._last[1:]


def _require_reached(quotes: QuotedSwaptions, missed: np.ndarray) -> None:
    if missed.any():
        pairs = zip(quotes.expiry[missed], quotes.tenor[missed], strict=True)
        raise InputError(
            f"No loading reprices {listing([f'{a:g}Y x {b:g}Y' for a, b in pairs])} at the money, "
            "since the OIS factor alone gives more volatility than the market has. Lower its "
            "loading in `parameters`."
        )


@eqx.filter_jit
def _prices(terms: _FitTerms, free: ArrayLike, logs: ArrayLike) -> tuple[Array, Array, Array]:
    """Per unit of annuity, with their slopes in `free` and in their own log sum of b₂."""
    family, curves, quotes, held = terms

    def prices(moves: Array) -> tuple[Array, Array]:
        model = family.model(curves, family.parameters(curves, held, moves[1:] + free), 1.0)
        legs, strike = quoted_legs(model, quotes)
        legs = legs._replace(libor_loading=jnp.exp(logs + moves[0]))
        found = _priced(model, quotes, legs, strike).price / legs.annuity
        return found, found

    slopes, values = jax.jacfwd(prices, has_aux=True)(jnp.zeros(1 + np.size(free)))
    return values, slopes[..., 1:], slopes[..., 0]


@eqx.filter_jit
def _shares(
    terms: _FitTerms, free: ArrayLike, starts: tuple[float, ...]
) -> tuple[Named, Float[Array, "periods quotes steps"]]:
    """The parameters, and what a unit of each step adds to each sum of b₂."""
    family, curves, quotes, held = terms
    given = family.parameters(curves, held, jnp.asarray(free))

    def sums(values: Array) -> Array:
        model = family.model(curves, given, Steps(starts, values))
        return quoted_legs(model, quotes)[0].libor_loading

    return given, jax.jacfwd(sums)(jnp.ones(len(starts)))
