"""Real signals on real processes."""

import os
import signal

import psutil
import pytest

from srtc_cli.errors import InputError
from srtc_cli.media.ffmpeg.process import Ffmpeg, local
from srtc_cli.store.record import read_run
from tests.jobs.clips import WINDOWS, files_of, results_of, save_clip
from tests.jobs.processes import PATIENCE, has_ended, wait_until


@pytest.fixture
def video(tmp_path):
    """So much more than a pipe holds that its decoder is still running at the gate."""
    path = tmp_path / "clip.mp4"
    command = ["-f", "lavfi", "-i", "testsrc2=size=320x240", "-frames:v", "60", local(path)]
    with Ffmpeg(command) as ffmpeg:
        assert ffmpeg.finish() is None
    return path


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_resume_after_a_signal_equals_an_unbroken_run(name, stage, srtc, video, tmp_path):
    job = (video, *WINDOWS, "--scale", "0.1")
    process = stage.separate(*job, "-o", "broken")
    stage.arrivals()
    children = psutil.Process(process.pid).children(recursive=True)
    assert children, "the decoder should be running"
    assert "Another srtc run" in srtc("separate", *job, "-o", "broken", "--force").refusal()

    os.killpg(process.pid, getattr(signal, name))
    code = process.wait(PATIENCE)
    wait_until(lambda: all(map(has_ended, children)))
    if name != "SIGKILL":
        assert code == 130
        last = process.log.read_text().splitlines()[-1]
        assert last.startswith("Interrupted.") and "--resume" in last
    with pytest.raises(InputError, match="unfinished"):
        read_run(tmp_path / "broken")
    assert not (tmp_path / "broken" / "recovered.mp4").exists()

    assert "Resuming after" in srtc("separate", *job, "-o", "broken", "--resume").err
    assert srtc("separate", *job, "-o", "whole").code == 0
    assert results_of(tmp_path / "broken") == results_of(tmp_path / "whole")


def test_a_killed_force_leaves_the_old_run_and_can_be_resumed(stage, srtc, tmp_path):
    clip = save_clip(tmp_path / "clip.npy")
    assert srtc("separate", clip, "--format", "png", "-o", "run").code == 0
    old = files_of(tmp_path / "run")
    process = stage.separate(clip, *WINDOWS, "-o", "run", "--force")
    stage.arrivals()
    process.kill()
    process.wait(PATIENCE)
    now = files_of(tmp_path / "run")
    assert {name: now[name] for name in now if not name.startswith(".srtc/")} == old

    assert "Resuming after" in srtc("separate", clip, *WINDOWS, "-o", "run", "--resume").err
    assert srtc("separate", clip, *WINDOWS, "-o", "whole").code == 0
    assert results_of(tmp_path / "run") == results_of(tmp_path / "whole")
