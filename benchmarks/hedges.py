"""Every delta of one claim, beside the solve and beside bumping each quote."""

from collections.abc import Iterator

import jax
import numpy as np
from cap_problem import cap_problem
from tables import Row, Table
from timing import Timing, compare, once
from variants import call_payoff

import entrojax as ej

# In each payoff's scale. The quotes are nearly collinear, so a larger bump is far from linear.
_BUMP = 1e-5


def measure(scenarios: int) -> Iterator[Table]:
    problem = cap_problem(scenarios)
    payoffs, quotes, prior = problem.on_device()
    claim, sizes = jax.device_put(call_payoff(problem)), _BUMP * problem.scales()
    bumped = problem.quotes + np.vstack([np.diag(sizes), -np.diag(sizes)])
    shifted = jax.device_put(list(bumped))

    def price(quotes: jax.Array, payoffs: jax.Array, prior: jax.Array, claim: jax.Array) -> float:
        return ej.calibrate(payoffs, quotes, prior).price(claim)

    def recalibrate(quotes: jax.Array) -> jax.Array:
        return ej.calibrate(payoffs, quotes, prior, warm_start=multipliers).weights

    gradient, fit = jax.jit(jax.grad(price)), ej.calibrate(payoffs, quotes, prior)
    multipliers = fit.multipliers
    solve, hedge, autodiff = compare(
        {
            "solve": lambda: ej.calibrate(payoffs, quotes, prior).weights,
            "hedge": lambda: fit.hedge(claim),
            "grad": lambda: gradient(quotes, payoffs, prior, claim),
        }
    ).values()
    once(lambda: recalibrate(shifted[0]))  # To compile it.
    bumps = once(lambda: [recalibrate(each) for each in shifted])
    weights = np.asarray(bumps.result)
    up, down = np.split(weights @ np.asarray(claim), 2)
    pairs = zip(bumped, weights, strict=True)
    missed = max(problem._replace(quotes=each).residual(found) for each, found in pairs)
    residual, exact = problem.residual(solve.result), np.asarray(hedge.result)

    def row(timing: Timing, deltas: np.ndarray | None, residual: float) -> Row:
        gap = None if deltas is None else float(abs(deltas - exact).max() / abs(exact).max())
        return {
            "ms": timing.ms,
            "over the solve": timing.seconds / solve.seconds,
            "bumps over this": bumps.seconds / timing.seconds,
            "residual": residual,
            "difference": gap,
        }

    rows = {
        "solve": row(solve, None, residual),
        "fit.hedge, after the solve": row(hedge, None, residual),
        "jax.grad, with its solve": row(autodiff, np.asarray(autodiff.result), residual),
        "central bumps, warm starts": row(bumps, (up - down) / (2 * sizes), missed),
    }
    title = f"All {len(exact)} deltas. The difference is from fit.hedge, over its largest delta"
    yield Table("hedges", title, rows)
