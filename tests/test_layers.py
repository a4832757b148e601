"""Imports point down only (docs/architecture.md)."""

import ast
from pathlib import Path

import pytest

import xmarss

PACKAGE = Path(xmarss.__file__).parent
MAY_IMPORT = {
    "core": set(),
    "labels": {"core"},
    "analyses": {"labels", "core"},
    "accessor": {"analyses", "labels"},
    "templates": {"analyses", "labels"},
    "plot": {"accessor"},
    "cli": {"io", "labels", "templates"},
    "__main__": {"cli"},
    "io": {"labels"},
    "tutorial": {"io", "labels"},
    "data": set(),
}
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
    assert not outside & ({"xarray", "dask", "pandas"} if layer == "core" else {"numba", "llvmlite"})


def test_there_is_one_bridge():
    callers = [
        module.as_posix() for module in MODULES if "apply_ufunc(" in (PACKAGE / module).read_text(encoding="utf-8")
    ]
    assert callers == ["labels/bridge.py"]
