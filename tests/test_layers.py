"""Imports point one way: each part uses only those below it."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

LAYERS = [
    "__main__", "cli", "api", "sweep", "figures", "fitting", "spectral", "experiment", "shooting", "smoother", "lines",
    "store", "spec", "estimators", "observers", "pde", "inference", "equation", "data", "support",
]  # fmt: skip
PACKAGE = ROOT / "ksepl_cli"
PARTS = sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")} - {"__init__.py"})


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_those_below_it(part):
    allowed = {"__version__", *LAYERS[LAYERS.index(part.removesuffix(".py")) :]}
    files = [PACKAGE / part] if part.endswith(".py") else (PACKAGE / part).rglob("*.py")
    used = {name.split(".")[1] for path in files for name in imported(path) if name.startswith("ksepl_cli.")}
    assert used <= allowed


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def run_time_imports(node):
    """The dotted names imported under a node: inside functions too, but not under ``if TYPE_CHECKING``."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
        for statement in node.orelse:
            yield from run_time_imports(statement)
    else:
        for child in ast.iter_child_nodes(node):
            yield from run_time_imports(child)


def test_no_module_is_in_an_import_circle():
    paths = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    graph = TopologicalSorter()
    for module, path in paths.items():
        for name in run_time_imports(ast.parse(path.read_text(encoding="utf-8"))):
            is_module = name in paths
            graph.add(module, name if is_module else name.rpartition(".")[0])
    graph.prepare()  # raises a CycleError that lists the circle
