"""What users' programs rely on, and what every command does alike."""

import re
import shlex
import signal
import subprocess
import sys

import public_api
import pytest
from typer.testing import CliRunner

from entrojax.cli import _app

COMMANDS = dict(public_api.commands())
ROOT = public_api.DOCS.parent


def test_the_public_interface_is_as_pinned():
    pinned, found = set(public_api.PINS.read_text("utf-8").splitlines()), set(public_api.pins())
    assert not pinned - found, "Released programs may rely on these. See CONTRIBUTING.md."
    assert not found - pinned, "If these are meant to be public, run tests/public_api.py."


def test_the_reference_is_current():
    pages = public_api.reference()
    assert set(ROOT.glob("docs/reference/*")) < pages.keys()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert not stale, "Run tests/public_api.py."


def test_the_reference_describes_every_argument_field_and_flag():
    rows, blank = 0, []
    for path in ROOT.glob("docs/reference/*.md"):
        for section in path.read_text("utf-8").split("\n#"):
            for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
                titles, _, *lines = table.splitlines()
                rows += len(lines)
                blank += [
                    (section.splitlines()[0].strip("# "), line.split()[1])
                    for line in lines
                    if line.endswith("|  |") or not titles.endswith("| meaning |")
                ]
    assert rows > 1000
    assert not blank, "Describe these in their docstrings, and run tests/public_api.py."


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(name):
    command = COMMANDS[name]
    example = command.help[command.help.index("Example") :].replace("\\\n", " ")
    words = re.search(f"entrojax {name}(.*)", example)[1]
    context = command.make_context(name, shlex.split(words))
    assert any(context.params[flag.name] != flag.default for flag in command.params)


@pytest.mark.parametrize("name", ["premium", "options", "calibrate", "inspect"])
def test_a_command_with_no_example_says_what_it_needs(name):
    done = CliRunner().invoke(_app, name)
    assert done.exit_code == 2 and "Example" in done.output and "required" in done.output


def test_links_in_the_manual_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    for page in pages:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, (page.name, target, anchor)
    readme = (ROOT / "README.md").read_text("utf-8")
    assert all(f"(docs/{page.name})" in readme for page in ROOT.glob("docs/*.md"))


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_long_work_shows_progress_and_stops_cleanly(tmp_path):
    start = (
        "import signal, entrojax.cli as cli; from entrojax.cli import _progress as p;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "p._BEAT_IN_LOGS = 2; cli.main()"
    )
    words = [sys.executable, "-c", start, "xva", "--out", tmp_path / "out.csv"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("Working")
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Interrupted." in rest and "Traceback" not in rest
    assert not list(tmp_path.iterdir())
