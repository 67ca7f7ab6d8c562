"""Generated scenarios, and the payoffs on them that the engine takes."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import InputError, listing
from entrojax._numerics import Reals, as_real_array, fixed_times, nan_unless
from entrojax.contracts._times import SAME_TIME
from entrojax.core import (
    ClaimLike,
    Fit,
    Quotes,
    QuotesLike,
    build_labels,
    build_problem,
    calibrate,
    require_order,
    require_rows,
    unpack,
)
from entrojax.models._gains import FreeGain, Trading, quoted_gains, worst_gain

Process = str | ClaimLike
Processes = Process | Sequence[Process] | Mapping[str, Process]


class Scenarios(eqx.Module):
    """From a generator's `generate`.

    A *payoff* is a function whose arguments are named after states, like `lambda spot: spot`; or,
    if it depends on the path, an array. Either has a row a scenario, and may have a column a claim.

    A *process* has a value at every time: a state's name, a function like a payoff, or an array
    (scenarios, times, ...) that looks at no later time. Several go in a list, or a dictionary by
    name.

    Attributes:
        states: By name, each (scenarios, times, ...).
        numeraire: One today. A payment is worth the weighted mean of itself over this.
        prior: The scenarios' weights, which sum to one.
    """

    states: dict[str, Array]
    numeraire: Float[Array, "scenarios times"]
    prior: Float[Array, " scenarios"]
    _times: tuple[float, ...] = eqx.field(static=True)
    _group: int = eqx.field(static=True)

    @property
    def times(self) -> Float[np.ndarray, " times"]:
        """Years from today."""
        return np.array(self._times)

    def discounted(
        self, payoff: ClaimLike, time: float | None = None
    ) -> Float[Array, " scenarios *claims"]:
        """A payoff that is fixed and paid at one of the times, by default the last.

        Args:
            payoff: A function of the states, or an array with a row a scenario.
            time: In years; it must be one of `times`.
        """
        at = len(self._times) - 1 if time is None else self._index(time)
        if callable(payoff):
            payoff = self._called(payoff, at)
        require_rows("payoff", payoff, None)
        values, numeraire = (
            jnp.asarray(as_real_array("payoff", payoff), self.numeraire.dtype),
            self.numeraire[:, at],
        )
        if values.ndim > 2 or values.shape[:1] not in ((), numeraire.shape):
            raise InputError(
                f"A payoff has shape {values.shape}, but must have a row for each of the "
                f"{len(numeraire)} scenarios, and at most a column a claim."
            )
        return _over(values, numeraire[:, None] if values.ndim == 2 else numeraire)

    def calibrate(
        self,
        instruments: list | Mapping | Reals,
        quotes: QuotesLike,
        *,
        martingales: Processes | None = None,
        given: Processes | None = None,
        **options: Any,
    ) -> Fit:
        """As `entrojax.calibrate`, with this prior, and with sampling errors that suit the draws.

        Quotes alone let the weights give a traded asset a drift that depends on the state, which
        misprices early exercise and claims on the path. Name such assets as `martingales`, and
        check any fit with `free_gain`.

        Args:
            instruments: A list, or a dictionary by name, of payoffs or of (payoff, time) pairs.
                Or a matrix (scenarios, instruments), paid at the last time. All are discounted
                here, so do not pass the results of `discounted`.
            quotes: One for each column of those, in their order.
            martingales: Processes whose values over the numeraire must not drift from one time to
                the next. Gains from trading them are quoted at zero. Their prices today are not
                known here, so give those as instruments.
            given: The processes on which the trading may depend; by default every state.
            **options: Such as `gamma` and `throw`. Any `labels` are the instruments' alone.

        Returns:
            A fit whose `hedge`, `multipliers` and the like have the quotes' columns first. The
            gains follow by martingale, then by period, then by holding: 1, and for each of `given`
            u, u² and u³, where u is tanh of it in the prior's standard deviations from its mean.
        """
        if own := sorted(options.keys() & {"prior", "log_prior"}):
            raise InputError(
                f"`{own[0]}` cannot be given, as the scenarios have their own prior. Pass their "
                "`discounted` payoffs and your prior to entrojax.calibrate instead."
            )
        payoffs, labels = self._instruments(instruments)
        if labels is not None:
            require_order(quotes, labels)
            options.setdefault("labels", labels)
        if martingales is not None:
            gains, rules = quoted_gains(self._trading(martingales, given), self.prior)
            sides = build_problem(payoffs, quotes, self.prior, 0.0).quotes
            own = build_labels(options.get("labels"), payoffs, quotes, payoffs.shape[1])
            own = own or [f"quote {at}" for at in range(payoffs.shape[1])]
            options["labels"] = [*own, *rules]
            quotes = Quotes(*(jnp.pad(side, (0, len(rules))) for side in sides))
            payoffs = jnp.concatenate([payoffs, gains], axis=1)
        elif given is not None:
            raise InputError("`given` applies only with `martingales`. Name some, or leave it out.")
        return replace(calibrate(payoffs, quotes, self.prior, **options), _group=self._group)

    def free_gain(
        self, fit: Fit, martingales: Processes, given: Processes | None = None
    ) -> FreeGain:
        """The most significant gain that a trading rule makes for nothing under the fit's weights.

        The rules are not those that `calibrate` constrains. They switch on the level of each of
        `given`, on each pair of them, and on the last move; in each period, and in all together.

        Args:
            fit: Any calibration of these scenarios.
            martingales: As in `calibrate`.
            given: Likewise. It may hold more than the fit was given.
        """
        count = len(self.prior)
        if not isinstance(fit, Fit) or unpack(fit)[0].prior.shape != (count,):
            raise InputError(
                f"`fit` must be one calibration of these {count} scenarios. For a batch of fits, "
                "call `free_gain` inside the `vmap`."
            )
        trading, groups = self._trading(martingales, given), -(-count // self._group)
        return worst_gain(replace(fit, _group=self._group), trading, self.prior, groups)

    def _instruments(self, given: Any) -> tuple[Float[Array, "scenarios columns"], list | None]:
        """Discounted, and with any labels of their own."""
        shape, count = getattr(given, "shape", None), len(self.prior)
        if shape is not None and len(shape) == 2 and shape[0] == count:
            return self.discounted(given), list(given.columns) if hasattr(given, "axes") else None
        if not isinstance(given, list | Mapping) or not given:
            what = f"is a {type(given).__name__}" if shape is None else f"has shape {shape}"
            raise InputError(
                f"`instruments` {what}, but must be a list or a dictionary of one payoff or more, "
                f"or a matrix ({count}, instruments). Put a single payoff, or a (payoff, time) "
                "pair, in a list."
            )
        payoffs = given.values() if isinstance(given, Mapping) else given
        columns = [self.discounted(*x if isinstance(x, tuple) else [x]) for x in payoffs]
        if not isinstance(given, Mapping):
            return jnp.column_stack(columns), None
        return jnp.column_stack(columns), [
            label
            for name, own in zip(given, columns, strict=True)
            for label in ([name] if own.ndim == 1 else _numbered(name, own.shape[1]))
        ]

    def _trading(self, martingales: Processes, given: Processes | None) -> Trading:
        if len(self._times) < 2:
            raise InputError(
                "`martingales` are traded from one time to the next, but the scenarios have only "
                "one. Add to `times`."
            )
        values, assets = self._processes("martingales", martingales)
        if not assets:
            raise InputError("`martingales` is empty. Name a traded asset, like ['spot'].")
        states, signals = self._processes("given", list(self.states) if given is None else given)
        values = _over(values, self.numeraire[..., None])
        return Trading(values, states, assets, signals, self._times)

    def _processes(
        self, argument: str, processes: Processes
    ) -> tuple[Float[Array, "scenarios times columns"], list[str]]:
        named: Any = processes
        if not isinstance(processes, Mapping):
            listed = processes if isinstance(processes, list | tuple) else [processes]
            named = {
                each if isinstance(each, str) else f"{argument}[{at}]": each
                for at, each in enumerate(listed)
            }
        shape, dtype = self.numeraire.shape, self.numeraire.dtype
        columns, names = [jnp.zeros((*shape, 0), dtype)], []
        for name, each in named.items():
            if isinstance(each, str):
                if each not in self.states:
                    raise InputError(
                        f"`{argument}` has {each!r}, which is no state. Choose from "
                        f"{listing(list(self.states))}, or give a function of them."
                    )
                each = self.states[each]
            elif callable(each):
                by_time = [jnp.atleast_1d(self._called(each, at)) for at in range(shape[1])]
                each = jnp.stack(by_time, axis=1)
            if (found := getattr(each, "shape", ()))[:2] != shape:
                raise InputError(
                    f"{name} in `{argument}` has shape {found}, but must start with the scenarios "
                    f"and times, {shape}. Give such an array, a state's name, or a function that "
                    "returns a row a scenario."
                )
            columns.append(jnp.asarray(each, dtype).reshape(*shape, -1))
            names += [str(name)] if len(found) == 2 else _numbered(name, columns[-1].shape[2])
        return jnp.concatenate(columns, axis=2), names

    def _called(self, payoff: Callable[..., Any], at: int) -> Array:
        return payoff(**{name: self.states[name][:, at] for name in self._wanted(payoff)})

    def _index(self, time: float) -> int:
        wanted = fixed_times("time", time)
        if wanted.ndim or not abs(self.times - wanted).min() < SAME_TIME:
            known = listing([f"{each:g}" for each in self._times])
            raise InputError(
                f"`time` is {time}, but the scenarios have {known}. Add it to `times`."
            )
        return int(abs(self.times - wanted).argmin())

    def _wanted(self, payoff: Callable[..., Array]) -> list[str]:
        parameters = inspect.signature(payoff).parameters.values()
        if any(each.kind == each.VAR_KEYWORD for each in parameters):
            return list(self.states)
        for each in parameters:
            if each.name not in self.states and each.default is each.empty:
                raise InputError(
                    f"A payoff takes {each.name!r}, which is no state. Name its arguments from "
                    f"{listing(list(self.states))}."
                )
        return [each.name for each in parameters if each.name in self.states]


def _over(values: Array, numeraire: Array) -> Array:
    # A numeraire that failed must not spoil the gradients of a batch that masks it.
    sound = numeraire > 0
    return nan_unless(sound, values / jnp.where(sound, numeraire, 1))


def _numbered(name: object, count: int) -> Sequence[str]:
    return [f"{name}[{at}]" for at in range(count)]
