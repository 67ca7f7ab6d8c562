"""A cube of swaptions on a terminal: a line a swaption if it is small, and else a line a smile."""

import numpy as np
import pandas as pd

from entrojax.contracts._times import tenor_label
from entrojax.products.shared._report import amount_columns, fixed, rms, text_table
from entrojax.products.swaptions._result import SwaptionCube

_MOST_ROWS = 120
_MOST_STRIKES = 17  # Columns of a line a smile.
_SMILE = ["expiry", "tenor"]


def cube_text(cube: SwaptionCube) -> str:
    prices = cube.prices
    parts = [_by_swaption(prices) if len(prices) <= _MOST_ROWS else _by_smile(prices)]
    if "market_normal_vol" in prices:
        unseen = prices.loc[prices["market_normal_vol"].notna() & ~cube._job.is_fitted]
        if len(unseen):
            parts.append(_errors_by_expiry(unseen))
    return "\n\n".join(parts)


def _by_swaption(prices: pd.DataFrame) -> str:
    table = _names(prices) | {"strike": list(prices["strike_label"])}
    if "expiry_date" in prices:
        table["expires"] = [f"{day:%Y-%m-%d}" for day in prices["expiry_date"]]
    amounts, legend = amount_columns(prices, payer="payer_price", receiver="receiver_price")
    table |= amounts | {"Black %": fixed(100 * prices["black_vol"], 2)}
    for title, column in (("normal bp", "normal_vol"), ("market bp", "market_normal_vol")):
        if column in prices:
            table[title] = fixed(1e4 * prices[column], 1)
    if shift := prices["shift"].iloc[0]:
        legend += f" Black volatilities are shifted by {100 * shift:g}%."
    return text_table(table, legend)


def _by_smile(prices: pd.DataFrame) -> str:
    smiles = prices.drop_duplicates(_SMILE)
    table = _names(smiles) | {"forward %": fixed(100 * smiles["forward"], 3)}
    own = prices.assign(
        vol=fixed(1e4 * prices["normal_vol"], 1), offset=prices["strike"] - prices["forward"]
    )
    if len(set(prices["strike_label"])) > _MOST_STRIKES:
        table |= _ends(own)
        legend = "Normal volatility in bp, at the lowest, the nearest and the highest strike."
    else:
        order = pd.Series(own.groupby("strike_label")["offset"].mean()).sort_values().index
        vols = own.pivot(index=_SMILE, columns="strike_label", values="vol")
        vols = vols.reindex(pd.MultiIndex.from_frame(smiles.loc[:, _SMILE])).fillna("")
        table |= {_short(str(label)): list(vols[label]) for label in order}
        legend = "Normal volatility in bp, by strike; +100 is 100 bp above the forward."
    return text_table(table, f"{legend} Prices are shown for up to {_MOST_ROWS} swaptions.")


def _ends(own: pd.DataFrame) -> dict[str, list[str]]:
    """For smiles with too many strikes between them to give each a column."""
    smiles = own.assign(distance=own["offset"].abs()).groupby(_SMILE, sort=False)
    table = {}
    for name, rows in (
        ("lowest", smiles["strike"].idxmin()),
        ("nearest", smiles["distance"].idxmin()),
        ("highest", smiles["strike"].idxmax()),
    ):
        table[f"{name} %"] = fixed(100 * own.loc[rows, "strike"], 3)
        table[f"{name} vol"] = list(own.loc[rows, "vol"])
    return table


def _errors_by_expiry(unseen: pd.DataFrame) -> str:
    # A price with no time value has a volatility of zero, and is an error like any other.
    errors = 1e4 * (unseen["normal_vol"].fillna(0) - unseen["market_normal_vol"])
    expiry = unseen["expiry"].to_numpy()
    groups = {tenor_label(each): errors.to_numpy()[expiry == each] for each in np.unique(expiry)}
    table = {
        "expiry": list(groups),
        "quotes": [len(own) for own in groups.values()],
        "mean": fixed((own.mean() for own in groups.values()), 2),
        "rms": fixed(map(rms, groups.values()), 2),
        "worst": fixed((max(own, key=abs) for own in groups.values()), 2),
    }
    return text_table(
        table, "Our normal volatility less the market's, in bp, where it was not fitted."
    )


def _names(prices: pd.DataFrame) -> dict[str, list[str]]:
    return {term: [tenor_label(years) for years in prices[term]] for term in _SMILE}


def _short(label: str) -> str:
    return label if label == "atm" else label.removeprefix("atm").removesuffix("bp")
