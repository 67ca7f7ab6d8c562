"""`entrojax info`."""

import platform
from importlib.metadata import version

from entrojax.cli._cache import describe_cache
from entrojax.cli._command import Run, command
from entrojax.cli._cuda import installed_plugins
from entrojax.cli._device import Device, describe, start_jax
from entrojax.cli._flags import MACHINE
from entrojax.cli._messages import aligned, say


@command("nothing", **MACHINE)
def info(run: Run) -> None:
    """Show the versions, device and cache that commands use.

    Example: entrojax info --device cpu
    """
    choice = start_jax(**run.options, warn=False)  # The report gives the reason.

    from jax.extend.backend import backends

    plugins = [f"{name} {release}" for name, release in installed_plugins().items()]
    devices = [each for backend in backends().values() for each in backend.local_devices()]
    findings = {
        "entrojax": version("entrojax"),
        "Python": platform.python_version(),
        "JAX": version("jax"),
        "jaxlib": version("jaxlib"),
        "CUDA plugin": ", ".join(plugins) or "none",
        "Device": describe(choice.device),
        "All devices": "\n".join(_with_memory(each, choice.device) for each in devices),
        "Precision": "float64",
        "Cache": describe_cache(),
    }
    if choice.no_gpu:
        findings["No GPU"] = f"{choice.no_gpu.cause}.\n{choice.no_gpu.remedy}."
    say(aligned(findings))


def _with_memory(device: Device, default: Device) -> str:
    from entrojax._numerics import memory_bytes

    size = memory_bytes() if device == default else (device.memory_stats() or {}).get("bytes_limit")
    return describe(device) + (f", {size / 1e9:,.1f} GB of memory" if size else "")
