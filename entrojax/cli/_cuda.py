"""What this machine has of CUDA, and so why no GPU started. Nothing here touches a GPU."""

import os
import re
import sys
from importlib.metadata import distributions
from pathlib import Path
from typing import NamedTuple

# JAX tries CUDA only if one of these exists. The last is that of WSL 2.
_DRIVER_FILES = ("/dev/nvidia0", "/dev/nvidiactl", "/dev/dxg")
_INSTALL = "pip install '.[cuda13]' in entrojax's folder, or '.[cuda12]' for a driver before 580"


class NoGpu(NamedTuple):
    """Why no GPU is in use. It is `surprising` if the user has grounds to expect one."""

    cause: str
    remedy: str
    surprising: bool = False

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}."


def installed_plugins() -> dict[str, str]:
    """The version of each of JAX's CUDA plugins, by name."""
    names = (((package.name or "").replace("_", "-"), package) for package in distributions())
    return {
        name: package.version
        for name, package in names
        if re.fullmatch(r"jax-cuda\d+-plugin", name)
    }


def explain_no_gpu(failure: str | None) -> NoGpu:
    """`failure` is what JAX said when it tried to start one, if it tried."""
    plugin, driver = bool(installed_plugins()), any(Path(name).exists() for name in _DRIVER_FILES)
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) in ("", "-1"):
        return NoGpu(f"CUDA_VISIBLE_DEVICES={visible!r} hides every GPU", "Unset it to use one")
    if plugin and not driver:
        return NoGpu(
            "JAX's CUDA plugin is installed, but no NVIDIA GPU or driver is visible",
            "Check that nvidia-smi lists a GPU, and start a container with --gpus all",
            surprising=True,
        )
    if failure or plugin:
        return NoGpu(
            f"JAX could not start a GPU ({failure or 'its plugin offered none'})",
            f"Check that nvidia-smi lists one with free memory, and run {_INSTALL}",
            surprising=True,
        )
    if driver:
        return NoGpu(
            "A GPU seems present, but JAX's CUDA plugin is not installed",
            f"Run {_INSTALL}",
            surprising=True,
        )
    if sys.platform != "linux":
        return NoGpu("JAX's CUDA plugin runs only on Linux", "Use Linux, or WSL 2 on Windows")
    return NoGpu(
        "No NVIDIA GPU is visible, and JAX's CUDA plugin is not installed",
        f"On a machine with one, run {_INSTALL}",
    )
