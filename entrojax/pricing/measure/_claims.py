"""Contracts to be priced, on the paths of a measure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax.contracts._book import Book, book_of, last_time
from entrojax.contracts._contract import Contract
from entrojax.contracts._flows import Pays
from entrojax.models._curve_generator import CurveGenerator
from entrojax.pricing.measure._exercise import Bermudans, ExerciseRule, bermudans_of, exercised
from entrojax.pricing.measure._grid import GridBook, Seen, on_grid
from entrojax.pricing.measure._paths import CurvePaths, as_rows, on_cores
from entrojax.pricing.measure._payoffs import payoffs_of
from entrojax.pricing.measure._simulation import Block, simulate

_OVERRUN = 0.03  # Years by which real dates may pass the end of a model.


class RateClaims(NamedTuple):
    plain: GridBook
    bermudans: Bermudans | None
    """Apart, since they are also simulated alone."""

    @property
    def grids(self) -> list[GridBook]:
        return [self.plain] if self.bermudans is None else [self.plain, self.bermudans.grid]

    def payoffs(
        self, seen: Sequence[Seen], rule: ExerciseRule | None
    ) -> Float[Array, "claims paths"]:
        plain = payoffs_of(seen[0])
        if self.bermudans is None or rule is None:
            return plain
        return plain + exercised(seen[1], self.bermudans, rule)


def claims_of(contracts: Sequence[Contract], later: float = 0.0) -> RateClaims:
    """As they will stand some years `later`, with what is paid by then still counted."""
    plain = book_of(contracts, lambda flow: flow.pays is not Pays.EXERCISE)
    chances = book_of(contracts, lambda flow: flow.pays is Pays.EXERCISE)
    return RateClaims(on_grid(_aged(plain, later)), bermudans_of(_aged(chances, later)))


def _aged(book: Book, years: float) -> Book:
    """A rate whose time has come is read off the curve."""
    (time, further), rows = book.times.T, book.payments
    rows = rows._replace(start=rows.start - years, end=rows.end - years, paid=rows.paid - years)
    # The variance of a compounded rate is that of a third of the time that its period has left.
    times = np.column_stack([time - years, further - (years - time).clip(0) / 3]).clip(0)
    return replace(book, payments=rows, times=times) if years else book


def require_reach(model: CurveGenerator, contracts: Sequence[Contract]) -> None:
    for contract in contracts:
        if (last := last_time(contract)) > model._reach() + _OVERRUN:
            raise InputError(
                f"The {contract} depends on rates to {last:.4g} years, but the model ends at "
                f"{model._reach():.4g}. Extend the model."
            )


def claim_payoffs(
    paths: CurvePaths, claims: RateClaims, rules: ExerciseRule | None
) -> Float[Array, "scenarios claims"]:
    return paths.trimmed(on_cores(_payoffs, paths, rules, claims))


def _payoffs(paths: CurvePaths, rules: ExerciseRule | None, claims: RateClaims) -> Array:
    def columns(block: Block, rule: ExerciseRule | None) -> Array:
        return claims.payoffs(block.seen, rule).T

    return as_rows(simulate(paths, claims.grids, columns, rules))
