"""Small market files with made-up numbers, for the tests of their layouts."""

from pathlib import Path

import numpy as np
import pandas as pd

DATES = ["2024-01-12", "2024-01-15", "2024-01-16", "2024-01-17"]
PERCENT = np.array([[4.3, 4.1, 3.9], [4.31, np.nan, 3.95], [4.29, 4.12, 3.97], [4.28, 4.15, 4.0]])


def written(folder: Path, *texts: str) -> list[Path]:
    """A bar ends a line. The names say nothing of the content."""
    paths = [folder / f"{index}.dat" for index in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text.replace("|", "\n") + "\n", "utf-8")
    return paths


def rows(pattern: str, missing: str = "", scale: float = 1) -> str:
    """A line for each of `DATES`, with its `date` and the three `PERCENT` rates by position."""
    lines = []
    for date, rates in zip(DATES, PERCENT * scale, strict=True):
        cells = [missing if np.isnan(rate) else f"{rate:.6g}" for rate in rates]
        lines.append("|" + pattern.format(*cells, date=date))
    return "".join(lines)


def workbook(path: Path, **sheets: list[list]) -> Path:
    with pd.ExcelWriter(path, engine="xlsxwriter") as writer:
        for name, cells in sheets.items():
            pd.DataFrame(cells).to_excel(writer, sheet_name=name, header=False, index=False)
    return path


def simulated(days: int = 60, level: float = 3.0, step: float = 0.04) -> pd.DataFrame:
    """A history that wanders from `level` by steps of about `step`."""
    walk = np.random.default_rng(5).normal(0, step, (days, 3)).cumsum(axis=0)
    index = pd.bdate_range("2023-01-02", periods=days, name="date")
    return pd.DataFrame(
        (level * np.array([1, 1.1, 1.2]) + walk).round(5), index, ["3M", "2Y", "10Y"]
    )
