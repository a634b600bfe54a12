"""Imports follow the flow of data."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "symopt").rglob("*.py")
}


MANUAL = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def imported_by(nodes):
    """The package's own modules that these statements import."""
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [
                name if (name := f"{node.module}.{alias.name}") in MODULES else node.module for alias in node.names
            ]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.split(".")[0] == "symopt")


TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in MODULES.items()}


def rows_under(heading):
    section = MANUAL.partition(heading)[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*) \|$", section, re.MULTILINE)
    return [[re.findall(r"`([\w./]+)`", cell) for cell in row.split(" | ")] for row in rows]


def test_every_import_is_of_an_earlier_stage_or_a_listed_shortcut():
    stages = [name for row in rows_under("# Architecture") for name in row[0]]
    position = {f"symopt.{stage}": index for index, stage in enumerate(stages)}
    position["symopt"] = position["symopt.cli"]
    position["symopt.__main__"] = len(stages)

    def stage(module):
        return ".".join(module.split(".")[:2])

    upward = {
        (module.removeprefix("symopt."), stage(other).removeprefix("symopt."))
        for module, tree in TREES.items()
        for other in imported_by(ast.walk(tree))
        if position[stage(other)] > position[stage(module)]
    }
    assert upward == {(module, later) for row in rows_under("## Shortcuts") for module in row[0] for later in row[1]}


def test_every_import_is_of_a_file():
    """A module that release 0.1 had can still be imported, as a stand-in for its pickles."""
    assert {other for tree in TREES.values() for other in imported_by(ast.walk(tree))} <= set(MODULES)


def test_loading_has_no_cycles():
    graph = {module: set(imported_by(tree.body)) for module, tree in TREES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)
