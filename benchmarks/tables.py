"""What every part returns, and how it is printed and saved."""

import json
from pathlib import Path
from typing import Any, NamedTuple

Row = dict[str, float | str | None]


class Table(NamedTuple):
    key: str
    """Its name in the results file."""
    title: str
    rows: dict[str, Row]

    def __str__(self) -> str:
        columns = list(dict.fromkeys(column for row in self.rows.values() for column in row))
        lines = [["", *columns]]
        lines += [[name, *(_cell(row.get(c)) for c in columns)] for name, row in self.rows.items()]
        left, *widths = (max(map(len, cells)) for cells in zip(*lines, strict=True))
        body = ("  ".join(["", n.ljust(left), *map(str.rjust, rest, widths)]) for n, *rest in lines)
        return "\n".join([self.title, *body])


def read_results(path: Path | None) -> dict[str, Any]:
    return json.loads(path.read_text("utf-8")) if path and path.exists() else {}


def write_results(path: Path, results: dict[str, Any]) -> None:
    path.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", "utf-8")


def _cell(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    if isinstance(value, int) or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.0e}" if 0 < abs(value) < 1e-3 else f"{value:.3g}"
