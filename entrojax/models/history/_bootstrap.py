"""Scenarios resampled from a history."""

from functools import partial
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax._numerics import (
    DECIMAL,
    POSITIVE,
    Reals,
    Rules,
    Scalar,
    as_floats,
    nan_unless,
    require,
    require_choice,
    require_whole,
)
from entrojax.contracts._times import Times
from entrojax.models._generator import Generator, Normals

_RULES = Rules({"scale": POSITIVE, "rate": DECIMAL})


class Bootstrap(Generator):
    """Paths of one or more series, which move together by blocks of their past changes.

    Its state is `level`, and its numeraire grows at `rate`. The paths keep the history's drift, so
    calibrate them to forwards. A time is rounded to a whole number of rows, and with blocks as long
    as that these are Stutzer's rolling windows.

    Attributes:
        history: Evenly spaced and oldest first: (rows,) or (rows, series).
        start: Today's level; by default the last row.
        changes: "differences", or "ratios" of positive levels.
        block: The consecutive changes in a draw. Each of the times starts a new block.
        per_year: Rows.
        scale: Multiplies each change's distance from the mean one; of ratios, in logarithms.
        rate: Continuously compounded.
    """

    history: Float[Array, " rows *series"]
    start: Float[Array, "*series"]
    scale: Scalar
    rate: Scalar
    changes: Literal["differences", "ratios"] = eqx.field(static=True)
    block: int = eqx.field(static=True)
    per_year: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        history: Reals,
        start: Reals | None = None,
        changes: Literal["differences", "ratios"] = "differences",
        block: int = 1,
        per_year: int = 252,
        scale: Reals = 1.0,
        rate: Reals = 0.0,
    ) -> None:
        require_whole("block", block)
        require_whole("per_year", per_year)
        require_choice("changes", changes, ("differences", "ratios"))
        known = {} if start is None else {"start": start}
        history, scale, rate, *start = as_floats(history=history, scale=scale, rate=rate, **known)
        if history.ndim not in (1, 2) or len(history) <= block + 1 or not history.size:
            raise InputError(
                f"`history` has shape {history.shape}, but must be (rows,) or (rows, series), with "
                f"over {block + 1} rows for this `block`."
            )
        self.history, self.start = history, start[0] if start else history[-1]
        self.scale, self.rate = _RULES.checked(scale=scale, rate=rate).values()
        if self.start.shape != history.shape[1:] or scale.ndim or rate.ndim:
            raise InputError(
                "`start` must be like a row of `history`; `scale` and `rate`, numbers."
            )
        self.changes, self.block, self.per_year = changes, int(block), int(per_year)
        for name, levels in {"history": history, "start": self.start}.items():
            fault = f"`{name}` is not finite{', or not positive' * (changes == 'ratios')}"
            require(self._usable(levels), fault, "Correct it.", value=levels)

    def paths(self, normals: Normals, times: Times) -> tuple:
        lengths, ends = self._blocks(times)
        sizes, kinds = np.unique(lengths, return_inverse=True)
        levels = _levels(self, normals[..., 0], tuple(sizes.tolist()), kinds, ends)
        return {"level": levels}, jnp.exp(self.rate * times)

    def _draws(self, times: Times) -> tuple[int, int]:
        return len(self._blocks(times)[0]), 1

    def _usable(self, levels: Array) -> Array:
        return jnp.isfinite(levels) & ((levels > 0) | (self.changes == "differences"))

    def _blocks(self, times: Times) -> tuple[np.ndarray, np.ndarray]:
        """The changes in each, and the last of each time's."""
        rows = np.diff(np.rint(times.astype(float) * self.per_year), prepend=0).astype(int)
        fault = "A time is under a row after the one before"
        require((rows > 0) | (times == 0), fault, "Space them out.", time=times)
        each = [np.diff([*range(0, max(count, 1), self.block), count]) for count in rows]
        return np.concatenate(each), np.cumsum([len(own) for own in each]) - 1


@partial(jax.jit, static_argnums=2)
def _levels(
    source: Bootstrap,
    normals: Float[Array, "scenarios blocks"],
    sizes: tuple[int, ...],
    kinds: np.ndarray,
    ends: np.ndarray,
) -> Float[Array, "scenarios times *series"]:
    valid = source._usable(source.history).all() & source._usable(source.start).all()
    valid &= _RULES.hold({"scale": source.scale, "rate": source.rate})
    ratios, rows = source.changes == "ratios", len(source.history)
    past = jnp.where(valid, source.history, 1).reshape(rows, -1)
    past = jnp.log(past) if ratios else past
    drift = (past[-1:] - past[:1]) / (rows - 1)

    def pool(size: int) -> Array:
        moves = size * drift + source.scale * (past[size:] - past[: rows - size] - size * drift)
        # In order, so that a mirrored or evenly spread draw is such a move too.
        return jnp.pad(moves[jnp.argsort(moves.sum(axis=1))], ((0, size), (0, 0)))

    counts = (rows - jnp.array(sizes))[kinds][None]
    picks = jnp.minimum((ndtr(normals) * counts).astype(jnp.int32), counts - 1)
    moves = jnp.stack([pool(size) for size in sizes])[kinds[None], picks]
    moves, start = jnp.cumsum(moves, axis=1)[:, ends], source.start.reshape(1, 1, -1)
    levels = start * jnp.exp(moves) if ratios else start + moves
    return nan_unless(valid, levels.reshape(*levels.shape[:2], *source.start.shape))
