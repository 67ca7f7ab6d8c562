"""The Black and Bachelier formulas and their inverse, for options that share one volatility.

A caplet is a strip of one option and a cap a strip of many, so one formula and one inversion serve
both. Prices are split into intrinsic and time value, and only the out-of-the-money option is ever
evaluated, which keeps the far wings accurate.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from entrojax._numerics import curved_root, epsilon, nan_unless

PerOption = Float[Array, "*strips options"]
PerStrip = Float[Array, "*strips"]
_Vols = Float[Array, "*#strips #options"]

_PEAK = 1 / math.sqrt(2 * math.pi)


class QuoteKind(IntEnum):
    PRICE = 0
    NORMAL_VOL = 1
    BLACK_VOL = 2


class Inversion(IntEnum):
    """Why a price has no implied volatility, if it has none."""

    FOUND = 0
    INVALID = 1
    BELOW_INTRINSIC = 2
    ABOVE_LIMIT = 3


class Strip(NamedTuple):
    """Options in arrays of one shape. Any shift is already in `forward` and `strike`.

    `annuity` is what an option's undiscounted price is multiplied by, and is zero for padding.
    `sign` is +1 for a call and −1 for a put. The model is data, so that one program serves a mix.
    """

    lognormal: Bool[Array, "*strips options"]
    forward: PerOption
    strike: PerOption
    expiry: PerOption
    annuity: PerOption
    sign: PerOption

    @property
    def positive(self) -> Bool[Array, "*strips"]:
        """Whether the model admits the forwards and strikes."""
        admitted = ~self.lognormal | ((self.forward > 0) & (self.strike > 0))
        return (admitted | (self.annuity == 0)).all(axis=-1)

    @property
    def unit(self) -> PerOption:
        """What turns the model's volatility into a normal one, at the money."""
        return jnp.where(self.lognormal, self.forward, 1)

    @property
    def valid(self) -> Bool[Array, "*strips"]:
        finite = jnp.isfinite(self.forward + self.strike + self.expiry + self.annuity)
        return self.positive & (finite & (self.expiry >= 0)).all(axis=-1)

    def intrinsic(self) -> PerStrip:
        # At the money the call counts as out of it, here and in `time_values` alike.
        pays = (self.forward > self.strike) == (self.sign > 0)
        return (self.annuity * jnp.where(pays, self.sign * (self.forward - self.strike), 0)).sum(-1)

    def _spread(self, vol: _Vols) -> tuple[PerOption, PerOption, Array, PerOption]:
        """The deviation and the distance from the money; whether that is within reach; and the
        deviation again, safe to divide by."""
        running = self.expiry > 0
        deviation = vol * jnp.where(running, jnp.sqrt(jnp.where(running, self.expiry, 1)), 0)
        log_ratio = jnp.log(self.unit / jnp.where(self.lognormal, self.strike, 1))
        distance = jnp.where(self.lognormal, log_ratio, self.forward - self.strike)
        # Beyond 40 deviations the value is zero, and its derivatives would overflow on the way.
        alive = 40 * deviation > abs(distance)
        return deviation, distance, alive, jnp.where(alive, deviation, 1)

    def time_values(self, vol: _Vols) -> PerOption:
        forward, strike = self.forward, self.strike
        deviation, distance, alive, width = self._spread(vol)
        side = jnp.where(forward > strike, -1, jnp.ones_like(forward))
        score = side * distance / width
        half = jnp.where(self.lognormal, side * width / 2, 0)
        upper, lower = _cdf(score + half), _cdf(score - half)
        black = side * (forward * upper - strike * lower)
        bachelier = width * (score * upper + _PEAK * jnp.exp(-(score**2) / 2))
        value = jnp.where(self.lognormal, black, bachelier)
        # With no deviation, this gives the right one-sided vega and a delta of one half.
        at_the_money = _PEAK * self.unit * deviation + (forward - strike) / 2
        return self.annuity * jnp.where(alive, value, jnp.where(distance == 0, at_the_money, 0))

    def in_log_vol(self, vol: _Vols) -> tuple[PerStrip, PerStrip]:
        """The price's first two derivatives. Autodiff would take far longer to trace them."""
        _, distance, alive, width = self._spread(vol)
        score, half = distance / width, jnp.where(self.lognormal, width / 2, 0)
        density = jnp.where(alive, _PEAK * jnp.exp(-((score + half) ** 2) / 2), 0)
        slopes = self.annuity * self.unit * width * density
        return slopes.sum(axis=-1), (slopes * (1 + score**2 - half**2)).sum(axis=-1)

    def or_stand_in(self, keep: Bool[Array, "*strips"]) -> "Strip":
        """Ones in place of unusable options, whose NaN would reach their neighbours' gradients."""
        used = keep[..., None] & (self.annuity != 0)
        strip = Strip(self.lognormal, *(jnp.where(used, term, 1) for term in self[1:]))
        return strip._replace(annuity=jnp.where(keep[..., None], self.annuity, 1))


def single(
    lognormal: ArrayLike, forward: Array, strike: Array, expiry: Array, sign: Array
) -> Strip:
    """Strips of one undiscounted option each, in the shape that the last four share."""
    model, annuity = jnp.full(forward.shape, lognormal), jnp.ones_like(forward)
    return Strip(*(term[..., None] for term in (model, forward, strike, expiry, annuity, sign)))


@jax.jit
def strip_price(strip: Strip, vol: PerStrip) -> PerStrip:
    valid = strip.valid & (vol >= 0) & jnp.isfinite(vol)
    strip, vol = strip.or_stand_in(valid), jnp.where(valid, vol, 1)
    return nan_unless(valid, strip.intrinsic() + strip.time_values(vol[..., None]).sum(axis=-1))


@jax.jit
def strip_vol(
    strip: Strip, price: PerStrip, tolerance: float = 0.0
) -> tuple[PerStrip, Int[Array, "*strips"]]:
    """The volatility, and its `Inversion`. It is zero if the time value is lost in rounding.

    The time value is matched to the relative `tolerance`, or as well as rounding allows.
    """
    valid = strip.valid & jnp.isfinite(price)
    strip = strip.or_stand_in(valid)
    intrinsic = strip.intrinsic()
    time_value = jnp.where(valid, price, 1) - intrinsic

    in_the_money = strip.sign * (strip.forward - strip.strike) > 0
    sizes = strip.annuity * (abs(strip.forward) + abs(strip.strike))
    rounding = 4 * epsilon(price) * jnp.where(in_the_money, sizes, 0).sum(axis=-1)
    most = jnp.where(strip.lognormal, jnp.minimum(strip.forward, strip.strike), jnp.inf)
    limit = jnp.where((strip.expiry > 0) & (strip.annuity > 0), strip.annuity * most, 0).sum(-1)
    some = time_value > rounding
    faults = (Inversion.INVALID, Inversion.BELOW_INTRINSIC, Inversion.ABOVE_LIMIT)
    verdict = jnp.select(
        [~valid, time_value < -rounding, some & (time_value >= limit)],
        [jnp.int32(fault) for fault in faults],
        jnp.int32(Inversion.FOUND),
    )
    found = verdict == int(Inversion.FOUND)
    wanted = found & some
    stand_in = 0.1 * jnp.ones_like(time_value)
    target = jnp.where(wanted, time_value, stand_in)
    vol = _match_time_value(strip.or_stand_in(wanted), target, tolerance + 8 * epsilon(price))
    return nan_unless(found, jnp.where(wanted, vol, 0)), verdict


@jax.custom_jvp
def _match_time_value(strip: Strip, time_value: PerStrip, tolerance: float) -> PerStrip:
    def excess(vol: PerStrip) -> tuple[PerStrip, PerStrip, PerStrip]:
        # In logarithms the far wings are as well scaled as the money.
        own = jnp.maximum(strip.time_values(vol[..., None]).sum(axis=-1), 0)
        slope, bend = (each / own for each in strip.in_log_vol(vol[..., None]))
        return jnp.log(own / time_value), slope, bend - slope**2

    gap = (strip.annuity * abs(strip.forward - strip.strike)).sum(axis=-1)
    vega = _PEAK * (strip.annuity * strip.unit * jnp.sqrt(strip.expiry)).sum(axis=-1)
    return curved_root(excess, (time_value + gap / 10) / vega, tolerance)


@_match_time_value.defjvp
def _match_time_value_jvp(primals: tuple, tangents: tuple) -> tuple[PerStrip, PerStrip]:
    strip, vol = primals[0], _match_time_value(*primals)
    _, moved = jax.jvp(lambda x: x.time_values(vol[..., None]).sum(axis=-1), (strip,), tangents[:1])
    return vol, (tangents[1] - moved) * (vol / strip.in_log_vol(vol[..., None])[0])


def _cdf(score: Array) -> Array:
    return lax.erfc(-score / math.sqrt(2)) / 2
