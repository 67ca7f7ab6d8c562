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
from entrojax._numerics import fixed_times, nan_unless
from entrojax.contracts._times import SAME_TIME
from entrojax.core import ClaimLike, Fit, QuotesLike, calibrate, require_order


class Scenarios(eqx.Module):
    """From a generator's `generate`.

    A *payoff* is a function whose arguments are named after states, like `lambda spot: spot`; or,
    if it depends on the path, an array. Either has a row a scenario, and may have a column a claim.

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
        """A payoff that is fixed and paid at one of the times, by default the last."""
        at = len(self._times) - 1 if time is None else self._index(time)
        if callable(payoff):
            payoff = payoff(**{name: self.states[name][:, at] for name in self._wanted(payoff)})
        values, numeraire = jnp.asarray(payoff, self.numeraire.dtype), self.numeraire[:, at]
        if values.ndim > 2 or values.shape[:1] not in ((), numeraire.shape):
            raise InputError(
                f"A payoff has shape {values.shape}, but must have a row for each of the "
                f"{len(numeraire)} scenarios, and at most a column a claim."
            )
        numeraire = numeraire[:, None] if values.ndim == 2 else numeraire
        # A numeraire that failed must not spoil the gradients of a batch that masks it.
        sound = numeraire > 0
        return nan_unless(sound, values / jnp.where(sound, numeraire, 1))

    def calibrate(self, instruments: list | Mapping, quotes: QuotesLike, **options: Any) -> Fit:
        """As `entrojax.calibrate`, with this prior, and with sampling errors that suit the draws.

        Args:
            instruments: A list, or a dictionary by name, of payoffs or of (payoff, time) pairs.
            quotes: One for each column of those, in their order.
            **options: Such as `gamma` and `throw`.
        """
        named = isinstance(instruments, Mapping)
        if not (named or isinstance(instruments, list)) or not instruments:
            raise InputError("`instruments` must be a list or a dictionary of one payoff or more.")
        columns = [
            self.discounted(*each if isinstance(each, tuple) else [each])
            for each in (instruments.values() if isinstance(instruments, Mapping) else instruments)
        ]
        if named:
            labels = [
                label
                for name, own in zip(instruments, columns, strict=True)
                for label in ([name] if own.ndim == 1 else _numbered(name, own.shape[1]))
            ]
            require_order(quotes, labels)
            options.setdefault("labels", labels)
        fit = calibrate(jnp.column_stack(columns), quotes, self.prior, **options)
        return replace(fit, _group=self._group)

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


def _numbered(name: object, count: int) -> Sequence[str]:
    return [f"{name}[{at}]" for at in range(count)]
