"""How far the model is from each quote that was given, whether it was fitted or not."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from entrojax._errors import counted, listing
from entrojax.contracts._times import SAME_TIME
from entrojax.products.shared._report import rms

_LARGE = 0.03  # Of a volatility at the money, and so of the exposure that rests on it.


def miss_table(quotes: pd.DataFrame, model_vols: ArrayLike, *, fitted: ArrayLike) -> pd.DataFrame:
    table = quotes.loc[:, ["quote", "type", "expiry", "tenor", "strike", "normal_vol"]]
    misses = np.subtract(model_vols, table["normal_vol"].to_numpy())
    return table.assign(model_normal_vol=model_vols, miss=misses, fitted=fitted)


def describe_misses(table: pd.DataFrame) -> dict[str, str]:
    """For a diagnosis."""
    if (known := table.dropna(subset="miss")).empty:
        return {}
    words = (
        f"over {counted(len(known), 'quote')}, {known['fitted'].sum():,} of them fitted: "
        f"{1e4 * rms(known['miss'].to_numpy()):.2f} bp of normal volatility rms; at worst "
        f"{_worst(known)[0]}"
    )
    if left := len(table) - len(known):
        words += f"; {left:,} more cannot be compared"
    return {"Misses": words}


def miss_doubts(at_the_money: pd.DataFrame, longest: float) -> list[str]:
    """Of swaptions that end within the netting set's life, of `longest` years."""
    own = at_the_money.loc[at_the_money["expiry"] + at_the_money["tenor"] < longest + SAME_TIME]
    if (large := own.loc[abs(own["miss"]) > _LARGE * own["normal_vol"]]).empty:
        return []
    return [
        f"Within the netting set's life, the model misses {counted(len(large), 'quote')} at the "
        f"money by over {_LARGE:.0%}: {listing(_worst(large)[:3], '; ')}. Exposure can be off by "
        "as much. To fit every quote, give the trades as for the book command."
    ]


def _worst(table: pd.DataFrame) -> list[str]:
    rows = table.iloc[np.argsort(-abs(table["miss"].to_numpy()), kind="stable")]
    return [
        f"{name.replace('_', ' ')}, {1e4 * ours:.1f} bp against the market's {1e4 * theirs:.1f}"
        for name, ours, theirs in rows[["quote", "model_normal_vol", "normal_vol"]].to_numpy()
    ]
