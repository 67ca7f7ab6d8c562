import gc
import os
import tempfile

import jax
import pytest

import entrojax as ej

ej.enable_x64()
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True, scope="session")
def free_programs():
    """Freeing them at exit takes so long that xdist would interrupt its workers."""
    yield
    jax.clear_caches()
    gc.collect()


def pytest_configure(config):
    """Workers and subprocesses share compiled programs, which are most of a test's time."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="entrojax-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
