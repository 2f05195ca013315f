"""Imports run one way, as the table in docs/contributing.md says."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

from lppg_nb._models import modal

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


def imported_names(path):
    """Yield the full name of all that a file imports, however it is spelled."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_code_outside_the_modal_fit_imports_only_what_it_exports():
    folder = ROOT / "lppg_nb" / "_models" / "modal"
    used = [
        (path.relative_to(ROOT).as_posix(), name)
        for path in (ROOT / "lppg_nb").rglob("*.py")
        if not path.is_relative_to(folder)
        for name in imported_names(path)
        if f"{name}.".startswith(f"{modal.__name__}.")
    ]
    exported = {f"{modal.__name__}.{name}" for name in modal.__all__}
    assert len(used) > 10
    assert [(path, name) for path, name in used if name not in exported] == []
