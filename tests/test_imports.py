"""No module imports itself by way of others, whether at its top or within a function."""

import ast
import graphlib
from pathlib import Path

import napari_ftnn

ROOT = Path(napari_ftnn.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def imported(path, modules):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in modules else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_there_is_no_import_circle():
    modules = {module_name(path): path for path in ROOT.rglob("*.py")}
    graph = {name: set(imported(path, modules)) & set(modules) for name, path in modules.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(modules)
