"""Imports point down the layers of CONTRIBUTING.md, and heavy libraries load only when used."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "subgroupsurv"
LAYERS = [
    {"kernels"},
    {"core", "plots", "widgets"},
    {"datasets", "tables", "simulate"},
    {"regression"},
    {"trial"},
    {"latent", "frailty", "multistate"},
    {"effects", "rules", "plane"},
    {"combine"},
    {"sites"},
    {"report", "course", "command", "__main__"},
]
APART = {"latent", "frailty", "multistate", "effects", "rules", "plane"}  # none of these imports another
MOST_NOTEBOOKS = 22  # in one folder, beside its overview
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.name not in ("__init__.py", "_modidx.py")
}


def imports(source):
    "The package's modules that `source` imports anywhere: inside functions and for annotations too."
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    ours = {name.removeprefix("subgroupsurv.") for name in names if name.startswith("subgroupsurv.")}
    return ours & MODULES.keys()


GRAPH = {name: imports(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


def part_of(module):
    return module.split(".")[0]


def allowed(part):
    level = next(level for level, layer in enumerate(LAYERS) if part in layer)
    below = set().union(*LAYERS[: level + 1])
    return below - (APART - {part}) if part in APART else below


def test_hidden_imports_are_counted():
    source = """
if TYPE_CHECKING:
    from subgroupsurv.core.data import Schema
def explore():
    from subgroupsurv.widgets import frame
"""
    assert imports(source) == {"core.data", "widgets.frame"}


def test_imports_point_down():
    upward = [
        f"{module} imports {name}"
        for module, names in GRAPH.items()
        for name in names
        if part_of(name) not in allowed(part_of(module))
    ]
    assert not upward


def test_no_import_cycle():
    TopologicalSorter(GRAPH).prepare()  # raises CycleError, which lists the modules


def test_folders_are_small():
    sizes = Counter(map(part_of, MODULES))
    assert not {part: size for part, size in sizes.items() if size > MOST_NOTEBOOKS}


def test_importing_the_package_stays_light():
    heavy = "{'matplotlib', 'ipywidgets', 'dask', 'nbdev', 'fastcore'}"
    code = f"import sys; from subgroupsurv import *; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
