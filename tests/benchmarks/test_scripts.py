import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from benchmarks import datasets, defects, kernel, solvers
from benchmarks.speed.inputs import street
from srtc_cli.settings import Settings

FOLDER = Path(datasets.__file__).parent
SCRIPTS = sorted(path.stem for path in FOLDER.glob("*.py") if b"__main__" in path.read_bytes())


@pytest.mark.parametrize("name", SCRIPTS)
def test_each_script_imports_and_explains_itself(name, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        import_module(f"benchmarks.{name}").main()
    assert "usage:" in capsys.readouterr().out


def test_the_solvers_trace_falls():
    truth = np.moveaxis(np.stack(list(street(6, 24, 24, 1))), 3, 0).astype(np.float32)
    run = solvers.run(truth, datasets.lose(truth.shape[1:], 0.5), Settings(max_iter=3))
    assert run.objective < run.trace[0][1]


def test_the_kernels_benchmark_iterates(monkeypatch, capsys):
    monkeypatch.setattr(kernel, "STREAM_VALUES", 1024)
    monkeypatch.setattr(kernel, "limit_threads", lambda count: None)
    monkeypatch.setattr(sys, "argv", ["kernel", "--size", "4", "8", "8"])
    kernel.main()
    assert len(capsys.readouterr().out.splitlines()) == 6


def test_planted_defects_are_found():
    frames = np.stack(list(street(24, 96, 128, 3)))
    found, flagged = defects.measure(frames, "lossless", seed=0)
    assert found[0] > 0.5 > max(flagged)
