"""A name that is searched for leads to one place."""

import ast
from collections import defaultdict
from pathlib import Path

import ranksync


def test_no_two_classes_share_a_name():
    places, root = defaultdict(list), Path(ranksync.__file__).parent
    for path in root.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(str(path.relative_to(root)))
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}
