"""The LIBOR market model."""

from collections.abc import Callable
from numbers import Real

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import (
    FixedTimes,
    Flags,
    Reals,
    Requirements,
    Scalar,
    T,
    Values,
    all_hold,
    as_floats,
    cholesky,
    eigen,
    epsilon,
    finite_or_zero,
    guarded,
    inverse,
    matmul,
    require,
    require_all,
    require_broadcast,
    require_draws,
)
from entrojax.contracts._times import QUARTER, Times, count_periods
from entrojax.market._bootstrap import spline_through
from entrojax.market._curve import DiscountCurve
from entrojax.market._options import black_price
from entrojax.models._curve_generator import CurveGenerator, PerMaturity
from entrojax.models._draws import Noise, as_noise, is_drawn
from entrojax.models._generator import Generator, Normals

_REQUIREMENTS = (
    ("A forward is outside (0, 1)", "Lognormal rates are positive; write 4.3% as 0.043."),
    ("A volatility is outside [0, 3)", "Write a Black volatility of 20% as 0.2."),
    ("`correlation` is not symmetric with ones on its diagonal", "Correct it."),
    ("`correlation` is not positive semidefinite", "Build it from factors, and do not round it."),
)
PerRate = Float[Array, "scenarios periods"]


class LiborScenarios(eqx.Module):
    """Equally likely scenarios, from `LiborMarketModel.simulate`.

    Attributes:
        rates: Each period's simply compounded rate when it fixes. The first is today's.
        deflators: What discounts a payment that is known when a period starts and made when it
            ends. Under the forward measure, the mean of their product is the payment's price.
        likelihood_ratio: Girsanov's density of the forward measure to the one simulated, at the
            last fixing. It is one if there is no price of risk.
    """

    rates: PerRate
    deflators: PerRate
    likelihood_ratio: Float[Array, " scenarios"]


class LiborMarketModel(Generator, CurveGenerator):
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
        self,
        *,
        forwards: Reals,
        vols: Reals,
        correlation: Reals | None = None,
        period: float = QUARTER,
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
        require_all(_survey(self), _REQUIREMENTS)

    def caplet(
        self, maturity: FixedTimes, strike: Reals, *, floor: Flags = False
    ) -> Float[Array, "*shape"]:
        """Black's price per unit of notional, discounted. The arguments broadcast.

        Args:
            maturity: Years to the payment, a whole number of periods; the rate fixes a period
                earlier. It cannot be traced.
            strike: A positive decimal rate.
            floor: Whether to price the floorlet instead.
        """
        index = self._periods_to(maturity) - 1
        require_broadcast(maturity=index, strike=strike, floor=floor)
        forward, expiry, vol, annuity = _caplet_terms(self, index)
        return _scaled(black_price(forward, strike, expiry, vol, put=floor), annuity)

    def simulate(
        self,
        key: PRNGKeyArray,
        scenarios: int,
        *,
        maturity: float | None = None,
        risk_price: Reals = 0.0,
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
        require_draws(key, scenarios=scenarios, steps_per_period=steps_per_period)
        count = len(self.forwards) if maturity is None else self._periods_to(maturity)
        (risk_price,) = as_floats(risk_price=risk_price)
        if np.ndim(count) or risk_price.ndim:
            raise InputError("`maturity` and `risk_price` must each be one number.")
        finite = jnp.isfinite(risk_price)
        require(finite, "`risk_price` is not finite", "Correct it.", value=risk_price)
        return _simulate(self, key, risk_price, int(count), int(scenarios), int(steps_per_period))

    def paths(self, normals: Normals, times: Times) -> tuple:
        """For `generate`: the `rate` that fixes at each time, and the last bond as numeraire.

        Args:
            normals: Standard normal draws, (scenarios, steps, factors), for all the model's
                periods.
            times: Years from today, (times,), each a whole number of periods.
        """
        last = self.period * (len(self.forwards) - 1)
        shocks, at = as_noise(normals), count_periods("times", times, self.period, 0, last)
        found = _simulate(
            self, shocks, jnp.zeros_like(self.vols[0]), len(self.vols), len(normals), 1
        )
        rates = found.rates[:, at]
        growth = 1 + self.period * finite_or_zero(rates)
        return {"rate": rates}, inverse(finite_or_zero(found.deflators[:, at]) * growth)

    @property
    def curve(self) -> DiscountCurve:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The discount curve through today's forwards."""
        logs = -jnp.log1p(self.period * self.forwards).cumsum()
        return DiscountCurve(spline_through(self._starts() + self.period, logs))

    def start(self) -> Array:
        """For `calibrate_rates` the state is the rates, and the numeraire rolls each period."""
        return self.forwards

    def step(self, state: Array, time: Scalar, span: float, normals: Array) -> Array:
        moving = (self._starts() - time).clip(0, span)
        exposures = (self.vols * jnp.sqrt(moving))[:, None] * self._loadings(len(state))
        covariance = matmul(exposures, exposures.T)
        return _stepped(state, matmul(exposures, normals), covariance, self.period)

    def bond(self, state: Array, time: Scalar, maturity: PerMaturity) -> PerMaturity:
        return self.numeraire(state, time) / self.numeraire(state, maturity)

    def numeraire(self, state: Array, time: Array) -> Array:
        # Deflated bonds are linear within a period, which keeps each of them a martingale.
        gone = jnp.subtract.outer(jnp.asarray(time, state.dtype), self._starts()) / self.period
        bonds = jnp.exp(-jnp.log1p(self.period * state).cumsum())
        return 1 / (1 + matmul(gone.clip(0, 1), jnp.diff(bonds, prepend=1)))

    def _starts(self) -> Float[Array, " periods"]:
        return self.period * jnp.arange(len(self.forwards), dtype=self.forwards.dtype)

    def _loadings(self, count: int) -> Float[Array, "count factors"]:
        """Of the first rates. Each row has a norm of one."""
        if self.correlation is None:
            return jnp.ones((count, 1), self.forwards.dtype)
        # Adding rounding error's worth lets Cholesky's method factor a singular matrix.
        slack, matrix = _rounding(self.correlation), self.correlation[:count, :count]
        return cholesky((matrix + slack * jnp.eye(count, dtype=matrix.dtype)) / (1 + slack)).T

    def _shocks(self) -> int:
        return 1 if self.correlation is None else len(self.forwards)

    def _reach(self) -> float:
        return self.period * len(self.forwards)

    def _valid(self) -> Array:
        return all_hold(_survey(self))

    def _draws(self, times: Times) -> tuple[int, int]:
        return max(len(self.forwards) - 1, 1), self._shocks()

    def _periods_to(self, maturity: FixedTimes) -> Int[np.ndarray, "*shape"]:
        return count_periods("maturity", maturity, self.period, 1, self.period * len(self.forwards))


@jax.jit
def _survey(model: LiborMarketModel) -> Requirements:
    """In the order of `_REQUIREMENTS`."""
    forwards, vols, matrix = jax.lax.stop_gradient((model.forwards, model.vols, model.correlation))
    checks = [
        ((forwards > 0) & (forwards < 1), {"forward": forwards}),
        ((vols >= 0) & (vols < 3), {"vol": vols}),
    ]
    if matrix is None:
        return checks
    mirrored = jnp.where(jnp.eye(len(matrix), dtype=bool), 1, matrix.T)
    lowest, slack = eigen(matrix)[0][0], _rounding(matrix) / 2
    return [
        *checks,
        (abs(matrix - mirrored) <= slack, {"value": matrix}),
        (lowest >= -slack, {"eigenvalue": lowest}),
    ]


def _stepped(rates: Array, shocks: Array, covariance: Array, period: float) -> Array:
    """A predictor-corrector step under the rolling numeraire, where only earlier rates enter."""

    def drift(rates: Array) -> Array:
        return matmul(jnp.tril(covariance), period * rates / (1 + period * rates))

    shocked, early = rates * jnp.exp(shocks - jnp.diag(covariance) / 2), drift(rates)
    return shocked * jnp.exp((early + drift(shocked * jnp.exp(early))) / 2)


def _rounding(correlation: Float[Array, "periods periods"]) -> float:
    return 16 * len(correlation) * epsilon(correlation)


def _of_sound_model(
    formula: Callable[[LiborMarketModel], tuple[T, ArrayLike]], model: LiborMarketModel
) -> T:
    valid = all_hold(_survey(model))
    stand_in = jax.tree.map(lambda x: jnp.eye(len(x), dtype=x.dtype) if x.ndim > 1 else 0.1, model)
    return guarded(formula, model, valid, stand_in)[0]


@jax.jit
def _caplet_terms(model: LiborMarketModel, index: Int[Array, "*shape"]) -> tuple[Array, ...]:
    def terms(sound: LiborMarketModel) -> tuple[tuple[Array, ...], bool]:
        annuity = sound.period * jnp.cumprod(1 / (1 + sound.period * sound.forwards))
        expiry = sound.period * index.astype(annuity.dtype)
        return (sound.forwards[index], expiry, sound.vols[index], annuity[index]), True

    return _of_sound_model(terms, model)


@jax.jit
def _scaled(price: Values, annuity: Array) -> Values:
    factors = jnp.broadcast_arrays(price, annuity)
    return guarded(lambda sound: (sound[0] * sound[1], True), factors, jnp.isfinite(price))[0]


@eqx.filter_jit
def _simulate(
    model: LiborMarketModel,
    noise: Noise,
    risk_price: Float[Array, ""],
    count: int,
    scenarios: int,
    steps: int,
) -> LiborScenarios:
    finite = jnp.isfinite(risk_price)
    tilt = jnp.where(finite, risk_price, 0).astype(model.forwards.dtype)

    def simulated(sound: LiborMarketModel) -> tuple[LiborScenarios, Array]:
        return _forward_paths(sound, noise, tilt, count, scenarios, steps), finite

    return _of_sound_model(simulated, model)


def _forward_paths(
    model: LiborMarketModel,
    noise: Noise,
    risk_price: Float[Array, ""],
    count: int,
    scenarios: int,
    steps: int,
) -> LiborScenarios:
    """Predictor-corrector steps in the logarithms of `count` rates, `steps` a period. The last
    rate's drift is constant, so that rate and the likelihood ratio are exact."""
    forwards, vols, loadings = model.forwards[:count], model.vols[:count], model._loadings(count)
    period, dtype, dt = model.period, forwards.dtype, model.period / steps
    exposures = vols[:, None] * loadings
    covariance = matmul(exposures, exposures.T)
    steady = (risk_price * matmul(exposures, loadings[-1]) - vols**2 / 2)[None, :]
    terminal = jnp.prod(1 / (1 + period * forwards))

    def drift(rates: PerRate) -> PerRate:
        # Only later rates enter, so those already fixed can run on unread.
        return steady - matmul(period * rates / (1 + period * rates), jnp.tril(covariance, -1))

    def step(state: tuple[PerRate, Array], own: Noise) -> tuple[tuple, None]:
        rates, motion = state
        shape = scenarios, loadings.shape[1]
        shocks = dt**0.5 * (own.T if is_drawn(own) else jax.random.normal(own, shape, dtype))
        shocked, early = rates * jnp.exp(matmul(shocks, exposures.T)), drift(rates)
        late = drift(shocked * jnp.exp(dt * early))
        rates = shocked * jnp.exp(dt * (early + late) / 2)
        return (rates, motion + matmul(shocks, loadings[-1])), None

    def observe(rates: PerRate, index: Array | int) -> tuple[Array, Array]:
        later = (jnp.arange(count) > index)[None, :]
        return rates[:, index], terminal * jnp.where(later, 1 + period * rates, 1).prod(axis=1)

    @jax.checkpoint  # Reverse mode then keeps one array of rates a period.
    def to_fixing(state: tuple[PerRate, Array], index: Array) -> tuple[tuple, tuple]:
        if is_drawn(noise):
            own = noise[index - 1][None]
        else:
            own = jax.random.split(jax.random.fold_in(noise, index), steps)
        state, _ = lax.scan(step, state, own)
        return state, observe(state[0], index)

    today = jnp.broadcast_to(forwards, (scenarios, count))
    start = today, jnp.zeros(scenarios, dtype)
    (_, motion), fixings = lax.scan(to_fixing, start, jnp.arange(1, count))
    rates, deflators = (
        jnp.column_stack([first, rest.T])
        for first, rest in zip(observe(today, 0), fixings, strict=True)
    )
    ratio = jnp.exp(-risk_price * motion - risk_price**2 * period * (count - 1) / 2)
    return LiborScenarios(rates, deflators, ratio)
