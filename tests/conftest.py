import gc
import os
import tempfile
from pathlib import Path

import jax
import pytest

import entrojax as ej

ej.enable_x64()
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)  # Source lines slow the lowering.
# Tracing makes millions of objects and little garbage.
gc.set_threshold(200_000, 50, 100)

# XLA aborts on a flag that it does not know, so these are for the release that has them.
FLAGS_ARE_KNOWN = jax.__version_info__[:2] == (0, 10)
QUICK_FLAGS = (
    "--xla_backend_optimization_level=1 --xla_cpu_use_fusion_emitters=false "
    "--xla_cpu_parallel_codegen_split_count=1"  # The workers already use every core.
)
MAPPINGS = Path("/proc/self/maps")
SLOWEST_FILES = (
    "test_book.py",
    "test_last_smiles.py",
    "test_pinned_outputs.py",
    "test_measure_fit.py",
    "test_caps_command.py",
    "test_split.py",
    "test_docs.py",
    "test_notebooks.py",
)


@pytest.fixture(autouse=True, scope="session")
def free_programs():
    """Freeing them at exit takes so long that xdist would interrupt its workers."""
    yield
    jax.clear_caches()
    gc.collect()


@pytest.fixture(autouse=True, scope="module")
def stay_under_the_limit_of_mappings():
    """Each kernel is mapped on its own, and XLA aborts at Linux's usual limit of 65,530."""
    yield
    if MAPPINGS.exists() and MAPPINGS.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def keep_the_shared_cache():
    """A command that is run in this process with --no-cache turns it off."""
    yield
    if not jax.config.jax_enable_compilation_cache:
        jax.config.update("jax_enable_compilation_cache", True)


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile as a user's program does")
    parser.addoption("--exhaustive", action="store_true", help="run the slow sweeps too")


def compiles_quickly(config):
    return FLAGS_ARE_KNOWN and not config.getoption("optimised")


def pytest_configure(config):
    """Compiling is most of a test's time, so XLA does little of it, and processes share it."""
    if compiles_quickly(config):
        os.environ.setdefault("XLA_FLAGS", QUICK_FLAGS)
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # For the processes that tests start.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="entrojax-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def pytest_collection_modifyitems(items):
    """The slowest files first and the readers' quick ones last, so that workers end together."""
    items.sort(key=lambda item: (item.path.name not in SLOWEST_FILES, "io" in item.path.parts[-3:]))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Unoptimised machine code compiles three times as fast, and runs three times as slowly."""
    if item.get_closest_marker("exhaustive") and not item.config.getoption("exhaustive"):
        pytest.skip("needs --exhaustive")
    if compiles_quickly(item.config):
        heavy = item.get_closest_marker("heavy_arithmetic") is not None
        jax.config.update("jax_disable_most_optimizations", not heavy)
