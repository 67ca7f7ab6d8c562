"""`--device` and `entrojax info`. JAX starts once a process, so most cases need their own."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from entrojax.cli import _cuda

# Each is the body of a plugin's `initialize`, which JAX calls as it starts.
FAILS_TO_LOAD = "raise RuntimeError('cuInit failed:\\nold driver')"
FAILS_TO_START = """
def start():
    Path("gpu-touched").touch()
    raise RuntimeError("out of memory")
register_backend_factory("cuda", start, priority=500, fail_quietly=False)
"""
# A real GPU client cannot be imitated, so this renames the CPU's until JAX is told to use the CPU.
WORKS = """
gpu = Mock(platform="gpu", id=0, device_kind="Mock 100", memory_stats=lambda: {"bytes_limit": 6e9})
def rename(real):
    return lambda *a, **k: real(*a, **k) if jax.config.jax_platforms == "cpu" else [gpu]
jax.local_devices = rename(jax.local_devices)
jax.extend.backend.backends = lambda: {"cuda": jax}
"""
CANNOT_RUN = WORKS + "jax.jit = Mock(side_effect=RuntimeError('no kernel image'))"

PLUGIN = """
import os
from pathlib import Path
import jax._src.hardware_utils
from jax.extend.backend import register_backend_factory
from entrojax.cli import _cuda
jax._src.hardware_utils.has_visible_nvidia_gpu = lambda: True
_cuda._DRIVER_FILES = (__file__,)
def initialize():
    exec({body!r}, globals())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in list(os.environ):
        if name.startswith(("JAX_", "CUDA_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def run(*arguments, plugin="", before="", **variables):
    """The command, with one mock plugin. Its package, in the working folder, hides real ones."""
    Path("jax_plugins").mkdir(exist_ok=True)
    Path("jax_plugins/__init__.py").touch()
    Path("jax_plugins/mock.py").write_text(PLUGIN.format(body=plugin))
    Path("jax_cuda99_plugin-1.2.dist-info").mkdir(exist_ok=True)
    Path("jax_cuda99_plugin-1.2.dist-info/METADATA").write_text(
        "Name: jax_cuda99_plugin\nVersion: 1.2\n"
    )
    if before:
        before = f"import jax, jax.extend.backend; from unittest.mock import Mock\n{before}"
    command = [sys.executable, "-c", f"{before}\nfrom entrojax.cli import main; main()", *arguments]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def findings(result, stderr=""):
    assert (result.returncode, result.stderr) == (0, stderr)
    return dict(re.findall(r"^(\S.*?)  +(.*)$", result.stdout, re.MULTILINE))


@pytest.mark.parametrize(
    ("mock", "cause"),
    [
        ({"plugin": FAILS_TO_LOAD}, "(cuInit failed: old driver)"),
        ({"plugin": FAILS_TO_START}, "out of memory)"),
        ({"before": CANNOT_RUN}, "(no kernel image)"),
    ],
    ids=["load", "start", "run"],
)
def test_auto_falls_back_to_a_working_cpu_with_one_line(mock, cause):
    script = (
        "from entrojax.cli._device import start_jax\n"
        "from entrojax.cli._messages import reporting\n"
        "with reporting(): choice = start_jax('auto', False)\n"
        "array = jax.device_put(1.0)\n"
        "raise SystemExit(array.device != choice.device or choice.device.platform != 'cpu')"
    )
    result = run(plugin=mock.get("plugin", ""), before=f"{mock.get('before', '')}\n{script}")
    assert result.returncode == 0
    (line,) = result.stderr.splitlines()
    assert line.startswith("Warning: Using the CPU.")
    assert cause in line


def test_gpu_is_refused_without_one_and_the_output_is_untouched():
    Path("out.csv").write_text("precious")
    result = run("caps", "--device", "gpu", "--out", "out.csv", plugin=FAILS_TO_START)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    for words in ("Error: --device gpu", "out of memory", "nvidia-smi", "--device cpu"):
        assert words in line
    assert Path("gpu-touched").exists()
    assert Path("out.csv").read_text() == "precious"


def test_gpu_overrides_the_environment_and_lets_jax_warn():
    plugin = (
        "jax._src.hardware_utils.has_visible_nvidia_gpu = lambda: False\n"
        "jax._src.xla_bridge.logger.warning('slow link')"
    )
    result = run("info", "--device", "gpu", plugin=plugin, before=WORKS, JAX_PLATFORMS="cpu")
    found = findings(result, stderr="slow link\n")
    assert found["Device"] == "gpu:0 (Mock 100)"
    assert found["All devices"] == "gpu:0 (Mock 100), 6.0 GB of memory"
    assert "No GPU" not in found


def test_cpu_overrides_the_environment_and_starts_no_gpu():
    variables = {"JAX_PLATFORMS": "cuda", "JAX_PLATFORM_NAME": "gpu"}
    plugin = FAILS_TO_START + "Path('visible').write_text(os.environ['CUDA_VISIBLE_DEVICES'])"
    found = findings(run("info", "--device", "cpu", "--no-cache", plugin=plugin, **variables))
    assert Path("visible").read_text() == ""
    assert (found["Device"], found["Cache"]) == ("cpu:0", "off")
    assert not Path("gpu-touched").exists()


def test_auto_obeys_the_environment_and_info_describes_the_rest(tmp_path):
    Path("entrojax").mkdir()
    Path("entrojax/program").write_bytes(bytes(1_500_000))
    found = findings(run("info", plugin=FAILS_TO_START, JAX_PLATFORMS="cpu"))
    assert not Path("gpu-touched").exists()
    assert "JAX_PLATFORMS=cpu" in found["No GPU"]
    assert found["JAX"] == jax.__version__
    assert "jax-cuda99-plugin 1.2" in found["CUDA plugin"]
    if sys.platform == "linux":
        assert re.fullmatch(r"cpu:0, [\d,.]+ GB of memory", found["All devices"])
        assert found["Cache"] == f"{tmp_path / 'entrojax'}, 1.5 MB used, limit 200 MB"


def test_auto_does_not_overrule_an_environment_that_fails():
    result = run("info", plugin=FAILS_TO_LOAD, JAX_PLATFORMS="cuda")
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert "JAX_PLATFORMS=cuda (cuInit failed: old driver)" in line


@pytest.mark.parametrize(
    ("plugin", "driver", "visible", "words", "surprising"),
    [
        (False, False, "0", "Linux" if sys.platform != "linux" else "[cuda13]", False),
        (False, True, "0", "plugin is not installed. Run pip install", True),
        (True, False, "0", "--gpus all", True),
        (True, True, "", "CUDA_VISIBLE_DEVICES", False),
    ],
)
def test_the_reason_fits_the_machine(monkeypatch, plugin, driver, visible, words, surprising):
    monkeypatch.setattr(_cuda, "installed_plugins", lambda: {"plugin": "1"} if plugin else {})
    monkeypatch.setattr(_cuda, "_DRIVER_FILES", (__file__ if driver else "absent",))
    monkeypatch.setattr(_cuda, "oldest_card", lambda: None)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    reason = _cuda.explain_no_gpu(None)
    assert words in str(reason)
    assert reason.surprising == surprising


@pytest.mark.parametrize(
    ("listed", "installed", "words"),
    [
        ("NVIDIA H100, 9.0, 580.65.06", "", "Run pip install '.[cuda13]'"),
        ("Tesla T4, 7.5, 575.51.03", "", "Run pip install '.[cuda12]'"),
        (
            "NVIDIA A100, 8.0, 590.1\nTesla V100, 7.0, 590.1",
            "",
            "[cuda12]' in entrojax's folder, s",
        ),
        ("Tesla V100, 7.0, 580.65.06", "jax-cuda13-plugin", "uninstall jax-cuda13-plugin"),
        ("Tesla P100, 6.0, 515.43.04", "", "Update the driver to 525, then run"),
        ("Tesla K80, 3.7, 470.82.01", "", "Use the CPU: the Tesla K80"),
        ('Field "compute_cap" is not a valid field to query.', "", "capability below 7.5"),
    ],
)
def test_the_advice_fits_the_card_and_its_driver(monkeypatch, listed, installed, words):
    monkeypatch.setattr(_cuda, "_QUERY", (sys.executable, "-c", f"print({listed!r})"))
    monkeypatch.setattr(_cuda, "installed_plugins", lambda: {installed: "1"} if installed else {})
    monkeypatch.setattr(_cuda, "_DRIVER_FILES", (__file__,))
    assert words in str(_cuda.explain_no_gpu(None))


def test_help_for_info_does_not_import_jax():
    result = run("info", "--help", PYTHONPROFILEIMPORTTIME="1")
    assert "--device" in result.stdout
    assert "typer" in result.stderr
    assert " jax\n" not in result.stderr
