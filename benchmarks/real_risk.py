"""Forward-starting 5Y caps on real daily quotes: what an explain leaves, and what a hedge does."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from tables import Row, Table

import entrojax as ej

_STRIKES = ("2.5%", "3.5%", "5%")
_CAPS = pd.DataFrame({"id": _STRIKES, "strike": _STRIKES}).assign(
    type="cap", notional="100m", start="1Y", end="6Y"
)
_BANK_FAILURES = "2023-03-10", "2023-03-13"
_EVERY, _SCENARIOS = 4, 20_000  # Of the pairs of dates. Five would always give one weekday.
_PERCENTILES = (25, 50, 75, 90, 99)


def measure(data: Path | None) -> Iterator[Table]:
    if data is None:
        return
    quotes = pd.read_csv(data / "caps" / "usd_atm_2022-2024.csv")
    history = pd.read_csv(data / "history" / "usd_sofr_swaps_2018-2025.csv")
    days = sorted(set(quotes["date"]) & set(history.dropna()["date"]))
    pairs = list(pairwise(days))[::_EVERY]
    changes = pd.concat([_explained(history, quotes, *pair, _SCENARIOS) for pair in pairs])
    title = f"Unexplained, in percent of the change, over {len(pairs)} pairs of dates"
    yield Table("explain_shares", title, _shares(changes))
    worst = _explained(history, quotes, *_BANK_FAILURES, 100_000).set_index("id") / 1e3
    yield Table(
        "explain_day", "{} to {}, in thousands".format(*_BANK_FAILURES), worst.to_dict("index")
    )
    yield Table("hedges", f"Hedges on {_BANK_FAILURES[0]}", _hedges(history, quotes))


def _explained(
    history: pd.DataFrame, quotes: pd.DataFrame, since: str, date: str, scenarios: int
) -> pd.DataFrame:
    own = quotes[quotes["date"].isin([since, date])]
    terms = {"since": since, "date": date, "scenarios": scenarios}
    return ej.explain_book(_CAPS, history=history, quotes=own, **terms).changes[:-1]


def _shares(changes: pd.DataFrame) -> dict[str, Row]:
    left = {
        "by all the parts": changes["rest"],
        "without the change of prior": changes["rest"] + changes["prior"],
        "by delta and vega alone": changes["change"] - changes["delta"] - changes["vega"],
    }
    shares = {name: 100 * abs(each / changes["change"]) for name, each in left.items()}
    return {
        name: {f"{level}th": np.percentile(each, level) for level in _PERCENTILES}
        for name, each in shares.items()
    }


def _hedges(history: pd.DataFrame, quotes: pd.DataFrame) -> dict[str, Row]:
    """The share of the risk that is left, as estimated, and over the real daily moves."""
    book = ej.price_book(_CAPS, history=history, quotes=quotes, date=_BANK_FAILURES[0], risk=True)
    vols = quotes.assign(bp=quotes["normal_vol"].str.removesuffix("bp").astype(float))
    moves = vols.pivot(index="date", columns="maturity", values="bp").diff().dropna()
    moves = moves[[f"{years:.0f}Y" for years in book.quotes["tenor"]]].to_numpy()
    each_quote = partial(book.hedge, buckets=book.quotes["tenor"].tolist())
    exact, rows = book.risk.filter(regex="^vega_").to_numpy(), {}
    for leave in ("5%", "20%"):
        hedge = each_quote(leave)
        left = hedge.filter(regex="^left_").to_numpy()
        real = (moves @ left.T).std(axis=0) / (moves @ exact.T).std(axis=0)
        for at, row in hedge[:-1].iterrows():
            rows[f"{row['id']}, leave {leave}"] = {
                "exact gross": row["exact_gross"] / 1e8,
                "gross": row["gross"] / 1e8,
                "left, estimated": row["risk_left"] / row["risk"],
                "left, real": real[at],
            }
    return rows
