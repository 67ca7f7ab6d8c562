"""The manual's examples run, its tutorials show what they print, and its site builds."""

import re
import subprocess
import sys
from collections import Counter
from html.parser import HTMLParser

import public_api
import pytest
import tutorials
from markets import needs_data
from tutorials import DOCS

ROOT = DOCS.parent
EXAMPLES = [
    pytest.param(code, id=page.name)
    for page in (ROOT / "README.md", *sorted(DOCS.glob("*.md")))
    if not page.name.startswith("tutorial-")
    for code in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
]
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")


@pytest.mark.parametrize("code", EXAMPLES)
def test_example_runs(code):
    exec(code, {})


def assert_alike(*texts, **tolerance):
    """The same words, and nearly the same numbers."""
    first, second = (NUMBER.sub("#", text).split() for text in texts)
    assert first == second
    shown, found = ([float(x.replace(",", "")) for x in NUMBER.findall(text)] for text in texts)
    assert found == pytest.approx(shown, **tolerance)


def test_the_tutorial_on_learning_prints_what_it_shows_up_to_the_training(tmp_path):
    text, _ = (DOCS / "tutorial-learning.md").read_text("utf-8").split("## 4. ")
    printed, scope = tutorials.follow(text, tmp_path)
    assert scope["slope"] == pytest.approx(float(scope["hedge"][1]), rel=1e-6)
    assert_alike(text, printed, abs=2e-4)


@pytest.mark.exhaustive
def test_the_tutorial_on_learning_trains_a_better_prior(tmp_path):
    text = (DOCS / "tutorial-learning.md").read_text("utf-8")
    printed, scope = tutorials.follow(text, tmp_path)
    assert scope["errors"]["trained"] < scope["errors"]["untrained"] / 5
    assert_alike(text, printed, rel=0.1)


@needs_data
@pytest.mark.exhaustive
def test_the_tutorial_on_a_book_prints_what_it_shows(tmp_path):
    text = (DOCS / "tutorial-book.md").read_text("utf-8")
    assert_alike(text, tutorials.follow(text, tmp_path)[0], rel=0.01, abs=1.1)


def test_the_commands_of_the_tutorial_on_a_book_parse():
    commands = dict(public_api.commands())
    lines = tutorials.COMMAND.findall((DOCS / "tutorial-book.md").read_text("utf-8"))
    calls = [words[1:] for words in map(tutorials.words_of, lines) if words[0] == "entrojax"]
    assert calls
    for name, *words in calls:
        assert commands[name].make_context(name, words).params


@pytest.mark.parametrize("word", ["noise", "method"])
def test_the_table_of_words_has_every_call_that_takes(word):
    rows = re.findall(rf"^\| `{word}` \|(.*?)\|", (DOCS / "words.md").read_text("utf-8"), re.M)
    calls = re.findall(rf"(\w+)\(.*\b{word}=", "\n".join(public_api.pins()))
    assert calls and not set(calls) - set(re.findall(r"\w+", " ".join(rows)))


def test_each_guide_and_concept_links_to_the_glossary():
    index = (DOCS / "index.md").read_text("utf-8")
    listed = index[index.index("## Guides") : index.index("## Notebooks")]
    pages = set(re.findall(r"\]\((.*?\.md)\)", listed)) - {"glossary.md"}
    assert len(pages) > 20
    assert not [x for x in pages if "(glossary.md#" not in (DOCS / x).read_text("utf-8")]


class Html(HTMLParser):
    """What a page loads, and the text of its paragraphs outside code."""

    def __init__(self, path):
        super().__init__()
        self.loads, self.prose, self.open = [], "", Counter()
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.open[tag] += 1
        names = ("src",) if tag == "a" else ("src", "href")
        self.loads += [value for name, value in attributes if name in names]

    def handle_endtag(self, tag):
        self.open[tag] -= 1
        self.prose += "\n" * (tag == "p")

    def handle_data(self, data):
        if self.open["p"]:
            self.prose += "code" if self.open["code"] else data


def test_the_site_builds_strictly_and_stands_alone(tmp_path):
    words = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    pages = {path.name: Html(path) for path in tmp_path.rglob("*.html")}
    assert pages.keys() > {f"{path.stem}.html" for path in DOCS.glob("*.md")}
    for name, page in pages.items():
        assert not [each for each in page.loads if "//" in each], name
        # GitHub shows a list or a table with no blank line above it, and Python-Markdown does not.
        assert not re.findall(r"^ *(?:- |\| |\d\. |```).*", page.prose, re.MULTILINE), name
    for path in tmp_path.rglob("*.css"):
        assert not re.search(r"(url\(|@import )['\"]?(https?:)?//", path.read_text("utf-8")), path
