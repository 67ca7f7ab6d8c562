"""The density of each rate that one date's cap prices imply, with no scenarios.

Li and Zhao (2009) regress prices on strike and on the state of the market by local polynomials,
constrained to be free of arbitrage, and differentiate twice. One date has too few strikes for
that: the bandwidth would exceed the width of a short rate's density. This keeps their constraints
and their freedom of shape, but smooths the density rather than the prices. Each rate is a mixture
of narrow normal kernels, whose weights change smoothly with maturity. Cap prices are linear in the
weights, so one non-negative least squares fits every cap, with no stripping into caplets.
"""

import warnings
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.stats import norm

from entrojax._errors import InputError
from entrojax._numerics import require
from entrojax.contracts._schedule import even_legs
from entrojax.contracts._times import QUARTER, count_periods
from entrojax.market._options import bachelier_price

_PerQuote = Float[np.ndarray, " quotes"]
_PerReset = Float[np.ndarray, " resets"]
PerKernel = Float[np.ndarray, "resets kernels"]

FEWEST_STRIKES = 4
_BASIS_POINT = 1e-4
_VOL_NOISE = 0.25 * _BASIS_POINT
_PRICE_NOISE = 0.002 * _BASIS_POINT  # Of running premium. Far from the money, vega vanishes.
_WORST_MISS = 20  # In units of the noise.
_KNOTS = 8
_STRIKE_SMOOTHING, _BEND_SMOOTHING, _DRIFT_SMOOTHING = 100.0, 15.0, 3.0
_MEAN_NOISE, _MASS_NOISE = 0.2 * _BASIS_POINT, 1e-5

# A kernel for each of these normal scores: close near the money, and far apart in the tails.
_PLACES = 0.085 * np.arange(-35, 36)
_SCORES = 1.8 * np.sinh(_PLACES)
_SPACING = np.gradient(_SCORES)
_NORMAL = norm.pdf(_SCORES) * _SPACING / (norm.pdf(_SCORES) @ _SPACING)
_OVERLAP = 0.7  # A kernel's deviation over its spacing; any less leaves ripples.

_bachelier = jax.jit(bachelier_price)


class _QuotedCaps(NamedTuple):
    """The quoted caps, over the periods that are not yet fixed."""

    forward: _PerReset
    expiry: _PerReset
    annuity: Float[np.ndarray, "quotes resets"]
    strike: _PerQuote

    @property
    def swap_rate(self) -> _PerQuote:
        return self.annuity @ self.forward / self.annuity.sum(axis=1)

    def prices(self, offset: np.ndarray, vol: np.ndarray) -> Float[np.ndarray, "quotes resets k"]:
        """Of each caplet if its rate is normal about `forward + offset`; the arguments broadcast
        to the result. Floors stand for caps in the money, whose time value they keep accurate."""
        with jax.enable_x64(True):
            undiscounted = _bachelier(
                self.forward[:, None] + offset,
                self.strike[:, None, None],
                self.expiry[:, None],
                vol,
                put=(self.strike < self.swap_rate)[:, None, None],
            )
        return self.annuity[..., None] * np.asarray(undiscounted)


class _Kernels(NamedTuple):
    """Normal densities, in decimal rates: their means less the forward, and their deviations."""

    offset: PerKernel
    width: PerKernel


class _Mixtures(NamedTuple):
    kernels: _Kernels
    weights: PerKernel
    misses: _PerQuote
    """In units of each quote's noise."""
    cost: float


def market_densities(
    discounts: Float[np.ndarray, " resets+1"],
    maturity: _PerQuote,
    strike: _PerQuote,
    normal_vol: _PerQuote,
    wanted: Float[np.ndarray, " wanted"],
    rates: Float[np.ndarray, "wanted points"],
) -> Float[np.ndarray, "wanted points"]:
    """Densities per unit of decimal rate, each under its own forward measure; never negative.

    A rate is read from the shortest quoted cap that holds it. Its density is NaN outside that cap's
    strikes, and everywhere if there is no such cap or it has fewer than `FEWEST_STRIKES`. All are
    NaN, with a warning, if the fit misses a quote by more than about 5 bp of volatility.

    Args:
        discounts: To 0.25, 0.5, ... years, at least as far as the longest cap.
        maturity: Of quarterly caps without their first caplet, in years.
        strike: Absolute, in decimals.
        normal_vol: Flat across each cap, in decimals.
        wanted: When each three-month rate is paid, in years; it fixes a quarter earlier.
        rates: Where to evaluate each density, simply compounded.
    """
    discounts, maturity, strike, normal_vol, wanted, rates = (
        np.asarray(given, dtype=float)
        for given in (discounts, maturity, strike, normal_vol, wanted, rates)
    )
    holds = _checked_schedule(discounts, maturity, strike, normal_vol, wanted, rates)
    resets = count_periods("wanted", wanted, QUARTER, 2) - 2
    length = holds.sum(axis=1)
    shortest = [length[length > reset].min(initial=holds.shape[1] + 1) for reset in resets]
    strikes = [np.unique(strike[length == each]) for each in shortest]
    readable = [row for row, quoted in enumerate(strikes) if len(quoted) >= FEWEST_STRIKES]
    densities = np.full(rates.shape, np.nan)
    if not readable:
        return densities

    start, end = discounts[: holds.shape[1]], discounts[1 : holds.shape[1] + 1]
    expiry = QUARTER * np.arange(1, len(end) + 1)
    book = _QuotedCaps((start / end - 1) / QUARTER, expiry, holds * QUARTER * end, strike)
    deviation, skew = _spread(book, normal_vol, length)
    # The slope at the money describes a lognormal smile well, but misleads where both wings rise.
    fits = (_fit(book, normal_vol, _kernels(deviation, share * skew)) for share in (0, 0.5, 1))
    kernels, weights, misses, _ = min(fits, key=lambda fit: fit.cost)
    worst = np.argmax(abs(misses))
    # One quote that cannot be met bends the densities of every maturity.
    if abs(misses[worst]) > _WORST_MISS:
        warnings.warn(
            "No smooth densities reprice the quotes, so the market's densities are NaN. Check the "
            f"{maturity[worst]:g}-year cap struck at {strike[worst]:.3%} against its neighbours.",
            stacklevel=2,
        )
        return densities
    for row in readable:
        reset = resets[row]
        centres = book.forward[reset] + kernels.offset[reset]
        density = norm.pdf(rates[row, :, None], centres, kernels.width[reset]) @ weights[reset]
        inside = (rates[row] >= strikes[row][0]) & (rates[row] <= strikes[row][-1])
        densities[row] = np.where(inside, density, np.nan)
    return densities


def _checked_schedule(
    discounts: np.ndarray,
    maturity: np.ndarray,
    strike: np.ndarray,
    normal_vol: np.ndarray,
    wanted: np.ndarray,
    rates: np.ndarray,
) -> Bool[np.ndarray, "quotes resets"]:
    quotes_agree = maturity.ndim == 1 and maturity.shape == strike.shape == normal_vol.shape
    if not (
        quotes_agree and discounts.ndim == wanted.ndim == 1 and rates.shape[:-1] == wanted.shape
    ):
        raise InputError(
            "`maturity`, `strike` and `normal_vol` must be (quotes,), `discounts` (resets + 1,), "
            "`wanted` (wanted,) and `rates` (wanted, points)."
        )
    usable = (discounts > 0) & (discounts < np.inf)
    require(usable, "A discount factor is not a positive number", "Correct it.", value=discounts)
    require(
        (abs(strike) < 1) & (normal_vol > 0) & (normal_vol < 1),
        "A strike or a volatility is not usable",
        "Give decimals, and a positive volatility.",
        strike=strike,
        normal_vol=normal_vol,
    )
    holds = even_legs("maturity", maturity, QUARTER, 1)[1][:, 1:]
    covered = holds.sum(axis=1) < len(discounts)
    require(covered, "A cap outlasts the discount factors", "Extend them.", maturity=maturity)
    return holds


def _spread(
    book: _QuotedCaps, normal_vol: _PerQuote, length: np.ndarray
) -> tuple[_PerReset, _PerReset]:
    """Roughly each rate's deviation, and that of its logarithm were it shifted lognormal."""
    caps = [np.flatnonzero(length == each) for each in np.unique(length)]
    smiles = [quotes for quotes in caps if len(np.unique(book.strike[quotes])) >= FEWEST_STRIKES]

    def by_reset(caps: list[np.ndarray], order: int) -> _PerReset:
        flat = [_at_the_money(book, normal_vol, quotes)[order] for quotes in caps]
        return _unflattened(book, [quotes[0] for quotes in caps], flat)

    deviation = np.exp(by_reset(caps, 0)) * np.sqrt(book.expiry)
    # A shifted lognormal rate's log normal volatility has the slope 1 / (2 (forward + shift)).
    return deviation, 2 * by_reset(smiles, 1) * deviation


def _kernels(deviation: _PerReset, skew: _PerReset) -> _Kernels:
    """Placed so that normal weights give shifted lognormal rates."""
    # The stretch stops in the tails, so that the kernels reach beyond the shift's bound.
    gaps = np.exp(np.outer(skew, _SCORES.clip(-3, 3))) * _SPACING
    centres = gaps.cumsum(axis=1) - gaps / 2
    centres -= (centres @ _NORMAL)[:, None]
    scale = (deviation * np.sqrt(2 / np.pi) / (abs(centres) @ _NORMAL))[:, None]
    return _Kernels(scale * centres, scale * _OVERLAP * gaps)


def _at_the_money(
    book: _QuotedCaps, normal_vol: _PerQuote, quotes: np.ndarray
) -> tuple[float, float]:
    """One maturity's log volatility and its slope in the strike, or those at the nearest strike."""
    strikes, which = np.unique(book.strike[quotes], return_inverse=True)
    levels = np.bincount(which, np.log(normal_vol[quotes])) / np.bincount(which)
    money = np.clip(book.swap_rate[quotes[0]], strikes[0], strikes[-1])
    level = float(np.interp(money, strikes, levels))
    # A chord, since the rounding of two quotes at close strikes would swamp a local slope.
    ends = np.clip(money + np.exp(level) * np.array([-0.5, 0.5]), strikes[0], strikes[-1])
    low, high = np.interp(ends, strikes, levels)
    return level, (high - low) / np.ptp(ends) if len(strikes) > 1 else 0.0


def _unflattened(book: _QuotedCaps, quotes: list[int], flat: list[float]) -> _PerReset:
    """Smooth values for the caplets, whose vega-weighted means are near the caps' `flat` ones."""
    vegas = book.annuity[quotes] * np.sqrt(book.expiry)
    same = np.eye(len(book.expiry))
    smoothing = np.vstack([0.003 * np.diff(same, axis=0), 0.1 * np.diff(same, 2, axis=0)])
    system = np.vstack([vegas / vegas.sum(axis=1, keepdims=True), smoothing])
    return np.linalg.lstsq(system, np.pad(flat, (0, len(smoothing))))[0]


def _fit(book: _QuotedCaps, normal_vol: _PerQuote, kernels: _Kernels) -> _Mixtures:
    bumped = normal_vol[:, None, None] + np.array([0, _VOL_NOISE])
    price, higher = book.prices(np.zeros(1), bumped).sum(axis=1).T
    noise = higher - price + _PRICE_NOISE * book.annuity.sum(axis=1)

    # Shapes change fastest at short expiries, so the weights are linear in the root of time.
    roots = np.sqrt(book.expiry)
    knots = np.linspace(roots[0], roots[-1], min(_KNOTS, len(roots)))
    each_knot = np.eye(len(knots))
    blend = np.stack([np.interp(roots, knots, unit) for unit in each_knot], axis=1)
    caplets = book.prices(kernels.offset, kernels.width / roots[:, None])
    caps = np.einsum("qrk,rn->qnk", caplets, blend).reshape(len(price), -1) / noise[:, None]
    means = np.einsum("rk,rn->rnk", kernels.offset, blend).reshape(len(roots), -1)

    # Roughness is that of the departure from normal weights, which sparse strikes fall back on.
    heights = np.diag((1 + _SCORES**2) ** 0.5 / _SPACING)
    roughness = np.vstack(
        [
            _STRIKE_SMOOTHING * np.kron(each_knot, np.diff(heights, 3, axis=0)),
            _BEND_SMOOTHING * np.kron(np.diff(each_knot, 2, axis=0), heights),
            _DRIFT_SMOOTHING * np.kron(np.diff(each_knot, axis=0), heights),
        ]
    )
    equations = [
        (caps, price / noise),
        (means / _MEAN_NOISE, np.zeros(len(roots))),
        (
            np.kron(each_knot, np.ones_like(_SCORES)) / _MASS_NOISE,
            np.ones(len(knots)) / _MASS_NOISE,
        ),
        (roughness, roughness @ np.tile(_NORMAL, len(knots))),
    ]
    system, right = map(np.concatenate, zip(*equations, strict=True))
    # The same least squares in a third of the rows. QR would be several times slower on threads.
    root = np.linalg.cholesky(system.T @ system)
    reduced = solve_triangular(root, right @ system, lower=True)
    weights = nnls(root.T, reduced, maxiter=20 * len(root))[0]
    cost = float(((system @ weights - right) ** 2).sum())
    misses = caps @ weights - price / noise
    return _Mixtures(kernels, blend @ weights.reshape(len(knots), -1), misses, cost)
