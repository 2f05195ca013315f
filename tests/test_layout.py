"""Imports run one way, as the table in docs/contributing.md says."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parent.parent


def imports():
    """Yield each module's name with that of a module of the package that it imports, in parts."""
    for path in (ROOT / "lppg_nb").glob("_*/**/*.py"):
        parts = path.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                yield parts[1:], target.split(".")[1:]


def test_no_part_imports_one_above_it_and_no_model_another():
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    order = re.findall(r"^\| `(_\w+)/` ", page, re.MULTILINE)
    pairs = list(imports())
    assert len(pairs) > 100
    assert [(a, b) for a, b in pairs if order.index(a[0]) > order.index(b[0])] == []
    assert [(a, b) for a, b in pairs if a[0] == b[0] == "_models" and a[1] != b[1]] == []
