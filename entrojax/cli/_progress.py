"""Progress on the error stream: one line that is rewritten on a terminal, and a few in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import typer

_FIRST_BEAT, _BEAT, _BEAT_IN_LOGS = 3, 1, 15  # Seconds.


class _StatusLine:
    def __init__(self) -> None:
        self.lock, self._width = threading.RLock(), 0
        self.spoken = threading.Event()
        """Set once the command has something of its own to show."""

    def show(self, line: str) -> None:
        with self.lock:
            if sys.stderr.isatty():
                typer.echo(f"\r{line.ljust(self._width)}", nl=False, err=True)
                self._width = len(line)
            else:
                typer.echo(line, err=True)

    def clear(self) -> None:
        with self.lock:
            self.spoken.set()
            if self._width:
                typer.echo(f"\r{' ' * self._width}\r", nl=False, err=True)
                self._width = 0


STATUS = _StatusLine()


class ProgressLine:
    def __init__(self, things: str) -> None:
        self._things, self._began, self._tenths = things, time.monotonic(), -1

    def __call__(self, done: int, total: int) -> None:
        seconds, tenths = time.monotonic() - self._began, 10 * done // total
        if sys.stderr.isatty() or tenths > self._tenths:
            self._tenths = tenths
            STATUS.spoken.set()
            STATUS.show(
                f"{done:,} of {total:,} {self._things}, {done / total:.0%}, {seconds:.0f} s"
            )


@contextmanager
def heartbeat() -> Iterator[None]:
    """Count the seconds of work that cannot be counted otherwise, which is mostly compiling."""
    began, ended = time.monotonic(), threading.Event()
    first, pause = (_FIRST_BEAT, _BEAT) if sys.stderr.isatty() else (_BEAT_IN_LOGS, _BEAT_IN_LOGS)

    def beat() -> None:
        ended.wait(first - pause)
        while not ended.wait(pause):
            with STATUS.lock:
                if not STATUS.spoken.is_set():
                    seconds = time.monotonic() - began
                    STATUS.show(f"Working, {seconds:.0f} s; new sizes compile first.")
                STATUS.spoken.clear()

    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        STATUS.clear()
