import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

from srtc_cli.core.kernels.jit import kernel, on_compilation, plus


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """Gains an item for each kernel that this process compiles, into an empty cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    heard = []
    with on_compilation(lambda: heard.append(1)):
        yield heard


def picked(values, at, gain=1):
    if not gain:
        raise ValueError("no gain")
    return values[at] * gain


def test_each_kind_of_argument_gets_code_of_its_own(compilations):
    square = np.arange(16, dtype=np.uint8).reshape(4, 4)
    arrays = square, square.T, square[::2, ::2], square.astype(np.float32)
    for compiled in kernel(picked), kernel(picked):  # The second one reads the files.
        assert [compiled(array, (1, 0)) for array in arrays] == [4, 1, 8, 4]
        assert compiled(square, gain=0.5, at=(1, 1)) == 2.5
        assert len(compilations) == 5


def test_a_kernel_whose_first_call_raises_still_works(compilations):
    compiled = kernel(picked)
    with pytest.raises(ValueError, match="no gain"):
        compiled(np.arange(3), 2, 0)
    assert compiled(np.arange(3), 2, 3) == 6


def test_threads_that_start_together_compile_once_and_keep_it(compilations):
    for compiled in kernel(picked), kernel(picked):
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(compiled, [np.arange(4)] * 4, range(4))) == [0, 1, 2, 3]
        assert len(compilations) == 1


def test_other_numba_functions_keep_their_cache_and_are_not_announced(
    compilations, monkeypatch, tmp_path
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(picked)(np.arange(3), 2) == 2

    @numba.njit(cache=True)
    def theirs(value):
        return value + 1

    assert theirs(1) == 2
    assert len(compilations) == 1
    assert len(list(tmp_path.rglob("*theirs*.nbi"))) == 1


def test_kernel_runs_without_a_temporary_folder(compilations, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert kernel(picked)(np.arange(3), 2) == 2


def blend(first, second, out):
    for i in range(out.size):
        out[i] = (first[i] + second[i] * second[i] + out[i]) / second[i]


def test_rounding_does_not_depend_on_where_the_arrays_lie(compilations):
    """An output that begins just after an input sends the loop down its scalar path."""
    compiled, rng = kernel(blend), np.random.default_rng(0)
    for size in 8, 16, 24, 200:
        for gap in 0, 4, 1000:
            memory = rng.uniform(1, 2, 3 * size + 2 * gap).astype(np.float32)
            first, second, out = (memory[at * (size + gap) :][:size] for at in range(3))
            expected = (first + second * second + out) / second
            compiled(first, second, out)
            assert out.tobytes() == expected.tobytes()


def sums(values):
    in_order = in_any_order = np.float32(0)
    for i in range(values.size):
        in_order += values[i]
    for i in range(values.size):
        in_any_order = plus(in_any_order, values[i])
    return in_order, in_any_order


def test_sums_are_the_same_at_any_alignment_whether_compiled_or_loaded(compilations):
    values, memory = np.random.default_rng(0).random(999, np.float32), np.empty(1024, np.float32)
    results = set()
    for compiled in kernel(sums), kernel(sums):
        for start in range(16):
            memory[start : start + 999] = values
            results.add(compiled(memory[start : start + 999]))
    ((in_order, in_any_order),) = results
    assert in_order == np.cumsum(values)[-1]
    assert in_any_order == pytest.approx(in_order, rel=1e-5)


SOURCES = {
    "sizes": "import numpy as np\nSTEP = 2\nTABLE = np.array([10, 20])\n",
    "callees": """
from typing import NamedTuple
from srtc_cli.core.kernels.jit import kernel
from srtc_cli_trial import sizes

class Pair(NamedTuple):
    low: int
    high: int

@kernel
def inner(value):
    return innermost(value) + 100 + sizes.TABLE[1]

@kernel
def innermost(value):
    return value + 1000
""",
    "main": """
import sys
from srtc_cli.core.kernels.jit import kernel, on_compilation
from srtc_cli_trial.callees import Pair, inner
from srtc_cli_trial.sizes import STEP

@kernel
def outer(pair):
    return inner(STEP * pair.low)

compiled = []
with on_compilation(lambda: compiled.append(1)):
    print(outer(Pair(1.5 if sys.argv[1:] else 1, 3)), int(not compiled))
""",
}


class Project:
    def __init__(self, folder):
        self.folder = folder
        (folder / "scratch").mkdir()
        self.settings = {
            "NUMBA_CACHE_DIR": str(folder / "cache"),
            "XDG_CACHE_HOME": str(folder / "home"),
        }
        self.package = folder / "srtc_cli_trial"
        self.package.mkdir()
        for name, text in SOURCES.items():
            (self.package / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.package / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    def run(self, *arguments):
        """The kernel's result, and whether it came from the disk."""
        roots = os.pathsep.join(map(str, [Path(__file__).parents[3], self.package.parent]))
        paths = {"PYTHONPATH": roots, "TMPDIR": f"{self.folder}/scratch"}
        ran = subprocess.run(
            [sys.executable, "-B", self.package / "main.py", *arguments],
            env=os.environ | paths | self.settings,
            capture_output=True,
            text=True,
        )
        assert ran.stderr == ""
        value, hits = map(float, ran.stdout.split())
        return value, bool(hits)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_kernel_is_compiled_again_only_when_one_of_its_sources_changes(project):
    assert project.run() == (1122, False)
    (project.package / "other.py").write_text("UNUSED = 2")
    assert project.run() == (1122, True)
    for edit, value in [
        (("sizes", "STEP = 2", "STEP = 3"), 1123),
        (("sizes", "20]", "30]"), 1133),
        (("callees", "1000", "2000"), 2133),
        (("callees", "low: int\n    high: int", "high: int\n    low: int"), 2139),
    ]:
        project.edit(*edit)
        assert project.run() == (value, False)


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 0.5)])
def test_a_cache_that_is_cut_short_is_compiled_again_and_mended(project, tmp_path, suffix, kept):
    project.run()
    (path,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    os.truncate(path, int(kept * path.stat().st_size))
    assert [project.run(), project.run()] == [(1122, False), (1122, True)]


def test_first_runs_at_once_each_keep_their_code_and_leave_no_litter(project, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        firsts = pool.map(lambda arguments: project.run(*arguments), [(), (), ("float",)])
    assert [value for value, _ in firsts] == [1122, 1122, 1123]
    assert [project.run(), project.run("float")] == [(1122, True), (1123, True)]
    assert not list((tmp_path / "scratch").iterdir())


def test_kernel_runs_when_no_folder_lasts(project, tmp_path):
    (tmp_path / "cache").touch()
    (tmp_path / "home").touch()
    assert [project.run(), project.run()] == [(1122, False), (1122, False)]
    assert not list((tmp_path / "scratch").iterdir())


def test_kernel_runs_on_a_full_disk(project):
    pytest.importorskip("resource")
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))\n"
    project.edit("main", "compiled = []", f"{limit}compiled = []")
    assert [project.run(), project.run()] == [(1122, False), (1122, False)]


def test_an_install_that_is_reached_through_a_link_is_not_compiled_again(project, tmp_path):
    project.settings["NUMBA_CACHE_DIR"] = ""
    project.run()
    (tmp_path / "link").symlink_to(tmp_path)
    project.package = tmp_path / "link" / project.package.name
    assert project.run() == (1122, True)


# Permissions do not bind the superuser, so the folder refuses in this way.
READ_ONLY = """
def refuse(event, arguments):
    if event in ("tempfile.mkstemp", "open") and "__pycache__" in str(arguments[0]):
        if event != "open" or arguments[2] & 3:
            raise PermissionError
sys.addaudithook(refuse)
"""


@pytest.mark.parametrize("processor", ["", "generic"])
def test_a_read_only_install_compiles_once_and_only_for_another_processor(project, processor):
    project.settings["NUMBA_CACHE_DIR"] = ""
    project.edit("main", "compiled = []", f"if sys.argv[2:]:\n exec({READ_ONLY!r})\ncompiled = []")
    project.run("float")
    project.settings |= {"NUMBA_CPU_NAME": processor} if processor else {}
    runs = [project.run("float", "read-only") for _ in range(2)]
    assert runs == [(1123, not processor), (1123, True)]
    assert list((project.folder / "home/srtc").rglob("*.nbc"))
