"""Rules of the source that import-linter cannot state."""

import ast
from collections import Counter
from pathlib import Path

import entrojax as ej

MODULES = [ast.parse(path.read_text("utf-8")) for path in Path(ej.__file__).parent.rglob("*.py")]


def test_no_two_classes_that_other_modules_can_use_share_a_name():
    classes = (node for tree in MODULES for node in tree.body if isinstance(node, ast.ClassDef))
    names = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
