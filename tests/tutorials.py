"""The tutorials, run as a reader would. `python tests/tutorials.py PAGE` renews what one shows.

A `python` block is followed by a `text` block of what it prints. A `csv` block is the file that the
text before it last names. A `console` block holds one command and what it prints; if that ends in
`...`, only so many lines are shown. The picture `tutorial-NAME.png` is drawn as `NAME.png`.
"""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
from markets import DATA

DOCS = Path(__file__).parents[1] / "docs"
DOWNLOAD = DATA / "as_published" / "daily-treasury-rates.csv"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)


def words_of(command):
    return shlex.split(command.replace("\\\n", " "))


def _printed_by(command, folder):
    name, *words = words_of(command)
    done = subprocess.run(
        [sys.executable, "-m", name, *words], cwd=folder, capture_output=True, encoding="utf-8"
    )
    if done.returncode:
        raise RuntimeError(f"{command}\n{done.stderr}")
    return done.stdout.splitlines()


def follow(text, folder):
    """A page's text with this run's output in place of its own, and the variables at its end."""
    matplotlib.use("agg")
    scope, printed = {"__name__": "tutorial"}, io.StringIO()
    if DOWNLOAD.name in text:
        shutil.copy(DOWNLOAD, folder)

    def renewed(block):
        kind, body = block.groups()
        if kind == "csv":
            name = re.findall(r"`([\w-]+\.csv)`", text[: block.start()])[-1]
            (folder / name).write_text(body, encoding="utf-8")
        elif kind == "python":
            printed.seek(printed.truncate(0))
            with contextlib.chdir(folder), contextlib.redirect_stdout(printed):
                exec(body, scope)
        elif kind == "text":
            body = printed.getvalue()
        elif kind == "console":
            command = COMMAND.match(body)
            shown, lines = body[command.end() :].splitlines(), _printed_by(command[1], folder)
            if shown[-1:] == ["..."]:
                lines = [*lines[: len(shown) - 1], "..."]
            body = command[0] + "".join(f"{line.rstrip()}\n" for line in lines)
        return f"```{kind}\n{body}```"

    return BLOCK.sub(renewed, text), scope


if __name__ == "__main__":
    from PIL import Image

    page = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        text, _ = follow(page.read_text("utf-8"), Path(name))
        page.write_text(text, encoding="utf-8")
        for picture in re.findall(r"!\[.*?\]\((.*?)\)", text):
            drawn = Image.open(Path(name) / picture.removeprefix("tutorial-"))
            drawn.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
                DOCS / picture, optimize=True
            )
