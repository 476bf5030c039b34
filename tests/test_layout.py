"""The rules of the source's layout that the import contracts cannot hold."""

import ast
from collections import Counter
from pathlib import Path

SOURCE = {
    path: path.read_text(encoding="utf-8")
    for path in (Path(__file__).parents[1] / "builder").rglob("*.py")
}


def test_no_module_is_over_500_lines():
    assert [path.name for path, text in SOURCE.items() if text.count("\n") > 500] == []


def test_a_class_name_has_one_meaning():
    nodes = (node for text in SOURCE.values() for node in ast.parse(text).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
