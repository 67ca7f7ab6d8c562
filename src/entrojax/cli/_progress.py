"""Progress on the error stream: one line that is rewritten on a terminal, and a few in a log."""

import sys
import time

import typer


class ProgressLine:
    def __init__(self, things: str) -> None:
        self._things, self._began, self._tenths = things, time.monotonic(), -1

    def __call__(self, done: int, total: int) -> None:
        seconds = time.monotonic() - self._began
        line = f"{done:,} of {total:,} {self._things}, {done / total:.0%}, {seconds:.0f} s"
        if sys.stderr.isatty():
            typer.echo(f"\r{line}", nl=done == total, err=True)
        elif (tenths := 10 * done // total) > self._tenths:
            self._tenths = tenths
            typer.echo(line, err=True)
