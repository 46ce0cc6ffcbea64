"""Imports run one way, in the order of the table in docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TABLE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
ORDER = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?`) \|", TABLE, re.MULTILINE)))
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "tnqec").rglob("*.py")
}


def imported_by(path):
    """The modules of tnqec that a file imports anywhere, even inside a function."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import."
            for alias in node.names:
                if f"{node.module}.{alias.name}" in FILES:
                    yield f"{node.module}.{alias.name}"
                elif node.module in FILES:
                    yield node.module


IMPORTS = {module: set(imported_by(path)) for module, path in FILES.items()}


def rank(module):
    """The top level gathers the public names, so only the command line may use it."""
    order = [*ORDER[: ORDER.index("_cli")], "", "_cli", "__main__"]
    return order.index([*module.split("."), ""][1])


def test_the_table_lists_every_package_once():
    packages = {module.split(".")[1] for module in FILES if module != "tnqec"}
    assert sorted(ORDER) == sorted(packages - {"__main__"})


def test_each_package_imports_only_earlier_ones():
    pairs = [(user, used) for user in IMPORTS for used in IMPORTS[user]]
    assert pairs
    assert [(user, used) for user, used in pairs if rank(used) > rank(user)] == []


def test_no_modules_import_each_other_in_a_circle():
    TopologicalSorter(IMPORTS).prepare()
