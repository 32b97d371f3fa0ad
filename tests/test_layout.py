"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from helpers import ROOT

LAYERS = [
    *("model", "check", "cases", "io", "results", "compiled", "rules", "kernels", "lp", "dispatch"),
    *("methods", "engine", "study", "report", "cli"),
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "uc_torch").rglob("*.py")
}


def imports_of(module):
    """Those inside functions too, and those that only type checkers see."""
    tree = ast.parse(MODULES[module].read_text())
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for name in node.names:
                yield next(x for x in (f"{base}.{name.name}", base, f"{base}.__init__") if x in MODULES)


GRAPH = {module: set(imports_of(module)) for module in MODULES}


def layer(module):
    return module.split(".")[1]


def test_there_is_no_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES) > 100


def test_no_folder_imports_from_a_later_one():
    pairs = [(a, b) for a in GRAPH for b in GRAPH[a] if layer(a) in LAYERS and layer(b) in LAYERS]
    assert [(a, b) for a, b in pairs if LAYERS.index(layer(a)) < LAYERS.index(layer(b))] == []


def test_the_checker_shares_nothing_with_the_solvers_and_they_never_read_a_unit():
    assert {layer(b) for a in GRAPH if layer(a) == "check" for b in GRAPH[a]} == {"model", "check"}
    solvers = [module for module in GRAPH if layer(module) in ("compiled", "kernels", "lp", "dispatch")]
    assert {b for a in solvers for b in GRAPH[a] if layer(b) == "model"} == {
        "uc_torch.model.errors",
        "uc_torch.model.tolerances",
        "uc_torch.model.topology",
        "uc_torch.model.values",
    }
