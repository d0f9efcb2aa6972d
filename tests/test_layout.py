"""What keeps the code easy to search."""

import ast
from collections import Counter
from pathlib import Path

import trapcard


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for folder in Path(trapcard.__file__).parent.iterdir()
        for path in ([folder] if folder.suffix == ".py" else folder.rglob("*.py"))
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert names["Card"] == 1
    assert [name for name, count in names.items() if count > 1] == []
