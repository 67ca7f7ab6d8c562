"""One call's swaptions, ready to price as often as its diagnostics ask."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from entrojax.contracts._caps import Strike
from entrojax.contracts._swaps import SwaptionTerms
from entrojax.market._single_options import out_of_money_vols
from entrojax.models.history._changes import Sampling, SwapSeries, plan_moves
from entrojax.products.swaptions._batches import SmileMethod
from entrojax.products.swaptions._book import Listed
from entrojax.products.swaptions._pricing import Cube, SmileBook, price_cube


class Vols(NamedTuple):
    """One a row of the result. Black's is shifted."""

    normal: Float[np.ndarray, " rows"]
    black: Float[np.ndarray, " rows"]


@dataclass(frozen=True, eq=False)
class SwaptionJob:
    """Each list has an entry a smile. A smile with no strikes is there to lend its level."""

    cells: list[SwaptionTerms]
    strikes: list[list[Strike]]
    series: list[SwapSeries]
    expiry: Float[np.ndarray, " smiles"]
    book: SmileBook
    sampling: Sampling
    method: SmileMethod
    shift: float
    fitted: Listed
    compared: Listed | None
    dates: dict[str, pd.DatetimeIndex]
    """A convention's, by the title of their column."""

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
        """A row for each shift, as `out_of_money_vols` takes them."""
        smile = self.shown.nonzero()[0]
        terms = self.book.swaps.forward[smile], self.book.strikes[self.shown], self.expiry[smile]
        with jax.enable_x64(True):
            return out_of_money_vols(*terms, value[self.shown], np.array(shifts)[:, None])
