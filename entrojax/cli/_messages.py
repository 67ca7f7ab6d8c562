"""Errors, warnings, findings and Ctrl-C as a terminal should show them.

Any of them may hold a user's text, so all are printed by `say`, and none is ever read as markup.
"""

import _thread
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

import typer

from entrojax._errors import (
    EntrojaxError,
    FewScenariosWarning,
    InputError,
    ShortHistoryWarning,
    StoredFieldError,
    UnidentifiedWarning,
)
from entrojax.cli._progress import STATUS
from entrojax.io._inert import printable

# Messages put users' text in quotes, where backticks are the user's own.
_ARGUMENT = re.compile(r"(?<![\w'\"])`([a-z]+(?:_[a-z0-9]+)*)`")
_POSITIONAL = {"history": "HISTORY", "source": "FILE", "trades": "TRADES"}
INTERRUPTED = 130


def say(text: str, *, err: bool = False) -> None:
    """Print lines, spelling out control characters and any that the stream cannot encode."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    shown = "\n".join(map(printable, text.split("\n")))
    STATUS.clear()
    typer.echo(shown.encode(encoding, "backslashreplace").decode(encoding), err=err)


def with_flags(message: str) -> str:
    """Rewrite each Python argument in backticks as its flag."""
    return _ARGUMENT.sub(
        lambda match: _POSITIONAL.get(match[1], "--" + match[1].replace("_", "-")), message
    )


def remark(label: str, message: object) -> str:
    """One line, so that a name with a line break in it cannot pass for another message."""
    words = str(message) if isinstance(message, StoredFieldError) else with_flags(str(message))
    return f"{label}: {printable(words)}"


def aligned(findings: Mapping[str, str]) -> str:
    """Topics in one column, and the lines of their words in a second."""
    width = max(map(len, findings), default=0) + 2
    return "\n".join(
        topic.ljust(width) + with_flags(words).replace("\n", "\n" + " " * width)
        for topic, words in findings.items()
    )


def wrote(paths: Iterable[object]) -> None:
    for path in paths:
        say(f"Wrote {printable(str(path))}.")


@contextmanager
def reporting() -> Iterator[list[warnings.WarningMessage]]:
    """Print without a traceback; exit with 2 for bad input, 1 for a failure and 130 on Ctrl-C.

    It yields the warnings so far, which are printed last.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FewScenariosWarning)
        warnings.simplefilter("always", ShortHistoryWarning)
        warnings.simplefilter("always", UnidentifiedWarning)
        try:
            yield caught
        except EntrojaxError as error:
            say(remark("Error", error), err=True)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except KeyboardInterrupt as stop:
            say(" ".join(["Interrupted.", *map(str, stop.args)]), err=True)
            raise typer.Exit(INTERRUPTED) from None
        finally:
            for warning in caught:
                say(remark("Warning", warning.message), err=True)


@contextmanager
def prompt_exit() -> Iterator[None]:
    """For the whole process."""
    usual = sys.unraisablehook

    def raise_again(event: "sys.UnraisableHookArgs") -> None:
        # Python drops an interrupt that lands in a collector's callback, and JAX has one.
        if event.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            usual(event)

    sys.unraisablehook = raise_again
    try:
        yield
    except SystemExit as stop:
        if stop.code != INTERRUPTED:
            raise
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(INTERRUPTED)  # An ordinary exit would wait for XLA to finish its work.
    finally:
        sys.unraisablehook = usual
