"""The device that a command runs on.

JAX alone falls back to the CPU only in part: it logs a traceback when a plugin fails to load, and
raises when a plugin loads but its GPU fails to start.
"""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from entrojax._errors import InputError
from entrojax.cli._cache import configure_cache
from entrojax.cli._cuda import NoGpu, explain_no_gpu

Device = Any  # Type checkers do not take `jax.Device` for a type.


DeviceName = Literal["auto", "cpu", "gpu"]

# The second is deprecated, but JAX still obeys it.
_VARIABLES = ("JAX_PLATFORMS", "JAX_PLATFORM_NAME")
_JAX_LOG = logging.getLogger("jax._src.xla_bridge")


class DeviceChoice(NamedTuple):
    """JAX's default device and, unless that is a GPU, the reason."""

    device: Device
    no_gpu: NoGpu | None


def start_jax(device: DeviceName, cache: bool, *, warn: bool = True) -> DeviceChoice:
    """Act on `--device` and `--cache`. Call it before any array exists: JAX chooses only once."""
    if device != "auto":
        os.environ.pop("JAX_PLATFORM_NAME", None)  # JAX reads it on import.
    configure_cache(cache)  # Before the trial of a GPU, which compiles.

    if device == "cpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""  # The plugin loads CUDA's libraries regardless.
        return DeviceChoice(
            _start_cpu(), NoGpu("--device cpu was given", "Leave it out to look for one")
        )
    settings = [f"{name}={os.environ[name]}" for name in _VARIABLES if os.environ.get(name)]
    choice = _obey(" and ".join(settings)) if device == "auto" and settings else _start_best()
    if choice.no_gpu and device == "gpu":
        raise InputError(f"`device` gpu cannot be used. {choice.no_gpu} Or pass `device` cpu.")
    if choice.no_gpu and choice.no_gpu.surprising and warn:
        warnings.warn(f"Using the CPU. {choice.no_gpu} --device cpu silences this.", stacklevel=1)
    return choice


def describe(device: Device) -> str:
    """Like `cpu:0`, or `gpu:0 (NVIDIA L4)`."""
    name = f"{device.platform}:{device.id}"
    return name if device.device_kind == device.platform else f"{name} ({device.device_kind})"


def _start_cpu() -> Device:
    import jax

    jax.config.update("jax_platforms", "cpu")
    with _held_log():  # Plugins load even now, and their troubles do not matter.
        return jax.local_devices()[0]


def _start_best() -> DeviceChoice:
    """A GPU that has run a program, or else the CPU."""
    import jax

    # Not "gpu", which demands the plugins of NVIDIA, AMD and Intel all at once.
    jax.config.update("jax_platforms", "")
    device, raised = None, None
    with _held_log() as records:
        try:
            device = jax.local_devices()[0]
            if device.platform == "gpu":
                # A GPU can start and yet be too old, or too full, to run anything.
                jax.jit(lambda x: x + 1)(0).block_until_ready()
        except Exception as error:  # A plugin can raise anything.
            device, raised = None, error
    if device is not None and device.platform == "gpu":
        _release(records)
        return DeviceChoice(device, None)
    if device is None or device.platform != "cpu":
        from jax.extend.backend import clear_backends  # It is slow to load.

        clear_backends()
    return DeviceChoice(_start_cpu(), explain_no_gpu(_failure(records, raised)))


def _obey(setting: str) -> DeviceChoice:
    import jax

    with _held_log() as records:
        try:
            device = jax.local_devices()[0]
        except Exception as error:  # With no GPU in sight, "cuda" fails a bare assertion.
            cause = _failure(records, error) or "no such device is visible"
            raise InputError(
                f"JAX cannot start with {setting} ({cause}). Unset it, or pass `device` cpu."
            ) from error
    if device.platform == "gpu":
        _release(records)
        return DeviceChoice(device, None)
    if "=cuda," in setting:  # JAX passes over CUDA in silence when it sees no driver.
        return DeviceChoice(device, explain_no_gpu(_failure(records)))
    return DeviceChoice(
        device, NoGpu(f"The environment has {setting}", "Unset it, or pass --device gpu")
    )


@contextmanager
def _held_log() -> Iterator[list[logging.LogRecord]]:
    """Collect, and do not print, the warnings and tracebacks that JAX logs as it starts."""
    records: list[logging.LogRecord] = []

    def passes(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        records.append(record)
        return False

    _JAX_LOG.addFilter(passes)
    try:
        yield records
    finally:
        _JAX_LOG.removeFilter(passes)


def _release(records: list[logging.LogRecord]) -> None:
    for record in records:
        _JAX_LOG.handle(record)


def _failure(records: list[logging.LogRecord], raised: Exception | None = None) -> str | None:
    """The earliest error, on one line, since any later one follows from it."""
    logged = (record.exc_info[1] for record in records if record.exc_info)
    error = next(logged, raised)
    # JAX appends advice in brackets, which ours replaces.
    words = re.sub(r" \([^()]*JAX_PLATFORMS[^()]*\)$", "", str(error or ""))
    return " ".join(words.split()).rstrip(".") or None
