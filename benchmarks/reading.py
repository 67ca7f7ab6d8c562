"""How the time and memory of reading grow, on the Federal Reserve's H.15 and on ten times it."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from fresh import call_afresh, peak_gigabytes
from tables import Row, Table
from timing import compare

import entrojax as ej
from entrojax.io.tables._amounts import read_numbers
from entrojax.io.tables._dates import read_dates
from entrojax.io.tables._sources import read_table

_TITLE_ROWS = 5
_FORMATS = ("CSV", "xlsx", "Parquet")


def measure(data: Path | None) -> Iterator[Table]:
    if data is None:
        return
    published, rows = data / "as_published" / "FRB_H15.csv", {}
    with tempfile.TemporaryDirectory() as folder:
        for kind in _FORMATS:
            for multiple in (1, 10):
                path = Path(folder) / f"{multiple}.{kind.lower()}"
                _write(published, multiple, kind, path)
                rows[f"{kind}, {multiple}x"] = _times(kind, path) | {
                    "peak MB": call_afresh(_peak, partial(ej.read_market, path)),
                    "pandas MB": call_afresh(_peak, partial(_with_pandas, kind, path)),
                }
    title = (
        "Reading H.15, 1962-2024, and ten times its rows. The table is its dates and numbers; the\n"
        "market is read_market, checks included. pandas is told the layout, and checks nothing"
    )
    yield Table("reading", title, rows)


def _write(published: Path, multiple: int, kind: str, path: Path) -> None:
    """The rates run forwards and backwards in turn, so that the copies join without a jump."""
    lines = published.read_text("utf-8").splitlines()
    head, body = lines[: _TITLE_ROWS + 1], lines[_TITLE_ROWS + 1 :]
    rates = [line.partition(",")[2] for copy in range(multiple) for line in body[:: (-1) ** copy]]
    dates = np.busday_offset(body[0].partition(",")[0], np.arange(len(rates))).astype(str)
    path.write_text("\n".join([*head, *map(",".join, zip(dates, rates, strict=True)), ""]), "utf-8")
    if kind != "CSV":
        frame = _with_pandas("CSV", path).rename_axis("date")
        frame.to_parquet(path) if kind == "Parquet" else frame.to_excel(path, engine="xlsxwriter")


def _with_pandas(kind: str, path: Path) -> pd.DataFrame:
    if kind == "Parquet":
        return pd.read_parquet(path)
    if kind == "xlsx":
        return pd.read_excel(path, engine="calamine", index_col=0)
    frame = pd.read_csv(path, skiprows=_TITLE_ROWS, index_col=0, na_values="ND")
    return frame.set_axis(frame.index.to_numpy().astype("datetime64[D]"))


def _as_table(path: Path) -> tuple[np.ndarray, np.ndarray]:
    table = read_table(path, "history")
    return read_dates(table, 0), read_numbers(table, range(1, len(table.header))).values


def _times(kind: str, path: Path) -> Row:
    calls = {
        "table": partial(_as_table, path),
        "market": partial(ej.read_market, path),
        "pandas": partial(_with_pandas, kind, path),
    }
    table, market, peer = compare({}, calls, repeats=1).values()
    np.testing.assert_array_equal(table.result[0], peer.result.index.to_numpy("datetime64[D]"))
    np.testing.assert_allclose(table.result[1], peer.result, rtol=1e-14)
    return {
        "rows": len(peer.result),
        "file MB": path.stat().st_size / 1e6,
        "table s": table.seconds,
        "market s": market.seconds,
        "pandas s": peer.seconds,
        "table / pandas": table.seconds / peer.seconds,
        "market / pandas": market.seconds / peer.seconds,
    }


def _peak(read: Callable[[], object]) -> float:
    """Above that of the imports."""
    before = peak_gigabytes()
    read()
    return 1e3 * (peak_gigabytes() - before)
