import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from srtc_cli.core.engine.clip import Engine
from srtc_cli.errors import OutputError
from srtc_cli.jobs import checkpoint, resume, separate
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.outputs import Outputs
from srtc_cli.media.images import write_image
from srtc_cli.source.selection import Loss
from srtc_cli.store.layout import OUTPUTS
from tests.jobs.clips import HEIGHT, WIDTH, WINDOWS, files_of, results_of, save_clip


def interrupt(monkeypatch, owner, name, call):
    """Make the `call`-th call of a function end in Ctrl-C, after it has done its work."""
    real, calls = getattr(owner, name), []

    def stopping(*arguments, **keywords):
        result = real(*arguments, **keywords)
        calls.append(None)
        if len(calls) == call:
            raise KeyboardInterrupt
        return result

    monkeypatch.setattr(owner, name, stopping)


@pytest.fixture
def stopped(srtc, clip_file, monkeypatch, tmp_path):
    """The command of a run that was interrupted after two windows."""
    write_image(tmp_path / "lost.png", np.eye(HEIGHT, WIDTH, dtype=bool))
    command = (
        "separate",
        clip_file,
        *WINDOWS,
        "--mask",
        "lost.png",
        "--format",
        "npy",
        "-o",
        "run",
    )
    interrupt(monkeypatch, Engine, "solve", 3)
    assert srtc(*command).code == 130
    return command


@pytest.mark.parametrize(
    ("owner", "name", "call", "format"),
    [
        (Outputs, "store", 2, "png"),
        (Outputs, "store", 4, "tiff"),
        (separate, "save_checkpoint", 4, "npy"),
        (Outputs, "finish", 1, "mp4"),
    ],
)
def test_resume_from_any_point_equals_an_unbroken_run(
    owner, name, call, format, srtc, clip_file, monkeypatch, tmp_path
):
    command = ("separate", clip_file, *WINDOWS, "--start", 1, "--format", format)
    command += ("--outputs", ",".join(OUTPUTS))
    assert srtc(*command, "-o", "whole").code == 0
    interrupt(monkeypatch, owner, name, call)
    assert srtc(*command, "-o", "broken").code == 130
    assert not (tmp_path / "broken" / "run.json").exists()
    assert "Resuming after" in srtc(*command, "-o", "broken", "--resume").err
    assert results_of(tmp_path / "broken") == results_of(tmp_path / "whole")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "name", ["masks/000025.png", "preview.png", ".srtc/work/checkpoint.draft", ".srtc/run.json"]
)
def test_a_full_disk_is_an_error_that_resume_mends(name, stopped, srtc, tmp_path):
    full = tmp_path / "run" / name
    full.symlink_to("/dev/full")
    line = srtc(*stopped, "--resume").refusal()
    assert "No space left" in line and "--resume" in line
    assert not (tmp_path / "run" / "run.json").exists()
    full.unlink(missing_ok=True)
    assert srtc(*stopped, "--resume").code == 0
    assert srtc(*stopped, "-o", "whole").code == 0
    assert results_of(tmp_path / "run") == results_of(tmp_path / "whole")


def test_an_unfinished_run_needs_resume_or_force(stopped, srtc, tmp_path):
    before = files_of(tmp_path / "run")
    assert "unfinished" in srtc(*stopped).refusal()
    assert "does not exist" in srtc("separate", "absent.mp4", "-o", "run", "--force").refusal()
    assert files_of(tmp_path / "run") == before
    assert srtc(*stopped, "--frames", 5, "--force").code == 0
    assert len(list((tmp_path / "run" / "masks").iterdir())) == 5


def test_resume_refuses_each_change_by_name(stopped, srtc, clip_file, tmp_path):
    before = files_of(tmp_path / "run")
    for *flags, words in [
        ("--lam", 2, "--lam was 0.5 and is now 2.0"),
        ("--missing", 0.4, "--missing was 0.3"),
        ("--window", 16, "--window was 10"),
        ("--start", "0s", "--start was 0 and is now 0.0"),
        ("--outputs", "masks", "--outputs was recovered,background,masks"),
        ("--roi", "lost.png", "--roi has changed"),
        ("--strict", "without --strict"),
        ("--max-memory", "10M", "was planned for"),
    ]:
        assert words in srtc(*stopped, *flags, "--resume").refusal()
    write_image(tmp_path / "lost.png", np.eye(HEIGHT, WIDTH, 1, dtype=bool))
    assert "--missing-mask has changed" in srtc(*stopped, "--resume").refusal()
    save_clip(clip_file, seed=1)
    assert "the input has changed" in srtc(*stopped, "--resume").refusal()
    assert files_of(tmp_path / "run") == before


def test_resume_keeps_the_stored_plan_whatever_memory_is_free(stopped, srtc, monkeypatch):
    monkeypatch.setattr("srtc_cli.jobs.sizing.default_budget", lambda: 1)
    assert srtc(*stopped, "--resume").code == 0
    assert "needs at least" in srtc(*stopped, "--force").refusal()


def test_resume_refuses_a_checkpoint_it_cannot_trust(stopped, srtc, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "CHECKPOINT_VERSION", 0)
        assert "upgrade srtc" in srtc(*stopped, "--resume").refusal()
    path = tmp_path / "run/.srtc/work/checkpoint.npz"
    path.write_bytes(path.read_bytes()[:200])
    assert "damaged" in srtc(*stopped, "--resume").refusal()
    np.savez(path, state=np.array([{"version": 1}], object))
    assert "damaged" in srtc(*stopped, "--resume").refusal()


def test_another_release_resumes_though_options_and_fields_differ(stopped, srtc, tmp_path):
    work = tmp_path / "run/.srtc/work"
    intent = json.loads((work / "intent.json").read_text())
    del intent["settings"]["rho"]
    (work / "intent.json").write_text(json.dumps(intent | {"version": "0.0.1"}))
    arrays = dict(np.load(work / "checkpoint.npz"))
    state = json.loads(arrays["state"].tobytes())
    state["tally"]["novelty"] = state["tally"].pop("scene_cuts")
    arrays["state"] = np.frombuffer(json.dumps(state).encode(), np.uint8)
    checkpoint.save_arrays(work / "checkpoint.npz", arrays)
    assert "--rho was 0.001" in srtc(*stopped, "--rho", 1, "--resume").refusal()
    ran = srtc(*stopped, "--resume")
    assert ran.code == 0 and "Resuming after" in ran.err and "srtc 0.0.1 began" in ran.err


def test_resume_starts_a_new_run_and_skips_a_finished_one(srtc, clip_file, tmp_path):
    command = ("separate", clip_file, "--format", "npy", "--resume")
    assert srtc(*command).code == 0
    before = files_of(tmp_path / "clip_srtc")
    assert "Already finished" in srtc(*command).err
    assert "Cannot resume" in srtc(*command, "--lam", 2).refusal()
    assert files_of(tmp_path / "clip_srtc") == before
    assert "Wrote 30 frames" in srtc(*command, "--lam", 2, "--force").err


def test_a_run_that_its_input_stopped_does_not_block_the_next(srtc, tmp_path):
    frames = save_clip(tmp_path / "frames")
    sound = (frames / "000028.png").read_bytes()
    (frames / "000028.png").write_bytes(sound[:100])
    command = ("separate", frames, *WINDOWS, "--format", "npy", "--strict")
    assert "000028.png" in srtc(*command).refusal()
    assert (tmp_path / "frames_srtc" / "masks" / "000000.png").exists()
    (frames / "000028.png").write_bytes(sound)
    other = save_clip(tmp_path / "other.npy")
    assert "unfinished run" in srtc("separate", other, "-o", "frames_srtc").refusal()
    assert srtc(*command).code == 0


def test_a_second_attempt_knows_its_own_finished_run(clip_file, tmp_path):
    job = Job(input=clip_file, output=tmp_path / "run", format="npy", loss=Loss(0.3))
    first = separate.run_job(job, lambda event: None)
    assert separate.run_job(job, lambda event: None) == first
    with pytest.raises(OutputError, match="already holds"):
        separate.run_job(replace(job, run_id="another"), lambda event: None)


def test_a_folders_fingerprint_follows_its_frames_alone(tmp_path):
    frames = save_clip(tmp_path / "frames", frames=3)
    before = resume.fingerprint(frames)
    (frames / ".DS_Store").write_text("view options")
    (frames / "notes.txt").write_text("camera 2")
    os.utime(frames / "000001.png", (1, 1))
    assert resume.fingerprint(frames) == before
    (frames / "000001.png").rename(frames / "000009.png")
    assert resume.fingerprint(frames) != before


def test_a_large_input_is_known_by_its_time(clip_file, monkeypatch):
    monkeypatch.setattr(resume, "HASHED_BYTES", 100)
    before = resume.fingerprint(clip_file)
    assert resume.fingerprint(clip_file) == before
    os.utime(clip_file, (1, 1))
    assert resume.fingerprint(clip_file) != before
