"""What one date's calibration says about each rate, and the FRA positions behind it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from entrojax.contracts._times import QUARTER
from entrojax.core import Fit, calibrate
from entrojax.models.history._paths import Paths
from entrojax.products.caps._dates import bond_units, unit_bonds
from entrojax.products.caps._formulation import CapMethod, Fras
from entrojax.products.caps._payoffs import Bonds

_PerScenario = Float[np.ndarray, " scenarios"]

POINTS = 401
_TAIL = 1e-5  # The mass on either side that a density's range may leave out.
_REACH = 4  # Bandwidths.


class Densities(NamedTuple):
    """Per unit of decimal rate. The calibrated one is under the rate's own forward measure."""

    rate: Float[np.ndarray, "*maturities points"]
    prior: Float[np.ndarray, "*maturities points"]
    calibrated: Float[np.ndarray, "*maturities points"]


class Positions(NamedTuple):
    """An FRA a row, paying the fixed rate. Times are in years."""

    caplet: np.ndarray
    """The payment date of the caplet whose weights these are; NaN if all share them."""
    start: np.ndarray
    end: np.ndarray
    rate: np.ndarray
    fitted_rate: np.ndarray
    multiplier: np.ndarray
    position: np.ndarray


class MeasureReading(NamedTuple):
    rates: Float[np.ndarray, "resets scenarios"]
    """Simply compounded."""
    densities: Densities
    positions: Positions


def read_measure(
    method: CapMethod,
    paths: Paths,
    discounts: Float[np.ndarray, " resets+1"],
    resets: Sequence[int],
) -> MeasureReading:
    """The densities are of the rates that fix at `resets`, which count from zero."""
    units = bond_units(method, discounts)  # pyright: ignore[reportArgumentType]
    pairs = zip(units, unit_bonds(method, paths.moves), strict=True)
    bonds = Bonds(*(np.asarray(unit)[:, None] * np.asarray(x) for unit, x in pairs))  # pyright: ignore
    rates = np.asarray(bonds.start / bonds.end - 1) / QUARTER
    joint, prior = method.formulation == "joint", np.asarray(paths.prior)

    densities, positions = {}, []
    for index, (fras, fit) in enumerate(_fits(method, bonds, discounts, prior)):
        positions.append(_positions(fras, fit, discounts, np.nan if joint else index))
        for reset in resets if joint else {index} & set(resets):
            # The bond to the payment date changes the numeraire to that of the rate itself.
            # Paths drift as under the terminal measure, so their prior needs that change too.
            bond = np.asarray(bonds.end[reset])
            before, after = prior if method.static else prior * bond, np.asarray(fit.weights) * bond
            densities[reset] = smoothed(rates[reset], before / before.sum(), after / after.sum())
    return MeasureReading(
        rates,
        Densities(*map(np.stack, zip(*(densities[reset] for reset in resets), strict=True))),
        Positions(*map(np.concatenate, zip(*positions, strict=True))),
    )


def smoothed(rates: _PerScenario, prior: _PerScenario, weights: _PerScenario) -> Densities:
    """Gaussian kernel estimates. They share the calibrated weights' Silverman bandwidth, so that
    their difference owes nothing to unequal smoothing."""
    order = np.argsort(rates)
    mass = np.cumsum((prior + weights)[order]) / 2
    low, high = rates[order][np.searchsorted(mass, [_TAIL, 1 - _TAIL])]
    lower, upper = np.interp([0.25, 0.75], np.cumsum(weights[order]), rates[order])
    spread = np.sqrt(weights @ (rates - weights @ rates) ** 2)
    width = 0.9 * min(spread, (upper - lower) / 1.349) * (weights @ weights) ** 0.2
    width = max(width, (high - low) / POINTS, 1e-6)
    grid, step = np.linspace(low - _REACH * width, high + _REACH * width, POINTS, retstep=True)

    # Each scenario is shared between the two nearest points, which keeps the mean.
    place = (rates - grid[0]) / step
    inside = (place >= 0) & (place < POINTS - 1)
    left, share = np.divmod(place[inside], 1)

    def density(masses: _PerScenario) -> np.ndarray:
        counts = sum(
            np.bincount(left.astype(int) + side, masses[inside] * part, POINTS)
            for side, part in enumerate((1 - share, share))
        )
        return gaussian_filter1d(counts, width / step, mode="constant") / step

    return Densities(grid, density(prior), density(weights))


def _fits(
    method: CapMethod, bonds: Bonds, discounts: np.ndarray, prior: _PerScenario
) -> Iterator[tuple[Fras, Fit]]:
    """In discounted units, so that a position is a notional."""
    every = method.fras(len(discounts) - 1)
    for fras in map(every.of_measure, range(len(every.years))):
        prices = fras.of(discounts[:-1], discounts[1:])  # pyright: ignore[reportArgumentType]
        quotes = fras.quotes(prices, method.curve_noise * fras.years)
        yield fras, calibrate(fras.of(*bonds).T, quotes, prior, gamma=method.gamma)


def _positions(fras: Fras, fit: Fit, discounts: np.ndarray, reset: float) -> Positions:
    first, last, used = map(np.asarray, fras)
    annuity = fras.years * discounts[last + 1]
    rate = (discounts[first] - discounts[last + 1]) / annuity
    columns = Positions(
        caplet=np.full(len(first), QUARTER * (reset + 2)),
        start=QUARTER * (first + 1),
        end=QUARTER * (last + 2),
        rate=rate,
        fitted_rate=rate + np.asarray(fit.residuals) / annuity,
        multiplier=np.asarray(fit.multipliers),
        position=np.asarray(fit.positions),
    )
    return Positions(*(column[used] for column in columns))
