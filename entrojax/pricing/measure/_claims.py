"""Contracts to be priced, on the paths of a measure."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax.contracts._book import book_of, last_time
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


def claims_of(contracts: Sequence[Contract]) -> RateClaims:
    plain = book_of(contracts, lambda flow: flow.pays is not Pays.EXERCISE)
    chances = book_of(contracts, lambda flow: flow.pays is Pays.EXERCISE)
    return RateClaims(on_grid(plain), bermudans_of(chances))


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
