"""The rules of docs/code.md."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in (ROOT / "srtc_cli").rglob("*.py")
    if path.stem != "__init__"
}


def imported_by(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            names = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            yield from names & MODULES.keys()


def folder_of(module):
    """A loose file beside folders is a floor of its own."""
    parent = module.rpartition(".")[0]
    return module if parent in ("srtc_cli", "srtc_cli.core") else parent


@pytest.mark.parametrize("unit", [str, folder_of], ids=["files", "folders"])
def test_imports_point_one_way(unit):
    graph = {unit(name): set() for name in MODULES}
    for name, tree in MODULES.items():
        graph[unit(name)] |= set(map(unit, imported_by(tree))) - {unit(name)}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_no_two_classes_share_a_name():
    nodes = (node for tree in MODULES.values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("top", ["srtc_cli", "tests"])
def test_no_folder_holds_over_sixteen_files(top):
    sizes = Counter(path.parent for path in (ROOT / top).rglob("*.py"))
    assert [folder for folder, size in sizes.items() if size > 16] == []
