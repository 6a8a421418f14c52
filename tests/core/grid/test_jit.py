import os
import subprocess
import sys

import numba
import pytest

from srtc_cli.core.grid.jit import LIGHT_LOADING

SCRIPT = """
import sys
import numpy as np
from srtc_cli.core.grid.jit import kernel

@kernel
def doubled(values):
    result = np.empty_like(values)
    for at in range(len(values)):
        result[at] = 2 * values[at]
    return result

print(doubled(np.arange(3)).sum(), len(doubled.stats.cache_hits), "scipy.linalg" in sys.modules)
print(doubled(np.arange(3.0)).sum() if sys.argv[1:] else "")
"""


@pytest.mark.skipif(numba.version_info.short not in LIGHT_LOADING, reason="another Numba release")
def test_cached_kernel_loads_without_the_compiler_which_still_works_afterwards(tmp_path):
    script = tmp_path / "double.py"
    script.write_text(SCRIPT)

    def run(*arguments):
        return subprocess.check_output([sys.executable, script, *arguments], text=True).split()

    assert run()[:2] == ["6", "0"]
    assert run("another type") == ["6", "1", "False", "6.0"]


SOURCES = {
    "sizes": "import numpy as np\nSTEP = 2\nTABLE = np.array([10, 20])\nUNUSED = 1\n",
    "callees": """
from typing import NamedTuple
from numba.extending import overload
from srtc_cli.core.grid.jit import kernel
import sizes

class Pair(NamedTuple):
    low: int
    high: int

@kernel
def inner(value):
    return value + 100 + sizes.TABLE[1]

def generic(value):
    raise NotImplementedError

@overload(generic)
def _generic(value):
    return lambda value: value + 1000
""",
    "main": """
from srtc_cli.core.grid.jit import kernel
from callees import Pair, generic, inner
from sizes import STEP

@kernel
def outer(pair):
    return generic(inner(STEP * pair.low))

print(outer(Pair(1, 3)), len(outer.stats.cache_hits))
""",
}


class Project:
    def __init__(self, folder):
        self.folder = folder
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    def run(self):
        """The kernel's result, and whether it came from the disk."""
        ran = subprocess.run(
            [sys.executable, "-B", self.folder / "main.py"],
            env={**os.environ, "NUMBA_CACHE_DIR": str(self.folder / "cache")},
            capture_output=True,
            text=True,
        )
        assert ran.stderr == ""
        value, hits = map(int, ran.stdout.split())
        return value, bool(hits)


def test_kernel_is_compiled_again_only_when_something_in_it_changes(tmp_path):
    project = Project(tmp_path)
    assert project.run() == (1122, False)
    project.edit("sizes", "UNUSED = 1", "UNUSED = 2")
    project.edit("main", "@kernel", "# A comment moves every line.\n@kernel")
    assert project.run() == (1122, True)
    for edit, value in [
        (("sizes", "STEP = 2", "STEP = 3"), 1123),
        (("sizes", "20]", "30]"), 1133),
        (("callees", "+ 100 +", "+ 200 +"), 1233),
        (("callees", "1000", "2000"), 2233),
        (("callees", "low: int\n    high: int", "high: int\n    low: int"), 2239),
    ]:
        project.edit(*edit)
        assert project.run() == (value, False)


def test_damaged_cache_is_compiled_again_and_mended(tmp_path):
    project = Project(tmp_path)
    project.run()
    for damage in (lambda data: b""), (lambda data: data[:999] + bytes(64) + data[1063:]):
        for path in (tmp_path / "cache").rglob("*.*"):
            path.write_bytes(damage(path.read_bytes()))
        assert project.run() == (1122, False)
    assert project.run() == (1122, True)


def test_kernel_runs_when_its_code_cannot_be_stored(tmp_path):
    project = Project(tmp_path)
    project.run()
    for path in list((tmp_path / "cache").rglob("*.*")):
        path.unlink()
        path.mkdir()
    assert project.run() == (1122, False)
    assert all(path.is_dir() for path in (tmp_path / "cache").rglob("*"))
