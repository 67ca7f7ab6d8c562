"""Many smiles at once. They go in batches of one size, so cubes of any size share their programs.

Drawing, weighing and pricing compile apart, as each depends on sizes that the others do not.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from entrojax._numerics import DEVICE_NUMBERS, for_each, in_threads
from entrojax._programs import rehearse
from entrojax.core import Fit, Solution, divergence_of
from entrojax.models.history._changes import SwapMoves
from entrojax.models.history._pools import Pools
from entrojax.models.history._resampling import (
    MoveSample,
    Ranks,
    Recipe,
    draw_ranks,
    resample,
)
from entrojax.models.history._smoothing import CUTOFF, NODES, smooth
from entrojax.models.history._typical import TypicalSmile
from entrojax.products.swaptions._smile import (
    Form,
    Nodes,
    SmileQuality,
    SmileTargets,
    SmileValues,
    placed_targets,
    problem_of,
    values_of,
    weigh,
)

Valuation = Literal["relative-entropy", "canonical"]

SMILE_SCENARIOS = 10_000
_MOST_SMILES, _MOST_ENTRIES = 8, 2**17
_MOST_THREADS = 2
# Strikes are padded to a multiple. Under canonical valuation each costs a pass over all scenarios.
_ROUND_STRIKES = {"relative-entropy": 8, "canonical": 4}
_WHOLE_CUBE, _HELD_EACH = (
    128,
    200,
)  # Smiles of a GPU's batch, and floats for each of their scenarios.


class SmileMethod(NamedTuple):
    valuation: Valuation = "relative-entropy"
    gamma: float = 0.0
    scenarios: int = SMILE_SCENARIOS
    seed: int = 0
    rescale: bool = True
    ratio_shift: float | None = None
    """Moves are logarithms of ratios of the rate plus this; with None, they are differences."""
    cutoff: float = CUTOFF

    @property
    def form(self) -> Form:
        ratios, shift = self.ratio_shift is not None, float(self.ratio_shift or 0)
        settings = map(np.asarray, (ratios, shift, self.rescale, self.cutoff / 2))
        return Form(*settings, divergence=divergence_of(self.gamma, jnp.zeros(())))


class Smiles(NamedTuple):
    """NumPy arrays, with the smiles in front. A smile that is not solved has NaN values."""

    values: SmileValues
    quality: SmileQuality
    effective: Float[np.ndarray, " smiles"]
    """The effective scenarios of each prior."""


def price_smiles(
    moves: SwapMoves,
    terms: SmileTargets,
    strikes: Float[np.ndarray, "smiles claims"],
    method: SmileMethod,
) -> Smiles:
    """`terms` has the smiles in front, like the rest. JAX must be in float64."""
    run, size = _pipeline(moves, method)
    form = method.form

    def batch(rows: np.ndarray) -> Smiles:
        nodes, effective, placed, solution, quality = run(rows, terms)
        return Smiles(_values(nodes, placed, solution, padded[rows], form), quality, effective)

    count, claims = strikes.shape
    more = -claims % _ROUND_STRIKES[method.valuation]
    padded = np.pad(strikes, ((0, 0), (0, more)), "edge")
    batches = list(np.arange(size * -(-count // size)).clip(max=count - 1).reshape(-1, size))
    rehearse(lambda: list(in_threads(batch, batches[:1], 1)))
    parts = jax.device_get(list(in_threads(batch, batches, _MOST_THREADS)))
    found = jax.tree.map(lambda *fields: np.concatenate(fields)[:count], *parts)
    return found._replace(values=jax.tree.map(lambda x: x[:, np.r_[:claims, -1]], found.values))


def fit_of_smile(moves: SwapMoves, terms: SmileTargets, method: SmileMethod, row: int) -> Fit:
    """To explain a failure. The instruments are the forward swap, the quotes and padding."""
    run, size = _pipeline(moves, method)
    nodes, _, placed, solution, _ = rows_of(run(np.full(size, row), terms), 0)
    return Fit(_problem=problem_of(nodes, placed, method.form), _solution=solution, _labels=None)


def rows_of(tree: PyTree, rows: np.ndarray | int) -> Any:
    return jax.tree.map(lambda field: field[rows], tree)


def moves_of(moves: SwapMoves, rows: np.ndarray) -> SwapMoves:
    return rows_of(moves._replace(pools=None), rows)._replace(pools=moves.pools)


def _pipeline(moves: SwapMoves, method: SmileMethod) -> tuple[Callable[..., Any], int]:
    """From rows and terms to their weights; and how many rows it takes."""
    smoothed, pools, ranks = method.valuation == "relative-entropy", None, None
    if isinstance(moves.source, Recipe):
        pools = jax.device_put(moves.pools)
        ranks = _ranks(np.uint64(method.seed), method.scenarios)
    scenarios = method.scenarios if ranks else np.size(rows_of(moves.source, 0).values)
    form = method.form

    def run(rows: np.ndarray, terms: SmileTargets) -> Any:
        source, typical = rows_of((moves.source, moves.typical), rows)
        nodes, effective = _draw(pools, ranks, source, typical, method.cutoff, smoothed)
        return nodes, effective, *_weigh(nodes, rows_of(terms, rows), form)

    if not _on_cpu():
        return run, int(np.clip(DEVICE_NUMBERS // (_HELD_EACH * scenarios), 1, _WHOLE_CUBE))
    most = _MOST_SMILES if smoothed and scenarios < 2**20 else _MOST_ENTRIES // scenarios
    return run, int(np.clip(most, 1, _MOST_SMILES))


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@partial(jax.jit, static_argnums=1)
def _ranks(seed: Array, scenarios: int) -> Ranks:
    return draw_ranks(jax.random.key(seed), scenarios)


@partial(jax.jit, static_argnums=5)
def _draw(
    pools: Pools | None,
    ranks: Ranks | None,
    source: Recipe | MoveSample,
    typical: TypicalSmile | None,
    cutoff: ArrayLike,
    smoothed: bool,
) -> tuple[Nodes, Array]:
    def one(source: PyTree, typical: TypicalSmile | None) -> tuple[Nodes, Array]:
        sample = resample(pools, source, ranks, typical) if pools and ranks else source
        effective = 1 / jnp.square(sample.prior).sum()
        if smoothed:
            return Nodes(
                jnp.asarray(NODES), *smooth(sample, cutoff, stormy=typical is not None)
            ), effective
        return Nodes(jnp.ravel(sample.values), jnp.ravel(sample.prior), None), effective

    return for_each(one, source, typical)


@jax.jit
def _weigh(
    nodes: Nodes, terms: SmileTargets, form: Form
) -> tuple[SmileTargets, Solution, SmileQuality]:
    def one(nodes: Nodes, terms: SmileTargets) -> tuple[SmileTargets, Solution, SmileQuality]:
        placed = placed_targets(nodes, terms, form)
        return placed, *weigh(problem_of(nodes, placed, form))

    return for_each(one, nodes, terms)


@jax.jit
def _values(
    nodes: Nodes, terms: SmileTargets, solution: Solution, strikes: Array, form: Form
) -> SmileValues:
    return for_each(partial(values_of, form=form), nodes, terms, solution, strikes)
