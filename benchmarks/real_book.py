"""The measure on real quotes: its fit, its effective scenarios, and what the martingales change."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from swaptions import real_markets
from tables import Row, Table

import entrojax as ej

_BERMUDAN = pd.DataFrame(
    [("receiver_swaption", 1e4, "1Y", "10Y", "atm", "1Y")],
    columns=["type", "notional", "start", "end", "strike", "exercise"],
)


def measure(data: Path | None) -> Iterator[Table]:
    if data is None:
        return
    usd, eur = real_markets(data).values()
    smiles, cube = (pd.read_csv(each["quotes"]) for each in (usd, eur))
    money, caps = (data / "caps" / f"usd_2025-03-10_{name}.csv" for name in ("atm", "smile"))
    cases = {
        "USD, at the money": usd | {"quotes": [money, smiles[smiles["strike"] == "atm"]]},
        "USD, whole smiles": usd | {"quotes": [money, caps, smiles]},
        "EUR, at the money": eur | {"quotes": cube[cube["strike"] == "atm"]},
        "EUR, whole cube": eur,
    }
    title = "A 10Y Bermudan receiver at the money, in bp, with and without the trading gains"
    yield Table("real_book", title, {name: _row(files) for name, files in cases.items()})


def _row(files: dict) -> Row:
    marked = partial(ej.price_book, _BERMUDAN, **files)
    held = marked()
    quotes, gain = held.quotes, held.measure.free_gain()
    loose = marked(martingale=False, noise=quotes["noise"].max())
    return {
        "quotes": len(quotes),
        "worst miss": 1e4 * abs(quotes["fitted_normal_vol"] - quotes["normal_vol"]).max(),
        "effective": f"{held.measure.fit.effective_scenarios / 100_000:.0%}",
        "free gain": f"{1e4 * gain.gain:.1f} ± {1e4 * gain.std_error:.1f}",
        "without": f"{1e4 * loose.measure.free_gain().gain:.1f}",
        "Bermudan": f"{held.total:.1f} ± {held.total_std_error:.1f}",
        "without gains": f"{loose.total:.1f}",
    }
