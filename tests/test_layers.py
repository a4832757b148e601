"""Imports point down only (docs/architecture.md)."""

import ast
import graphlib
import itertools
import operator
import re
from collections import defaultdict
from pathlib import Path

import pytest

import xmarss

PACKAGE = Path(xmarss.__file__).parent
MAY_IMPORT = {
    "core": set(),
    "labels": {"core"},
    "specification": {"labels", "core"},
    "models": {"specification", "labels", "core"},
    "analyses": {"models", "specification", "labels", "core"},
    "accessor": {"analyses", "models", "labels"},
    "components": {"specification"},
    "templates": {"analyses", "specification"},
    "plot": {"accessor", "models", "labels"},
    "report": {"accessor", "analyses", "io", "labels"},
    "cli": {"report", "io", "models", "labels", "specification", "templates"},
    "__main__": {"cli"},
    "io": {"labels"},
    "tutorial": {"io", "labels"},
    "data": set(),
}
CORE = [  # from the top; those of one level do not import each other
    {"homogenizing", "monitoring", "screening"},
    {"observing"},
    {"networks", "families"},
    {"crossval"},
    {"events", "populations", "posterior", "trends"},
    {"fitting", "residuals"},
    {"parameters"},
    {"inference", "predictive"},
    {"batching"},
    {"kalman"},
    {"model", "linalg"},
    {"jit"},
]
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def imports(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_a_module_imports_only_from_below(module):
    layer = module.parts[0].removesuffix(".py")
    names = list(imports(module))
    assert {name[1] for name in names if name[0] == "xmarss" and name[1:]} <= MAY_IMPORT[layer] | {layer}
    outside = {name[0] for name in names}
    assert layer != "core" or not outside & {"xarray", "dask", "pandas"}
    assert module.parts[:2] == ("core", "jit") or not outside & {"numba", "llvmlite"}


def test_the_core_holds_packages_only():
    found = {module.parts[1] for module in MODULES if module.parts[0] == "core"}
    assert found == {"__init__.py"}.union(*CORE)


@pytest.mark.parametrize("package", sorted(set().union(*CORE)))
def test_a_package_of_the_core_imports_only_from_below(package):
    level = next(k for k, names in enumerate(CORE) if package in names)
    own = [module for module in MODULES if module.parts[:2] == ("core", package)]
    used = {name[2] for module in own for name in imports(module) if name[:2] == ["xmarss", "core"]}
    assert used <= {package}.union(*CORE[level + 1 :])


def test_every_package_says_what_it_may_import():
    openings = {
        module.parent.as_posix(): ast.get_docstring(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))) or ""
        for module in MODULES
        if module.name == "__init__.py"
    }
    assert [name for name, text in openings.items() if "import" not in text.lower()] == []


def test_there_is_one_bridge():
    callers = [
        module.as_posix() for module in MODULES if "apply_ufunc(" in (PACKAGE / module).read_text(encoding="utf-8")
    ]
    assert callers == ["labels/running/bridge.py"]


def dotted(module):
    return ("xmarss", *module.with_suffix("").parts[: -1 if module.stem == "__init__" else None])


def own_imports(module):
    """The modules of xmarss that this one imports, or imports from."""
    known = set(map(dotted, MODULES))
    for name in map(tuple, imports(module)):
        if found := next((part for part in (name, name[:-1]) if part in known), None):
            yield found


def test_no_package_has_a_circle_of_imports():
    """Within each package, among its modules and among the packages that it holds."""
    graph = defaultdict(set)
    for module in MODULES:
        for ours, theirs in ((dotted(module), other) for other in own_imports(module)):
            depth = 1 + len(list(itertools.takewhile(bool, map(operator.eq, ours, theirs))))
            graph[ours[:depth]] |= {theirs[:depth]} - {ours[:depth]}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(MODULES) / 2


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_a_module_uses_no_private_name_of_another(module):
    names = [name for name in imports(module) if name[0] == "xmarss"]
    modules = {name[-1] for name in names}
    reached = [
        f"{node.value.id}.{node.attr}".split(".")
        for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in modules
    ]
    assert [name for name in names + reached if re.match("_(?!_|make|fields|replace)", name[-1])] == []


def test_only_the_models_ask_what_kind_a_model_is():
    asking = re.compile(
        r"has_family|(kind|\))\.(network|neighbourhoods)\b|isinstance\(problem|\"components\" (not )?in model"
    )
    above = [module for module in MODULES if module.parts[0] in ("analyses", "accessor", "cli", "plot")]
    lines = [line for module in above for line in (PACKAGE / module).read_text(encoding="utf-8").splitlines()]
    assert [line for line in lines if asking.search(line) and "import" not in line] == []
