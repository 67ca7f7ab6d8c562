"""The LIBOR market model."""

from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import (
    as_floats,
    epsilon,
    finite_or_zero,
    fixed_times,
    inverse,
    nan_unless,
    require,
    require_broadcast,
)
from entrojax.market._caps import QUARTER
from entrojax.market._options import black_price
from entrojax.models._checks import require_counts, require_key
from entrojax.models._generator import Generator, Normals, Times
from entrojax.models._noise import Noise, as_noise
from entrojax.models.libor._paths import LiborScenarios, simulate_forwards

_REQUIREMENTS = (
    ("A forward is outside (0, 1)", "Lognormal rates are positive; write 4.3% as 0.043."),
    ("A volatility is outside [0, 3)", "Write a Black volatility of 20% as 0.2."),
    ("`correlation` is not symmetric with ones on its diagonal", "Correct it."),
    ("`correlation` is not positive semidefinite", "Build it from factors, and do not round it."),
)


class LiborMarketModel(Generator):
    """Forward rates of consecutive periods, each lognormal under its own forward measure.

    A bad value raises an `InputError`; under `jit` or `vmap`, that model's results are NaN.

    Attributes:
        forwards: Today's simply compounded rates, in decimals. Period `i` starts `i` periods from
            today, so the first rate is already fixed. They also discount.
        vols: Each rate's constant Black volatility a year; one number serves for all.
        correlation: Of the rates' Brownian motions, or None if one motion drives them all. It may
            be singular, but simulated derivatives in it are then too noisy to use.
        period: The accrual of each rate, in years. It cannot be traced.
    """

    forwards: Float[Array, " periods"]
    vols: Float[Array, " periods"]
    correlation: Float[Array, "periods periods"] | None
    period: float = eqx.field(static=True)

    def __init__(
        self, *, forwards: Any, vols: Any, correlation: Any = None, period: float = QUARTER
    ) -> None:
        matrix = {} if correlation is None else {"correlation": correlation}
        forwards, vols, *matrix = as_floats(forwards=forwards, vols=vols, **matrix)
        shape = forwards.shape
        if len(shape) != 1 or not forwards.size or vols.shape not in ((), shape):
            raise InputError(
                f"`forwards` and `vols` have shapes {shape} and {vols.shape}, but must be "
                "(periods,), or for `vols` one number. For many models use jax.vmap."
            )
        if matrix and matrix[0].shape != 2 * shape:
            raise InputError(f"`correlation` has shape {matrix[0].shape}, but must be {2 * shape}.")
        if not (isinstance(period, Real) and 0 < period < np.inf):
            raise InputError(f"`period` is {period!r}, but must be a positive number of years.")
        self.forwards, self.vols = forwards, jnp.broadcast_to(vols, shape)
        self.correlation, self.period = matrix[0] if matrix else None, float(period)
        for (holds, shown), words in zip(_survey(self), _REQUIREMENTS, strict=False):
            require(holds, *words, **shown)

    def caplet(self, maturity: Any, strike: Any, *, floor: Any = False) -> Float[Array, "*shape"]:
        """Black's price per unit of notional, discounted. The arguments broadcast.

        Args:
            maturity: Years to the payment, a whole number of periods; the rate fixes a period
                earlier. It cannot be traced.
            strike: A positive decimal rate.
            floor: Whether to price the floorlet instead.
        """
        index = self._periods_to(maturity) - 1
        require_broadcast(maturity=index, strike=strike, floor=floor)
        forward, expiry, vol, annuity, valid = _caplet_terms(self, index)
        return _scaled(black_price(forward, strike, expiry, vol, put=floor), annuity, valid)

    def simulate(
        self,
        key: PRNGKeyArray,
        scenarios: int,
        *,
        maturity: float | None = None,
        risk_price: Any = 0.0,
        steps_per_period: int = 1,
    ) -> LiborScenarios:
        """Independent scenarios of the rates that are paid by `maturity`.

        Args:
            key: From `jax.random.key`.
            scenarios: How many. Like `maturity` and `steps_per_period`, it cannot be traced.
            maturity: Of the bond whose forward measure this is, in years. By default the end of
                the last period, which gives the terminal measure.
            risk_price: The market price of the last rate's risk, per root year; zero simulates the
                forward measure. Each rate's relative drift gains this times its volatility and its
                correlation with the last, which gives real-world scenarios.
            steps_per_period: More of them shrink the bias of every rate but the last, which has
                none.
        """
        require_counts(scenarios=scenarios, steps_per_period=steps_per_period)
        require_key(key)
        count = len(self.forwards) if maturity is None else self._periods_to(maturity)
        (risk_price,) = as_floats(risk_price=risk_price)
        if np.ndim(count) or risk_price.ndim:
            raise InputError("`maturity` and `risk_price` must each be one number.")
        finite = jnp.isfinite(risk_price)
        require(finite, "`risk_price` is not finite", "Correct it.", value=risk_price)
        return _simulate(self, key, risk_price, int(count), int(scenarios), int(steps_per_period))

    def paths(self, normals: Normals, times: Times) -> tuple:
        """For `generate`: the `rate` that fixes at each time, and the last bond as numeraire."""
        shocks, at = as_noise(normals), self._fixings(times)
        found = _simulate(
            self, shocks, jnp.zeros_like(self.vols[0]), len(self.vols), len(normals), 1
        )
        rates = found.rates[:, at]
        growth = 1 + self.period * finite_or_zero(rates)
        return {"rate": rates}, inverse(finite_or_zero(found.deflators[:, at]) * growth)

    def _draws(self, times: Times) -> tuple[int, int]:
        count = len(self.forwards)
        return max(count - 1, 1), 1 if self.correlation is None else count

    def _fixings(self, times: Times) -> Int[np.ndarray, " times"]:
        at, last = np.rint(times / self.period).astype(int), len(self.forwards) - 1
        require(
            (abs(at * self.period - times) < 1e-5) & (at <= last),
            "A time is not one at which a rate fixes",
            f"Use a multiple of {self.period:g} years, up to {last * self.period:g}.",
            time=times,
        )
        return at

    def _periods_to(self, maturity: Any) -> Int[np.ndarray, "*shape"]:
        maturity = fixed_times("maturity", maturity)
        counts, most = np.rint(maturity / self.period), len(self.forwards)
        whole = np.isclose(counts * self.period, maturity, rtol=1e-6, atol=0)
        require(
            whole & (counts >= 1) & (counts <= most),
            "A maturity is not the end of one of the model's periods",
            f"Use a multiple of {self.period:g} years, up to {most * self.period:g}.",
            maturity=maturity,
        )
        return counts.astype(int)


@jax.jit
def _survey(model: LiborMarketModel) -> list[tuple[Bool[Array, "..."], dict[str, Array]]]:
    """Where each of `_REQUIREMENTS` holds, and the values that its message shows."""
    forwards, vols, matrix = jax.lax.stop_gradient((model.forwards, model.vols, model.correlation))
    checks = [
        ((forwards > 0) & (forwards < 1), {"forward": forwards}),
        ((vols >= 0) & (vols < 3), {"vol": vols}),
    ]
    if matrix is None:
        return checks
    mirrored = jnp.where(jnp.eye(len(matrix), dtype=bool), 1, matrix.T)
    lowest, slack = jnp.linalg.eigvalsh(matrix)[0], _rounding(matrix) / 2
    return [
        *checks,
        (abs(matrix - mirrored) <= slack, {"value": matrix}),
        (lowest >= -slack, {"eigenvalue": lowest}),
    ]


def _rounding(correlation: Float[Array, "periods periods"]) -> float:
    return 16 * len(correlation) * epsilon(correlation)


def _or_stand_in(model: LiborMarketModel) -> tuple[LiborMarketModel, Bool[Array, ""]]:
    """A sound model in place of a bad one, whose NaN would reach the gradients of a batch."""
    valid = jnp.stack([holds.all() for holds, _ in _survey(model)]).all()

    def sound(leaf: Array) -> Array:
        return jnp.where(
            valid, leaf, jnp.eye(len(leaf), dtype=leaf.dtype) if leaf.ndim > 1 else 0.1
        )

    return jax.tree.map(sound, model), valid


@jax.jit
def _caplet_terms(model: LiborMarketModel, index: Int[Array, "*shape"]) -> tuple[Array, ...]:
    (model, valid), period = _or_stand_in(model), model.period
    annuity = period * jnp.cumprod(1 / (1 + period * model.forwards))
    expiry = period * index.astype(annuity.dtype)
    return model.forwards[index], expiry, model.vols[index], annuity[index], valid


@jax.jit
def _scaled(price: Float[Array, "*shape"], annuity: Array, valid: Bool[Array, ""]) -> Array:
    valid &= jnp.isfinite(price)
    return nan_unless(valid, jnp.where(valid, price, 0) * jnp.broadcast_to(annuity, price.shape))


@eqx.filter_jit
def _simulate(
    model: LiborMarketModel,
    noise: Noise,
    risk_price: Float[Array, ""],
    count: int,
    scenarios: int,
    steps: int,
) -> LiborScenarios:
    model, valid = _or_stand_in(model)
    valid &= jnp.isfinite(risk_price)
    dtype = model.forwards.dtype
    loadings = jnp.ones((count, 1), dtype)
    if model.correlation is not None:
        # Adding rounding error's worth lets Cholesky's method factor a singular matrix.
        slack = _rounding(model.correlation)
        matrix = model.correlation[:count, :count] + slack * jnp.eye(count, dtype=dtype)
        loadings = jnp.linalg.cholesky(matrix / (1 + slack))
    paths = simulate_forwards(
        noise,
        model.forwards[:count],
        model.vols[:count],
        loadings,
        jnp.where(valid, risk_price, 0).astype(dtype),
        period=model.period,
        scenarios=scenarios,
        steps=steps,
    )
    return jax.tree.map(lambda leaf: nan_unless(valid, leaf), paths)
