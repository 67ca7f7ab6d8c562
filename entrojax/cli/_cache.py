"""Compiled programs kept from one run to the next, since making them is most of a first run."""

import os
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path


def configure_cache(wanted: bool) -> None:
    """A cache that the user has set up for JAX is used as it is, in place of ours."""
    import jax

    from entrojax._programs import LARGEST_BYTES, start_caching, usual_folder

    if not wanted:
        jax.config.update("jax_enable_compilation_cache", False)
    enabled = jax.config.values["jax_enable_compilation_cache"]
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or not enabled:
        return
    folder = usual_folder()
    if not start_caching(folder, hasty=True) and os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        # JAX's own cache saves the compiling, though not the tracing.
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", LARGEST_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def preloading(job: list[str]) -> AbstractContextManager[None]:
    """Load the programs that this job used last time, while its modules and files are read."""
    from entrojax._programs import current_store

    return store.preloading(job) if (store := current_store()) else nullcontext()


def describe_cache() -> str:
    """The folder, size and limit of our cache, or else of JAX's."""
    import jax

    from entrojax._programs import LARGEST_BYTES, current_store

    settings = jax.config.values
    folder = settings["jax_compilation_cache_dir"]
    limit = settings["jax_compilation_cache_max_size"]
    if store := current_store():
        folder, limit = str(store.folder), LARGEST_BYTES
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
