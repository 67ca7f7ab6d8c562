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


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile as a user's program does")


def pytest_configure(config):
    """Compiling is most of a test's time, so XLA does little of it, and processes share it."""
    # XLA aborts on a flag that it does not know, so these are for the release that has them.
    if jax.__version_info__[:2] == (0, 10) and not config.getoption("optimised"):
        os.environ.setdefault(
            "XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_cpu_use_fusion_emitters=false"
        )
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="entrojax-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
