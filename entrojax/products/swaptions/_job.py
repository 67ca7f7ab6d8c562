"""One call's swaptions, ready to price as often as its diagnostics ask."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from entrojax.io.tables._cells import Strike
from entrojax.models.history._changes import Sampling, Series, plan_moves
from entrojax.products.swaptions._batches import Method
from entrojax.products.swaptions._market import implied_vols
from entrojax.products.swaptions._pricing import Book, Cube, price_cube
from entrojax.products.swaptions._terms import Cell


class Vols(NamedTuple):
    """One a row of the result. Black's is shifted."""

    normal: Float[np.ndarray, " rows"]
    black: Float[np.ndarray, " rows"]


@dataclass(frozen=True, eq=False)
class SwaptionJob:
    """Each list has an entry a smile. A smile with no strikes is there to lend its level."""

    cells: list[Cell]
    strikes: list[list[Strike]]
    series: list[Series]
    expiry: Float[np.ndarray, " smiles"]
    book: Book
    sampling: Sampling
    method: Method
    shift: float

    @property
    def shown(self) -> Bool[np.ndarray, "smiles claims"]:
        """The claims that are rows of the result, and not padding."""
        counts = np.array([len(own) for own in self.strikes])
        return np.arange(self.book.strikes.shape[1]) < counts[:, None]

    def price(self) -> Cube:
        moves = plan_moves(self.series, self.expiry.tolist(), self.sampling)
        with jax.enable_x64(True):
            return price_cube(moves, self.book, self.method)

    def vols(self, value: Float[np.ndarray, "smiles claims"]) -> Vols:
        """From values like `Cube.value`."""
        return Vols(*self.vols_at(value, [np.nan, self.shift]))

    def vols_at(self, value: Float[np.ndarray, "smiles claims"], shifts: list[float]) -> np.ndarray:
        """A row for each shift, as `implied_vols` takes them."""
        smile = self.shown.nonzero()[0]
        terms = self.book.swaps.forward[smile], self.book.strikes[self.shown], self.expiry[smile]
        with jax.enable_x64(True):
            return implied_vols(*terms, value[self.shown], np.array(shifts)[:, None])
