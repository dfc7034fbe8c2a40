"""The habits of CONTRIBUTING.md that ruff, mypy and import-linter cannot hold."""

import ast
from collections import Counter
from pathlib import Path

from tests.released.surface import PACKAGES

ROOT = Path(__file__).parents[1]


def test_no_two_classes_share_a_name():
    modules = [ast.parse(file.read_text()) for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
