"""A claim's extreme prices among the calibrated measures within a divergence of the prior.

The least divergence at which the claim has a given price is convex in that price, and its slope is
the claim's multiplier. So each extreme is a root in one dimension, found by calibrating with the
claim as one more quote. A price that is proved infeasible bounds the search too.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import StalledError
from entrojax._numerics import epsilon
from entrojax.core import Fit, Problem, Status, fit_of

_MOST_PROBES = 100


def objective(fit: Fit) -> float:
    """The divergence, with the penalty of any noisy quotes."""
    noise, misses = np.asarray(fit._problem.noise), np.asarray(fit.residuals)
    return float(fit.divergence) + float(((misses[noise > 0] / noise[noise > 0]) ** 2).sum()) / 2


def extreme_price(fit: Fit, claim: Float[Array, " scenarios"], limit: float, sign: int) -> float:
    """The highest, or with a `sign` of −1 the lowest. `limit` is at least the fit's `objective`."""
    signed, least = sign * claim, objective(fit)
    values, weights = np.asarray(signed), np.asarray(fit.weights)
    inside = float(weights @ values)
    outside = float(values[np.asarray(fit._problem.prior) > 0].max())
    spread, room = float(np.sqrt(weights @ (values - inside) ** 2)), np.sqrt(max(limit - least, 0))
    close = epsilon(claim) ** 0.45 * spread + 10 * epsilon(claim) * abs(inside)
    aim = inside + np.sqrt(2) * room * spread
    if not room:
        return sign * inside
    for _ in range(_MOST_PROBES):
        if outside - inside <= close:
            return sign * inside
        aim = aim if inside < aim < outside else (inside + outside) / 2
        probe = fit_of(_with_quote(fit._problem, signed, float(aim)))
        if probe.status == Status.INFEASIBLE:
            outside = aim
        elif probe.status != Status.SOLVED:
            aim -= 0.3 * (aim - inside)  # A stall proves nothing.
        else:
            cost, slope = objective(probe), float(probe.multipliers[-1])
            if abs(limit - cost) <= close * slope:
                return sign * float(aim + (limit - cost) / slope)
            inside, outside = (aim, outside) if cost < limit else (inside, aim)
            # The root of the cost is nearly linear in the price.
            reached = np.sqrt(max(cost - least, 0))
            aim += 2 * reached * (room - reached) / slope if slope > 0 else 0
    ends = sorted([sign * inside, sign * outside])
    raise StalledError(
        f"An extreme price lies between {ends[0]:.8g} and {ends[1]:.8g}, where the solver stalls. "
        "Choose smaller `divergences`, or a gamma nearer to 0."
    )


@jax.jit
def _with_quote(problem: Problem, claim: Array, price: float) -> Problem:
    pairs = zip(problem.quotes, (price, price, 0.0), strict=True)
    quoted = problem.quoted([jnp.append(side, jnp.asarray(x, side.dtype)) for side, x in pairs])
    return replace(quoted, payoffs=jnp.column_stack([problem.payoffs, claim]))
