"""The end of a command: its files, and then its report."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from entrojax.cli._device import describe
from entrojax.cli._messages import findings_and_notes, say, wrote
from entrojax.io.results._output import write_all


def deliver(
    found: Any,
    report: str,
    choice: Any,
    tables: Mapping[Path | None, Any],
    plots: Mapping[Path | None, str],
) -> None:
    """A path of None was not asked for. Tables are frames or bytes.

    A plot is named as a function of `found` under `entrojax.plots`, which is slow to import.
    """
    import jax

    from entrojax.io.results._results import table_bytes

    files = {
        path: table if isinstance(table, bytes) else table_bytes(table, path)
        for path, table in tables.items()
        if path
    }
    for path, name in plots.items():
        if path:
            from entrojax.products.shared._files import render

            module, function = name.split(".")
            with jax.enable_x64(True):
                figure = getattr(import_module(f"entrojax.products.{module}._plot"), function)(
                    found
                )
            files[path] = render(figure, path.suffix)
    write_all(files)
    say(f"{report}\n")
    say(findings_and_notes(found.diagnosis, describe(choice.device), found.notes))
    wrote(files)
