import sys
from contextlib import closing
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from srtc_cli.cli.main import main
from tests.jobs.clips import save_clip
from tests.jobs.processes import Stage

settings.register_profile(
    "srtc",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("srtc")


@dataclass(frozen=True)
class Ran:
    code: int
    out: str
    err: str

    def refusal(self, code=1):
        """The one error line of a command that failed with `code`."""
        assert self.code == code, self.err
        assert "Traceback" not in self.err
        (line,) = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert "Unexpected" not in line
        return line


@pytest.fixture
def srtc(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, from `tmp_path`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Ran(code, *capsys.readouterr())

    return run


@pytest.fixture
def clip_file(tmp_path):
    """A small grey clip of a moving square, as .npy."""
    return save_clip(tmp_path / "clip.npy")


@pytest.fixture
def stage(tmp_path):
    if sys.platform == "win32":
        pytest.skip("needs POSIX signals")
    with closing(Stage(tmp_path)) as processes:
        yield processes
