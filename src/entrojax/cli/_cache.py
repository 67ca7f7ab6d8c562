"""Compiled programs kept from one run to the next, since compiling is most of a first run."""

import os
import warnings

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
