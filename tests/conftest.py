import os
import tempfile

import jax

import entrojax as ej

ej.enable_x64()
jax.config.update("jax_numpy_rank_promotion", "raise")


def pytest_configure(config):
    """Workers and subprocesses share compiled programs, which are most of a test's time."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="entrojax-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
