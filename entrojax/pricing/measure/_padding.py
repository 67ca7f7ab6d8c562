"""Claims with their tables filled up to few sizes, so that one more trade seldom compiles.

What is added pays nothing, and the added contracts come last.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from entrojax._numerics import namespace, padded_rows, power_of_two
from entrojax.contracts._book import Flows
from entrojax.contracts._flows import Pays
from entrojax.pricing.measure._claims import RateClaims
from entrojax.pricing.measure._exercise import Bermudans
from entrojax.pricing.measure._grid import GridBook

_FEWEST_CONTRACTS, _FEWEST_FLOWS, _FEWEST_PLACES = 8, 32, 4  # These cost work on every path.
_FEWEST_BERMUDANS, _CHANCES = 2, 4  # So do these.
_FEWEST_ROWS, _FEWEST_PAYMENTS = 256, 2048  # Of the other tables, which do not.


def room_for(contracts: int) -> int:
    return len(padded_rows(contracts, _FEWEST_CONTRACTS))


def padded_claims(claims: RateClaims) -> RateClaims:
    plain, bermudans = claims
    if bermudans is None:
        return RateClaims(_padded_grid(plain), None)
    # They are simulated together, as far as the longer reaches.
    reach = {x: max(getattr(grid, x) for grid in claims.grids) for x in ("steps", "quarters")}
    # With one group of legs, the width of a Bermudan's swaps changes no shape.
    whole = ((bermudans.grid.places, reach["quarters"] + 1),)
    plain = _padded_grid(replace(plain, **reach))
    own = _padded_grid(replace(bermudans.grid, **reach, groups=whole))
    (rows, count), open_ = bermudans.open.shape, bermudans.open
    more = (-rows % _CHANCES, 0), (0, len(padded_rows(count, _FEWEST_BERMUDANS)) - count)
    return RateClaims(
        plain, Bermudans(own, np.pad(bermudans.chances, more, "edge"), np.pad(open_, more))
    )


def _padded_grid(grid: GridBook) -> GridBook:
    book, zero = grid.book, len(grid.book.amounts)
    payments, nodes, shares = _repeating(
        (book.payments, grid.nodes, grid.shares), -1, _FEWEST_PAYMENTS
    )
    added = np.arange(len(nodes)) >= len(grid.nodes)
    groups = tuple(
        (len(padded_rows(places, _FEWEST_PLACES)), min(width + -width % 4, grid.quarters + 1))
        for places, width in grid.groups
    )
    near = grid.groups[0][0]
    place = np.where(grid.place < near, grid.place, grid.place + groups[0][0] - near)
    # The first leg and the first rate are zero.
    times, step, place, bridge = _repeating((book.times, grid.step, place, grid.bridge), 0)
    book = replace(
        book,
        payments=payments._replace(amount=np.where(added, zero, payments.amount)),
        times=times,
        rates=_repeating(book.rates, 0),
        flows={name: _padded_flows(name, flows) for name, flows in book.flows.items()},
        strikes=_with_zeros(book.strikes),
        amounts=_with_zeros(book.amounts),
        contracts=room_for(book.contracts),
    )
    return replace(
        grid,
        book=book,
        step=step,
        place=place,
        bridge=bridge,
        nodes=nodes,
        shares=shares,
        groups=groups,
    )


def _padded_flows(name: str, flows: Flows) -> Flows:
    least = _FEWEST_ROWS if Pays[name] in (Pays.FORWARD, Pays.EXERCISE) else _FEWEST_FLOWS
    more = flows.take(rows := padded_rows(len(flows.owner), least))
    return more._replace(share=np.where(rows == np.arange(len(rows)), more.share, 0))


def _repeating(columns: Any, row: int, least: int = _FEWEST_ROWS) -> Any:
    count = len(jax.tree.leaves(columns)[0])
    rows = np.arange(count and power_of_two(count, least))
    return jax.tree.map(lambda x: x[np.where(rows < count, rows, row)], columns)


def _with_zeros(numbers: Any) -> Any:
    """At least one."""
    more = power_of_two(len(numbers) + 1, _FEWEST_ROWS) - len(numbers)
    return namespace(numbers).pad(numbers, (0, more))
