"""Rules of the source that import-linter cannot state."""

import ast
import re
from collections import Counter
from pathlib import Path
from pkgutil import resolve_name

import entrojax as ej

MODULES = [ast.parse(path.read_text("utf-8")) for path in Path(ej.__file__).parent.rglob("*.py")]


def test_no_two_classes_share_a_name():
    classes = (node for tree in MODULES for node in tree.body if isinstance(node, ast.ClassDef))
    names = Counter(node.name.lstrip("_") for node in classes)
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_each_function_that_is_named_in_a_string_exists():
    texts = (x.value for tree in MODULES for x in ast.walk(tree) if isinstance(x, ast.Constant))
    names = [text for text in map(str, texts) if re.fullmatch(r"entrojax[\w.]+:\w+", text)]
    assert len(names) > 10 and all(callable(resolve_name(name)) for name in names)
