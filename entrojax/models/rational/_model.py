"""Rational, or bA, models of an OIS curve and the LIBOR curves beside it."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from entrojax._errors import InputError
from entrojax._numerics import (
    DECIMAL,
    FINITE,
    FLAG,
    YEARS,
    FixedTimes,
    Flags,
    Named,
    Reals,
    Requirements,
    Rules,
    Scalar,
    Values,
    concrete,
    fixed_times,
    guarded,
    inverse,
    nan_unless,
    require,
    require_all,
    require_broadcast,
)
from entrojax.contracts._times import SAME_TIME, Times, count_periods
from entrojax.market._curve import DiscountCurve
from entrojax.models._curve_generator import CurveGenerator, Curves, PerMaturity
from entrojax.models._draws import as_noise
from entrojax.models._generator import Normals
from entrojax.models.rational import _formulas as formulas
from entrojax.models.rational._driver import Driver, simulate_driver
from entrojax.models.rational._kernel import GRID, Loading, Loadings, as_function, conditions

_RULES = Rules(
    dict.fromkeys(("time", "maturity", "start", "expiry"), YEARS)
    | dict.fromkeys(("ois_factor", "libor_factor"), FINITE)
    | {"strike": DECIMAL, "payer": FLAG, "floor": FLAG}
)
_CONDITIONS = (
    ("makes b₁ negative or rising", "Give a positive function that falls."),
    ("lets the pricing kernel reach zero", "Lower it, or the `horizon`."),
    ("and the curve let OIS rates be negative", "Lower it, or pass positive_rates=False."),
)


class RationalScenarios(NamedTuple):
    """A payoff at a time is worth the mean of itself times that time's `kernel`."""

    kernel: Float[Array, "scenarios times"]
    """The pricing kernel h, which is one today."""
    ois_factor: Float[Array, "scenarios times"]
    """The martingale A₁; zero if OIS rates are deterministic."""
    libor_factor: Float[Array, "scenarios times"]
    """The martingale A₂."""
    libor_state: Float[Array, "scenarios times"]
    """The X of the LIBOR driver, for its `bridge_weights`."""


class RationalModel(formulas.RationalCurves, CurveGenerator):
    """Two independent martingales, A₁ for OIS and A₂ for LIBOR, move today's curves.

        kernel            h(t) = P(t) + b₁(t) A₁(t)
        bond              (P(T) + b₁(T) A₁(t)) / h(t)
        forward LIBOR     (F(S, T) P(T) + b₂(S, T) A₂(t)) / (P(T) + b₁(T) A₁(t))

    Times are years from today, accruals are exact, and prices are per unit of notional. A method's
    arguments broadcast. Its `period` names the LIBOR, and like a `tenor` cannot be traced. A bad
    value raises an `InputError`; under `jit` or `vmap`, what depends on it is NaN.

    Attributes:
        ois: The discount curve.
        libor: Each LIBOR's curve, by its period in years.
        driver: Of A₂.
        loadings: By period: b₂, or for a heat kernel f₂, as a function of the fixing time. Give a
            number, a pair of starts and values for steps, or a function; one may serve all periods.
        ois_driver: Of A₁. Without one, OIS rates are deterministic.
        ois_loading: b₁, or for a heat kernel f₁: a number, or a function of time.
        horizon: The last time that the model covers, and to which its conditions are checked.
        positive_rates: Whether to refuse an OIS factor under which a rate can be negative.
    """

    horizon: float = eqx.field(static=True)
    positive_rates: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        ois: DiscountCurve,
        libor: Mapping[float, DiscountCurve],
        driver: Driver,
        loadings: Loadings,
        horizon: float,
        ois_driver: Driver | None = None,
        ois_loading: Loading | None = None,
        positive_rates: bool = True,
    ) -> None:
        curves = [ois, *libor.values()] if isinstance(libor, Mapping) else []
        if len(curves) < 2 or not all(isinstance(each, DiscountCurve) for each in curves):
            raise InputError("Give `ois` as a DiscountCurve, and `libor` like {0.25: curve}.")
        periods, end = fixed_times("libor", list(libor)), fixed_times("horizon", horizon)
        if not (periods > 0).all() or end.ndim or not 0 < end < np.inf:
            raise InputError("`horizon` and the periods of `libor` must be positive years.")
        if not isinstance(driver, Driver) or not isinstance(ois_driver, Driver | None):
            raise InputError("A driver must be a Lognormal, an ExpNIG or a HeatKernel.")
        if (ois_driver is None) != (ois_loading is None):
            raise InputError("Give both `ois_driver` and `ois_loading`, or neither.")
        loadings = loadings if isinstance(loadings, Mapping) else dict.fromkeys(libor, loadings)
        if loadings.keys() != libor.keys():
            raise InputError(f"`loadings` needs the periods of `libor`, which are {list(libor)}.")
        self.ois, self.libor = ois, {float(key): curve for key, curve in libor.items()}
        self.loadings = {float(key): as_function("loadings", x) for key, x in loadings.items()}
        self.driver, self.ois_driver = driver, ois_driver
        self.ois_loading = as_function(
            "ois_loading", self._array(0) if ois_loading is None else ois_loading, smooth=True
        )
        self.horizon, self.positive_rates = float(end), bool(positive_rates)
        for each in self._drivers():
            each._require_within(self._array(self.horizon))
        require_all(self._conditions(), _CONDITIONS, "ois_loading")

    def discount(self, maturity: Reals, time: Reals = 0.0, ois_factor: Reals = 0.0) -> Values:
        """At `time`, when A₁ is `ois_factor`, the price of one unit paid at `maturity`.

        Args:
            maturity: Years from today.
            time: Years from today, up to `maturity`.
            ois_factor: The value of A₁, which is zero today.
        """
        return self._evaluate(
            formulas.discount, maturity=maturity, time=time, ois_factor=ois_factor
        )

    def short_rate(self, time: Reals, ois_factor: Reals = 0.0) -> Values:
        """The instantaneous OIS rate at `time`, as a decimal, when A₁ is `ois_factor`.

        Args:
            time: Years from today.
            ois_factor: The value of A₁, which is zero today.
        """
        return self._evaluate(formulas.short_rate, time=time, ois_factor=ois_factor)

    def forward_rate(
        self,
        start: Reals,
        libor_factor: Reals = 0.0,
        ois_factor: Reals = 0.0,
        *,
        period: float = 0.25,
    ) -> Values:
        """The LIBOR that fixes at `start`, seen at any time until then that has these factors.

        Args:
            start: Years from today.
            libor_factor: The value of A₂, which is zero today.
            ois_factor: The value of A₁, which is zero today.
            period: Of the LIBOR, in years.
        """
        factors = {"libor_factor": libor_factor, "ois_factor": ois_factor}
        return self._evaluate(
            formulas.forward_rate, self._period(period), lasting=period, start=start, **factors
        )

    def annuity(self, expiry: Reals, tenor: FixedTimes, *, period: float = 0.25) -> Values:
        """Today's price of a swap's fixed leg that pays a rate of one.

        Args:
            expiry: When the swap starts, in years.
            tenor: Its length in years. It cannot be traced.
            period: Of the fixed leg, in years.
        """
        return self._on_swap(formulas.annuity, tenor, None, period, expiry=expiry)

    def swap_rate(
        self,
        expiry: Reals,
        tenor: FixedTimes,
        *,
        period: float = 0.25,
        fixed_period: float | None = None,
    ) -> Values:
        """Today's forward par rate of a swap, a decimal.

        Args:
            expiry: When the swap starts, in years.
            tenor: Its length in years. It cannot be traced.
            period: Of the LIBOR, in years.
            fixed_period: Of the fixed leg, in years; by default `period`.
        """
        return self._on_swap(formulas.swap_rate, tenor, period, fixed_period, expiry=expiry)

    def swaption(
        self,
        expiry: Reals,
        tenor: FixedTimes,
        strike: Reals,
        *,
        payer: Flags = False,
        period: float = 0.25,
        fixed_period: float | None = None,
    ) -> Values:
        """Today's price of a European swaption, per unit of notional.

        Args:
            expiry: When the option expires and the swap starts, in years.
            tenor: The swap's length in years. It cannot be traced.
            strike: The fixed rate, a decimal.
            payer: Whether the holder pays that rate.
            period: Of the LIBOR, in years.
            fixed_period: Of the fixed leg, in years; by default `period`.
        """
        terms = {"expiry": expiry, "strike": strike, "payer": payer}
        return self._on_swap(formulas.swaption, tenor, period, fixed_period, **terms)

    def cap(
        self, maturity: Reals, strike: Reals, *, floor: Flags = False, period: float = 0.25
    ) -> Values:
        """Today's price of a cap, without the first caplet, which is already fixed.

        Args:
            maturity: Years to the last payment, a whole number of periods. It cannot be traced.
            strike: A decimal rate.
            floor: Whether to price the floor instead.
            period: Of the LIBOR, in years.
        """
        return self._on_swap(
            formulas.cap, maturity, period, None, expiry=0.0, strike=strike, floor=floor
        )

    def simulate(self, key: PRNGKeyArray, scenarios: int, times: Reals) -> RationalScenarios:
        """Under the measure in which the factors are martingales; exact at any spacing.

        Args:
            key: From `jax.random.key`.
            scenarios: How many. It cannot be traced.
            times: Increasing years from today, (times,).
        """
        given = _RULES.checked(time=times)
        self._require_covered(times := given["time"])
        libor = self.driver.simulate(key, scenarios, times)
        ois = jnp.zeros_like(libor.factors)
        if self.ois_driver is not None:
            ois = self.ois_driver.simulate(jax.random.fold_in(key, 1 << 30), scenarios, times)[1]
        return _scenarios(self, times, ois, libor.factors, libor.states)

    def paths(self, normals: Normals, times: Times) -> tuple:
        """For `generate`: `libor_factor` and `ois_factor`, with 1 / kernel as numeraire.

        Args:
            normals: Standard normal draws, (scenarios, times, factors).
            times: Increasing years from today, (times,).
        """
        self._require_covered(grid := self._array(times))
        shares = jnp.split(as_noise(normals), [self.driver._factors], axis=1)
        libor, *ois = (
            simulate_driver(*driver._alike(grid), noise, len(normals)).factors
            for driver, noise in zip(self._drivers(), shares, strict=False)
        )
        found = _scenarios(self, grid, ois[0] if ois else jnp.zeros_like(libor), libor, libor)
        states = {"libor_factor": found.libor_factor, "ois_factor": found.ois_factor}
        return states, inverse(found.kernel)

    @property
    def curve(self) -> DiscountCurve:  # pyright: ignore[reportIncompatibleVariableOverride]
        """That of its one LIBOR. `calibrate_rates` has one floating rate, and so refuses more."""
        if len(self.libor) > 1:
            raise InputError(
                f"The model has the LIBORs {list(self.libor)}, but a measure has one floating "
                "rate. Build it with only the one that the contracts are on."
            )
        return next(iter(self.libor.values()))

    def start(self) -> list[Scalar]:
        """For `calibrate_rates` the state is each driver's X, and the numeraire 1 / kernel."""
        return [self._array(0) for _ in self._drivers()]

    def step(self, state: list[Scalar], time: Scalar, span: float, normals: Array) -> list[Scalar]:
        times, shares = jnp.stack([time, time + span]), jnp.split(normals, [self.driver._factors])
        return [
            driver._move(noise, own, jax.tree.map(lambda x: x[1], driver._steps(times)))
            for driver, noise, own in zip(self._drivers(), shares, state, strict=False)
        ]

    def bond(self, state: list[Scalar], time: Scalar, maturity: PerMaturity) -> PerMaturity:
        return formulas.discount(self, maturity, time, self._ois_factor(state, time))[0]

    def numeraire(self, state: list[Scalar], time: Scalar) -> Scalar:
        return 1 / formulas.kernel(self, time, self._ois_factor(state, time))

    def forward(
        self, state: list[Scalar], time: Scalar, start: PerMaturity, end: PerMaturity
    ) -> PerMaturity:
        loading = self.loadings[next(iter(self.libor))](start) * self.driver._shape(end)
        move = loading / self._kernel_today() * self.driver._factor(state[0], time)
        today = self.curve.forward_rate(start, end) * self._bond(end)[0]
        return (today + move) / formulas.kernel(self, end, self._ois_factor(state, time))

    def _ois_factor(self, state: list[Scalar], time: Scalar) -> Scalar:
        return self.ois_driver._factor(state[1], time) if self.ois_driver else self._array(0)

    def _curves(self) -> Curves:
        return self.curve, self.ois

    def _shocks(self) -> int:
        return sum(driver._factors for driver in self._drivers())

    def _reach(self) -> float:
        return self.horizon

    def _draws(self, times: Times) -> tuple[int, int]:
        return len(times), self._shocks()

    def _drivers(self) -> list[Driver]:
        return [each for each in (self.driver, self.ois_driver) if each is not None]

    def _valid(self) -> Bool[Array, ""]:
        checks = [each._valid() & (self.horizon < each._last()) for each in self._drivers()]
        checks += [holds for holds, _ in self._conditions()]
        return jnp.stack(checks).all()

    def _conditions(self) -> Requirements:
        """Those that it asks of its OIS factor, in the order of `_CONDITIONS`."""
        if self.ois_driver is None:
            return []
        return _surveyed(self, self.ois_driver)[: 2 + self.positive_rates]

    def _require_covered(self, time: Array) -> None:
        fault = f"A time is beyond the model's `horizon` of {self.horizon:g} years"
        require(~(time > self.horizon + SAME_TIME), fault, "Raise it.", time=time)

    def _period(self, period: float) -> float:
        if concrete(period) is None or np.ndim(period) or float(period) not in self.libor:
            raise InputError(f"`period` is {period}, but the model has only {list(self.libor)}.")
        return float(period)

    def _on_swap(
        self,
        formula: Callable[..., tuple],
        tenor: FixedTimes,
        period: float | None,
        fixed: float | None,
        **terms: Reals,
    ) -> Values:
        period = None if period is None else self._period(period)
        tenor = fixed_times("tenor", tenor)
        each = fixed_times("fixed_period", fixed or period or 0)
        for step in (each, period or each):
            count_periods("tenor", tenor, step)
        shape = formulas.SwapShape(period, float(each), float(tenor.max(initial=float(each))))
        return self._evaluate(formula, shape, lasting=tenor, **terms)

    def _evaluate(
        self,
        formula: Callable[..., tuple],
        *fixed: Hashable,
        lasting: ArrayLike = 0.0,
        **terms: Reals,
    ) -> Values:
        """`lasting` is how long the contract runs after its first term, which is a time."""
        given = _RULES.checked(**terms)
        first = next(iter(given))
        shape = require_broadcast(**given, tenor=lasting)
        given = {
            name: jnp.broadcast_to(self._array(x), shape)
            for name, x in (given | {"lasting": lasting}).items()
        }
        self._require_covered(given[first] + given["lasting"])
        found, sound = _evaluate(self, formula, fixed, first, given)
        fault = "A bond has matured, or `ois_factor` is so low that the kernel is not positive"
        require(sound, fault, "Correct it.", time=given[first])
        return found


@eqx.filter_jit
def _evaluate(
    model: RationalModel, formula: Callable[..., tuple], fixed: tuple, first: str, given: Named
) -> tuple[Array, ArrayLike]:
    """The formula's value, or NaN; and where the formula found its own terms sound."""
    terms = {name: x for name, x in given.items() if name != "lasting"}
    covered = given[first] + given["lasting"] <= model.horizon + SAME_TIME
    valid = _RULES.hold(terms) & covered & model._valid()
    return guarded(lambda sound: formula(model, *fixed, **given | sound), terms, valid, 0)


@eqx.filter_jit
def _surveyed(model: RationalModel, driver: Driver) -> Requirements:
    times = model._array(model.horizon * GRID)
    return conditions(*model._bond(times), driver, times)


@eqx.filter_jit
def _scenarios(model: RationalModel, times: Array, *paths: Array) -> RationalScenarios:
    valid = model._valid() & (times[-1] <= model.horizon + SAME_TIME)
    kernel = formulas.kernel(model, times[None], paths[0])
    return RationalScenarios(*(nan_unless(valid, each) for each in (kernel, *paths)))
