"""Errors, warnings and findings as a terminal should show them."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import typer

from entrojax._errors import EntrojaxError, FewScenariosWarning, InputError


def with_flags(message: str) -> str:
    """Rewrite each Python argument in backticks as its flag."""
    return re.sub(r"`([a-z_]+)`", lambda match: "--" + match[1].replace("_", "-"), message)


def aligned(findings: dict[str, str]) -> str:
    """Topics in one column, and the lines of their words in a second."""
    width = max(map(len, findings)) + 2
    return "\n".join(
        topic.ljust(width) + words.replace("\n", "\n" + " " * width)
        for topic, words in findings.items()
    )


def findings_and_notes(diagnosis: dict[str, str], device: str, notes: Iterable[str]) -> str:
    """What goes under a command's table."""
    lines = [f"Note: {with_flags(note)}" for note in notes]
    return "\n".join([aligned(diagnosis | {"Device": device}), *lines])


@contextmanager
def reporting() -> Iterator[None]:
    """Print without a traceback; exit with 2 for bad input and 1 for a failed calibration."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FewScenariosWarning)
        try:
            yield
        except EntrojaxError as error:
            typer.echo(f"Error: {with_flags(str(error))}", err=True)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        finally:
            for warning in caught:
                typer.echo(f"Warning: {warning.message}", err=True)
