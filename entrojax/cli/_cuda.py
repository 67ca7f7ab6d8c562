"""What this machine has of CUDA, and so why no GPU started. Nothing here starts one."""

import os
import re
import subprocess
import sys
from importlib.metadata import Distribution
from pathlib import Path
from typing import NamedTuple

# JAX tries CUDA only if one of these exists. The last is that of WSL 2.
_DRIVER_FILES = ("/dev/nvidia0", "/dev/nvidiactl", "/dev/dxg")
_QUERY = ("nvidia-smi", "--query-gpu=name,compute_cap,driver_version", "--format=csv,noheader")
# The least compute capability and driver of each extra, as JAX's installation guide gives them.
_NEEDS = {"cuda13": (7.5, 580), "cuda12": (5.2, 525)}


class Card(NamedTuple):
    name: str
    capability: float
    driver: int


class NoGpu(NamedTuple):
    """Why no GPU is in use. It is `surprising` if the user has grounds to expect one."""

    cause: str
    remedy: str
    surprising: bool = False

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}."


def installed_plugins() -> dict[str, str]:
    """The version of each of JAX's CUDA plugins, by name."""
    # Reading every package's name takes longer than looking for a plugin's folder.
    folders = (Path(folder).glob("jax_cuda*_plugin-*-info") for folder in sys.path)
    packages = (Distribution.at(path) for paths in folders for path in paths)
    names = (((package.name or "").replace("_", "-"), package) for package in packages)
    return {
        name: package.version
        for name, package in names
        if re.fullmatch(r"jax-cuda\d+-plugin", name)
    }


def oldest_card() -> Card | None:
    """Of those that nvidia-smi lists; None if it is missing, or too old to say."""
    try:
        listed = subprocess.run(_QUERY, capture_output=True, text=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    rows = re.findall(r"(?m)^(.+), (\d+\.\d+), (\d+)[\d.]*\s*$", listed.stdout)
    cards = (Card(name, float(capability), int(driver)) for name, capability, driver in rows)
    return min(cards, key=lambda card: card.capability, default=None)


def install_advice(card: Card | None) -> str:
    """What to do, as the end of a sentence."""
    if card is None:
        return (
            "run pip install '.[cuda13]' in entrojax's folder, or '.[cuda12]' for a driver before "
            "580 or a card of compute capability below 7.5"
        )
    about = f"{card.name} has compute capability {card.capability} and driver {card.driver}"
    possible = [extra for extra, (least, _) in _NEEDS.items() if card.capability >= least]
    if not possible:
        return f"use the CPU: the {about}, and JAX needs a capability of {_NEEDS['cuda12'][0]}"
    extra = next((each for each in possible if card.driver >= _NEEDS[each][1]), possible[-1])
    steps = [f"update the driver to {_NEEDS[extra][1]}"] * (card.driver < _NEEDS[extra][1])
    if extra == "cuda12" and "jax-cuda13-plugin" in installed_plugins():
        steps.append("uninstall jax-cuda13-plugin and jax-cuda13-pjrt")
    steps.append(f"run pip install '.[{extra}]' in entrojax's folder")
    return f"{', then '.join(steps)}, since the {about}"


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
    advice = install_advice(oldest_card() if driver else None)
    if failure or plugin:
        return NoGpu(
            f"JAX could not start a GPU ({failure or 'its plugin offered none'})",
            f"Check that nvidia-smi lists one with free memory, and {advice}",
            surprising=True,
        )
    if driver:
        return NoGpu(
            "A GPU seems present, but JAX's CUDA plugin is not installed",
            advice[0].upper() + advice[1:],
            surprising=True,
        )
    if sys.platform != "linux":
        return NoGpu("JAX's CUDA plugin runs only on Linux", "Use Linux, or WSL 2 on Windows")
    return NoGpu(
        "No NVIDIA GPU is visible, and JAX's CUDA plugin is not installed",
        f"On a machine with one, {advice}",
    )
