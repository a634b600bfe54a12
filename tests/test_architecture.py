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


def imported_by(path):
    """The package's own modules that a file imports as it is loaded."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("symopt"):
            yield from (
                name if (name := f"{node.module}.{alias.name}") in MODULES else node.module for alias in node.names
            )


def test_each_stage_imports_only_earlier_ones():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    stages = [
        name for cell in re.findall(r"^\| (`.*?) \|", table, re.MULTILINE) for name in re.findall(r"`(\w+)`", cell)
    ]
    position = {f"symopt.{stage}": index for index, stage in enumerate(stages)}
    position["symopt"] = position["symopt.cli"]
    position["symopt.__main__"] = len(stages)

    def stage(module):
        return position[".".join(module.split(".")[:2])]

    assert [
        (module, other)
        for module, path in MODULES.items()
        for other in imported_by(path)
        if stage(other) > stage(module)
    ] == []


def test_there_are_no_cycles():
    order = graphlib.TopologicalSorter(
        {module: set(imported_by(path)) for module, path in MODULES.items()}
    ).static_order()
    assert set(order) == set(MODULES)
