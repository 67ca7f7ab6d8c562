"""Ctrl-C, which must end a command at once, with no traceback and no half-written file."""

import _thread
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

INTERRUPTED = 130


@contextmanager
def prompt_exit() -> Iterator[None]:
    """For the whole process."""
    usual = sys.unraisablehook

    def raise_again(event: Any) -> None:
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
