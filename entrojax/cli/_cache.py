"""Compiled programs kept from one run to the next, since compiling is most of a first run."""

import errno
import os
import warnings
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

_LARGEST_BYTES = 200 * 10**6


def configure_cache(wanted: bool) -> None:
    """A cache that the user has set up for JAX is used as it is."""
    import jax

    if not wanted:
        jax.config.update("jax_enable_compilation_cache", False)
    if not wanted or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    folder = user_cache_path("entrojax", appauthor=False)
    try:
        # Whoever can write here chooses the code that runs.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Otherwise JAX would warn once for every program.
        if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, "The folder is not writable")
    except OSError as error:
        warnings.warn(
            f"Cannot keep compiled programs in {folder}: {error.strerror}. Every run will compile "
            "afresh; --no-cache silences this.",
            stacklevel=1,
        )
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", _LARGEST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def describe_cache() -> str:
    """The folder, size and limit that JAX has been given, whether by entrojax or by the user."""
    import jax

    settings = jax.config.values
    folder = settings["jax_compilation_cache_dir"]
    limit = settings["jax_compilation_cache_max_size"]
    if not (settings["jax_enable_compilation_cache"] and folder and limit):
        return "off"
    bound = "no limit" if limit < 0 else f"limit {limit / 1e6:,.0f} MB"
    if "://" in folder:
        return f"{folder}, {bound}"
    return f"{folder}, {_bytes_in(Path(folder)) / 1e6:,.1f} MB used, {bound}"


def _bytes_in(folder: Path) -> int:
    total = 0
    for path in folder.glob("*"):
        with suppress(OSError):  # Another run may evict it meanwhile.
            total += path.stat().st_size
    return total
