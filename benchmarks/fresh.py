"""Measurements in a new process, where peak memory and compiling start from nothing."""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from cap_problem import Problem

import entrojax as ej

_GIGABYTES = (1 if sys.platform == "darwin" else 1024) / 1e9  # Of one unit of `ru_maxrss`.
_ARRAYS = ("payoffs", "quotes", "prior")

# A child starts with its parent's peak memory, so a small process stands in between.
_BETWEEN = """
import resource, subprocess, sys
try:
    subprocess.run(sys.argv[2:], check=True, stdout=subprocess.DEVNULL, timeout=float(sys.argv[1]))
except subprocess.TimeoutExpired:
    sys.exit(124)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def configure_jax() -> None:
    ej.enable_x64()
    jax.config.update("jax_enable_compilation_cache", False)


def run_python(
    *arguments: str | Path, limit: float = 3600, env: dict[str, str] | None = None
) -> float:
    """Return the process's peak memory in GB, or raise `TimeoutError` after `limit` seconds."""
    command = [sys.executable, "-c", _BETWEEN, str(limit), sys.executable, *arguments]
    done = subprocess.run(command, stdout=subprocess.PIPE, env=env, check=False)
    if done.returncode == 124:
        raise TimeoutError(f"stopped after {limit:g} s")
    done.check_returncode()
    return int(done.stdout) * _GIGABYTES


def caching_in(folder: str | Path) -> dict[str, str]:
    """An environment in which compiled programs are kept there."""
    usual = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    return usual | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(folder))


def call_afresh(function: Callable[..., Any], *arguments: Any, limit: float = 3600) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        message = Path(folder) / "message"
        message.write_bytes(pickle.dumps((function, arguments)))
        run_python(__file__, message, limit=limit)
        return pickle.loads(message.read_bytes())


def peak_gigabytes() -> float:
    """Of this process so far, with that of its GPU if it has one."""
    device = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _GIGABYTES + device / 1e9


@contextmanager
def saved(problem: Problem) -> Iterator[Path]:
    """A folder for `load`, so that making the problem does not count towards a peak."""
    with tempfile.TemporaryDirectory() as folder:
        for name in _ARRAYS:
            np.save(Path(folder) / name, getattr(problem, name))
        yield Path(folder)


def load(folder: Path) -> Problem:
    return Problem(*(np.load(folder / f"{name}.npy") for name in _ARRAYS))


if __name__ == "__main__":
    configure_jax()
    message = Path(sys.argv[1])
    function, arguments = pickle.loads(message.read_bytes())
    message.write_bytes(pickle.dumps(function(*arguments)))
