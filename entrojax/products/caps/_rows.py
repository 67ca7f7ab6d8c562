"""One date's volatilities, beside the market's prices of the same caps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from entrojax.contracts._times import QUARTER
from entrojax.market._caps import caplets_from
from entrojax.market._strip import Strip, strip_vol
from entrojax.products.caps._market import Caps, PerCap, quoted_price, resolve_on

_CLOSE_ENOUGH = 1e-10  # Relative, in time value. The last digits would take most of the time.


class DatedQuotes(NamedTuple):
    """As in `MarketInputs`, with a NaN value where a cap has no quote."""

    kind: Int[ArrayLike, "*dates caps"]
    value: Float[ArrayLike, "*dates caps"]
    shift: Float[ArrayLike, "*dates caps"]


@jax.jit
def cap_rows(
    discounts: Float[ArrayLike, " resets+1"],
    caps: Caps,
    cap: Float[ArrayLike, " caps"],
    floor: Float[ArrayLike, " caps"],
    quoted: DatedQuotes | None,
    shift: float,
) -> dict[str, PerCap]:
    """The volatilities are those of the side out of the money."""
    factors = jnp.pad(jnp.asarray(discounts), (1, 0), constant_values=1)
    wanted = resolve_on(caplets_from(factors, caps.holds, QUARTER), caps)
    price, rows = jnp.where(wanted.contracts.sign < 0, floor, cap), {}
    groups = {
        "normal_vol": (wanted.strip(), price),
        "black_vol": (wanted.strip(True, shift), price),
    }
    if quoted is not None:
        market = quoted_price(wanted, *quoted)
        rows["market_price"] = wanted.cap_price(market)
        groups["market_normal_vol"] = wanted.strip(), market
    return rows | dict(
        zip(groups, cap_vols(*groups.values(), tolerance=_CLOSE_ENOUGH), strict=True)
    )


def cap_vols(*groups: tuple[Strip, PerCap], tolerance: float = 0.0) -> list[PerCap]:
    """Of each group's prices, in one inversion, which is the slow part to compile."""
    vols, _ = strip_vol(*jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups), tolerance)
    ends = np.cumsum([len(price) for _, price in groups])
    # Zero would only mean that no scenario reaches the strike.
    return jnp.split(jnp.where(vols > 0, vols, jnp.nan), ends[:-1])
