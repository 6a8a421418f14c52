"""The rules of docs/code.md."""

import ast
import re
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


def test_imports_point_down_the_table_in_the_map_of_the_code():
    rows = re.findall(
        r"^\| `([\w/]+)/` \|", (ROOT / "docs/code.md").read_text("utf-8"), re.MULTILINE
    )
    floors = {"srtc_cli." + row.replace("/", "."): at for at, row in enumerate(rows)}
    assert floors.keys() == {folder_of(name) for name in MODULES} - MODULES.keys()

    def floor(module):
        return -1 if module.endswith("__main__") else floors.get(folder_of(module), len(floors))

    imports = ((name, other) for name, tree in MODULES.items() for other in imported_by(tree))
    assert [pair for pair in imports if floor(pair[0]) > floor(pair[1])] == []


def test_no_two_classes_share_a_name():
    nodes = (node for tree in MODULES.values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("top", ["srtc_cli", "tests"])
def test_no_folder_holds_over_sixteen_files(top):
    sizes = Counter(path.parent for path in (ROOT / top).rglob("*.py"))
    assert [folder for folder, size in sizes.items() if size > 16] == []


def test_numba_is_imported_through_one_folder():
    """Two threads that each begin to import it by another of its modules can deadlock."""
    pattern = re.compile(r"^\s*(from|import) numba", re.MULTILINE)
    files = (ROOT / "srtc_cli").rglob("*.py")
    assert {path.parent.name for path in files if pattern.search(path.read_text("utf-8"))} == {
        "kernels"
    }
