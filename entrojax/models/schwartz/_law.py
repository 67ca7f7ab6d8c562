"""The joint normal law of the log spot price and the convenience yield, accurate as κ → 0."""

from typing import NamedTuple

import jax.numpy as jnp

from entrojax._numerics import Values
from entrojax.models._decay import mean_decay, mean_response, mean_square_response
from entrojax.models._spread import Pair


class Moments(NamedTuple):
    spot_variance: Values
    covariance: Values
    yield_variance: Values


class Law(NamedTuple):
    """`d log S = (growth − δ − spot_vol² / 2) dt + …` and `dδ = (drift − kappa δ) dt + …`."""

    growth: Values
    drift: Values
    kappa: Values
    spot_vol: Values
    yield_vol: Values
    rho: Values

    def exposure(self, span: Values) -> Values:
        """How far a log futures price falls for each unit of the convenience yield."""
        return span * mean_decay(self.kappa * span)

    def shifts(self, span: Values) -> tuple[Values, Values]:
        """The mean changes of the log spot price and the yield, from a yield of zero."""
        carried = self.drift * span**2 * mean_response(self.kappa * span)
        rise = (self.growth - self.spot_vol**2 / 2) * span - carried
        return rise, self.drift * self.exposure(span)

    def moments(self, span: Values) -> Moments:
        x, cross = self.kappa * span, self.rho * self.spot_vol * self.yield_vol
        variance, exposure = self.yield_vol**2, self.exposure(span)
        spot = self.spot_vol**2 * span - 2 * cross * span**2 * mean_response(x)
        return Moments(
            spot + variance * span**3 * mean_square_response(x),
            cross * exposure - variance * exposure**2 / 2,
            variance * span * mean_decay(2 * x),
        )

    def log_basis(self, span: Values) -> Values:
        """The log of a futures price over the spot price, at a yield of zero."""
        return self.shifts(span)[0] + self.moments(span).spot_variance / 2

    def pair(self, expiry: Values, long_maturity: Values, short_maturity: Values) -> Pair:
        spot, cross, own = self.moments(expiry)
        long, short = (self.exposure(each - expiry) for each in (long_maturity, short_maturity))

        def covariance(first: Values, second: Values) -> Values:
            return spot - (first + second) * cross + first * second * own

        determinant = (long - short) ** 2 * (spot * own - cross**2)
        squares = covariance(long, long), covariance(short, short)
        return Pair(*squares, covariance(long, short), jnp.where(determinant < 0, 0, determinant))
