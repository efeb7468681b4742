"""Rules for the source as a whole."""

import ast
import graphlib

from tests.support.workers import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for package in ("monitors", "streams", "shiftwatch")
    for path in (ROOT / package).rglob("*.py")
}


def imported(tree):
    """The project's modules that one imports, inside functions and for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in MODULES else node.module


def test_no_imports_go_in_a_circle():
    graph = {module: set(imported(tree)) & MODULES.keys() - {module} for module, tree in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == MODULES.keys()
