"""A notebook's code, run in this process with some of its parameters changed."""

from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import nbformat

FOLDER = Path(__file__).parents[1] / "notebooks"


def run_notebook(name: str, **changes: Any) -> dict[str, Any]:
    """Its variables at the end, with the `figures` that it drew."""
    book = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    nbformat.validate(book)
    matplotlib.use("agg")
    scope: dict[str, Any] = {"__name__": "notebook", "figures": []}

    def keep() -> None:
        scope["figures"].append(plt.gcf())
        plt.close()

    usual, plt.show = plt.show, keep
    try:
        for cell in book.cells:
            if cell.cell_type == "code":
                exec(cell.source, scope)
            if "parameters" in cell.metadata.get("tags", ()):
                if unknown := changes.keys() - scope.keys():
                    raise KeyError(f"{name} has no parameters {unknown}")
                scope |= changes
    finally:
        plt.show = usual
    return scope
