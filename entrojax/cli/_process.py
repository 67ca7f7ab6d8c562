"""Settings of the whole process, which a command may choose and a library may not."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version

# XLA's older way to make a CPU's machine code takes about half as long. It vectorises fewer forms
# of loop, so the commands' inner loops keep to those that it does.
_XLA_FLAGS = "--xla_cpu_use_fusion_emitters=false"


@contextmanager
def quick_process() -> Iterator[None]:
    """Call it before JAX is imported. A user's own settings stand."""
    with suppress(PackageNotFoundError):
        if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it does not know.
            os.environ.setdefault("XLA_FLAGS", _XLA_FLAGS)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # Source lines slow lowering.
    # Importing and tracing make millions of objects and little garbage.
    gc.set_threshold(200_000, 50, 100)
    try:
        yield
    finally:
        gc.freeze()  # Or Python would search them all for cycles as it exits.
