import json
import subprocess
import sys

import pytest

from srtc_cli.cli.main import COMMANDS
from srtc_cli.jobs import separate
from srtc_cli.version import __version__
from tests.jobs.clips import record_of, save_clip


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "srtc_cli", "--help"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "numba", "scipy", "cv2", "matplotlib", "rich"}
    assert all(f"  {name} " in ran.stdout for name in COMMANDS)


def test_version_and_help(srtc):
    assert srtc("--version").out == f"srtc {__version__}\n"
    assert srtc().code == 2
    for name in COMMANDS:
        text = srtc(name, "--help").out
        assert "--debug" in text and f"  srtc {name} " in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["seperate"], "`srtc separate`"),
        (["clip.mp4"], "`srtc separate clip.mp4`"),
        (["separate", ""], "name is empty"),
        (["separate", "x", "-o", ""], "name is empty"),
        (["report", ""], "name is empty"),
        (["separate", "x", "--max-memory", 4000], "such as 800M"),
        (["separate"], "Missing argument"),
        (["separate", "x", "--lamb", 1], "--lam"),
        (["separate", "x", "--missing", 50], "0.5 or 50%"),
        (["separate", "x", "--lam", "nan"], "--lam"),
        (["separate", "x", "--tol", -1], "tol"),
        (["separate", "x", "--pattern", "dead"], "--missing"),
        (["separate", "x", "--window", 2], "--window"),
        (["separate", "x", "--format", "avi"], "mp4"),
        (["separate", "x", "--jobs", 2, "--scheduler", "unused"], "--jobs"),
    ],
)
def test_wrong_usage_is_one_line_and_code_2(arguments, words, srtc):
    ran = srtc(*arguments)
    assert words in ran.refusal(code=2)
    assert len(ran.err.splitlines()) == 1


@pytest.mark.parametrize(
    "target", ["srtc_cli.jobs.separate.run_job", "srtc_cli.cli.separate.make_jobs"]
)
def test_a_traceback_needs_debug(target, srtc, monkeypatch):
    monkeypatch.setattr(target, lambda *arguments: {}["bug"])
    ran = srtc("separate", "x")
    assert ran.code == 1
    assert ran.err == "error: Unexpected KeyError: 'bug'. --debug shows where it arose.\n"
    assert "Traceback" in srtc("separate", "x", "--debug").err
    assert "Traceback" in srtc("--debug", "separate", "x").err


def test_running_out_of_memory_names_the_way_out(srtc, monkeypatch):
    monkeypatch.setattr(separate, "run_job", lambda *arguments: bytes(2**62))
    assert "--max-memory" in srtc("separate", "x").refusal()


def test_json_goes_alone_to_stdout_and_quiet_is_silent(srtc, clip_file, tmp_path):
    ran = srtc("separate", clip_file, "--outputs", "masks", "--json", "--quiet", "-o", "run")
    assert ran.err == ""
    where = {"status": "done", "output": str(tmp_path / "run")}
    assert json.loads(ran.out) == record_of(tmp_path / "run") | where


def test_a_pipe_gets_a_few_plain_lines(srtc, clip_file):
    text = srtc("separate", clip_file, "--missing", "50%", "--pattern", "frames").err
    assert "50.0% of the pixels are missing" in text and "dB PSNR" in text
    assert "\x1b" not in text and len(text.splitlines()) < 10


@pytest.mark.parametrize("name", ["-é 映像 100%: [red]<b>", "two\nlines\x1b[2J", "latin\udce9"])
def test_any_name_works_and_stays_text(name, srtc, tmp_path):
    clip = save_clip(tmp_path / "clip.npy", frames=6).rename(tmp_path / f"{name}.npy")
    ran = srtc("separate", "--", clip.name)
    run = tmp_path / f"{name}_srtc"
    assert record_of(run)["input"] == str(clip)
    escaped = name if name.isprintable() else ascii(name)[1:-1]
    assert f" to {escaped}_srtc " in ran.err
    assert f"{escaped}.npy" in (run / "progress.log").read_text(encoding="utf-8")
