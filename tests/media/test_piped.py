"""Standard input, with a real ffmpeg or a real pipe at the other end."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import numpy as np
import pytest

from srtc_cli.media.ffmpeg.process import executable
from srtc_cli.media.piped import open_pipe
from srtc_cli.source.stream import Loss, Selection, open_source
from tests.jobs.clips import moving_square, record_of
from tests.jobs.processes import PATIENCE, ROOT, wait_until
from tests.media.clips import Read, assert_same, cut, noise, save_array, save_video
from tests.media.videos import H264, beeps_of, concatenated, save_beeping, times_of

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes and signals")


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    path = tmp_path_factory.mktemp("stream") / "a.ts"
    return save_video(path, moving_square(100, 3)[0], *H264, "-g", 25)


@pytest.fixture
def send(monkeypatch):
    """Makes standard input the output of a command, by default `cat`."""
    monkeypatch.setenv("GCONV_PATH", os.devnull)  # As srtc runs ffmpeg.
    with ExitStack() as stack:

        def start(*command):
            command = ("cat", *command) if len(command) == 1 else command
            sender = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE)
            stack.enter_context(sender)
            stack.callback(sender.kill)
            monkeypatch.setattr(sys, "stdin", sender.stdout)

        yield start


def endless(video):
    return (
        executable(),
        "-v",
        "quiet",
        "-stream_loop",
        -1,
        "-i",
        video,
        "-c",
        "copy",
        "-f",
        "mpegts",
        "-",
    )


@pytest.mark.parametrize(
    "selection", [{}, {"start": 30, "frames": 9}, {"start": 1.0, "end": 2.5}, {"end": 7}]
)
def test_a_pipe_gives_the_files_frames_and_times(video, send, tmp_path, selection):
    send(video)
    with open_pipe(tmp_path / "scratch") as clip:
        piped = Read(clip, strict=True, **selection)
    file = Read(video, **selection)
    assert_same(piped.frames, file.frames)
    assert (piped.indices, piped.source.fps, piped.warnings) == (file.indices, 25, [])
    assert piped.source.playback.seconds(file.indices[-1]) == pytest.approx(file.indices[-1] / 25)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "flags", [("--end", "1.2s"), ("--frames", 30, "--find-defects", "--mask", "mask.npy")]
)
def test_a_selection_ends_an_endless_stream(video, send, srtc, tmp_path, flags):
    save_array(tmp_path / "mask.npy", np.zeros((40, 24, 32), bool))
    send(*endless(video))
    assert srtc("separate", "-", "-o", "run", *flags).code == 0
    assert (record_of(tmp_path / "run")["input"], record_of(tmp_path / "run")["frames"]) == (
        "-",
        30,
    )
    assert not (tmp_path / "run" / ".srtc").exists()
    assert srtc("report", "run").code == 0


@pytest.mark.parametrize("coding", [("-c:v", "ffv1"), (*H264, "-qp", 0)])
def test_a_stream_without_sound_to_keep_does_not_fill_the_disk(send, tmp_path, coding):
    send(save_video(tmp_path / "a.mkv", noise(400, 128, 128), *coding))
    with open_pipe(tmp_path / "scratch") as clip:
        source = open_source(clip, Selection(), Loss(), warn=pytest.fail)
        source.forgo_sound()
        assert sum(1 for _ in source.stream()) == 400
        assert (tmp_path / "scratch").stat().st_size < clip.spool.size / 3


def test_a_stream_keeps_its_sound_across_a_restart(send, srtc, tmp_path):
    part = save_beeping(tmp_path / "p.ts", 2, [1], "-c:a", "aac", sound=1.6)
    send(concatenated(tmp_path / "a.ts", part, part))
    assert srtc("separate", "-", "-o", "run").code == 0
    assert times_of(tmp_path / "run/recovered.mp4") == pytest.approx(np.arange(20) / 5, abs=0.002)
    assert beeps_of(tmp_path / "run/recovered.mp4") == pytest.approx([1, 3], abs=0.03)


def test_a_stream_that_breaks_off_or_changes_keeps_all_that_arrived(video, send, srtc, tmp_path):
    broken = cut(save_video(tmp_path / "a.mkv", noise(20), "-c:v", "ffv1"), 0.6)
    other = save_video(tmp_path / "b.ts", noise(10, 48, 64), *H264, "-output_ts_offset", 4)
    resized = concatenated(tmp_path / "c.ts", video, other)
    for path, frames, told in [(broken, len(Read(broken).frames), "cut"), (resized, 110, "size")]:
        send(path)
        assert srtc("separate", "-", "-o", "run", "--force", "--outputs", "masks").code == 0
        record = record_of(tmp_path / "run")
        assert record["frames"] == frames and any(told in text for text in record["warnings"])


@pytest.mark.parametrize("lost", [0, 1000])
def test_a_y4m_stream_that_ends_inside_a_frame_says_so(send, tmp_path, lost):
    path = save_video(tmp_path / "a.y4m", noise(), "-pix_fmt", "yuv420p")
    path.write_bytes(path.read_bytes()[: -lost or None])
    send(path)
    with open_pipe(tmp_path / "scratch") as clip:
        assert ["inside a frame" in text for text in Read(clip).warnings] == [True] * bool(lost)


def test_motion_jpeg_in_a_transport_stream_is_told_of_a_container_that_holds_it(
    send, srtc, tmp_path
):
    send(save_video(tmp_path / "a.ts", noise(), "-c:v", "mjpeg"))
    assert "-f nut" in srtc("separate", "-", "-o", "run").refusal()
    send(save_video(tmp_path / "a.nut", noise(), "-c:v", "mjpeg"))
    with open_pipe(tmp_path / "scratch") as clip:
        assert len(Read(clip, strict=True).frames) == 6


def test_what_is_no_stream_gets_one_line(send, srtc, tmp_path, monkeypatch):
    indexed_at_its_end = save_video(tmp_path / "a.mp4", noise(99, 128, 128), *H264, "-qp", 0)
    senders = {
        "is empty": [os.devnull],
        "not a video": ["yes", "text"],
        "an MP4": [indexed_at_its_end],
    }
    for cause, command in senders.items():
        send(*command)
        assert cause in srtc("separate", "-", "-o", "run").refusal()
    master, terminal = os.openpty()
    with open(master), open(terminal) as stdin:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", stdin)
        assert "Nothing is piped" in srtc("separate", "-", "-o", "run").refusal()
    assert not (tmp_path / "run").exists()


def test_what_needs_a_file_is_refused_by_name(srtc, clip_file, tmp_path):
    for flags in ["--resume"], ["--scheduler", "unused"]:
        assert flags[0] in srtc("separate", "-", "-o", "run", *flags).refusal(2)
    assert "-o" in srtc("separate", "-").refusal(2)
    assert "only INPUT" in srtc("separate", "-", clip_file, "--join", "-o", "run").refusal(2)
    assert f"{tmp_path}/- does not exist" in srtc("separate", "./-").refusal()


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_rows_grow_while_the_pipe_is_open_and_a_signal_finishes_the_run(video, tmp_path, name):
    flags = "--window", "12", "--outputs", "recovered,objects"
    command = [sys.executable, "-m", "srtc_cli", "separate", "-", "-o", tmp_path / "run", *flags]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as process:
        try:
            process.stdin.write(video.read_bytes())
            process.stdin.flush()

            def rows():
                with suppress(FileNotFoundError):
                    return (tmp_path / "run" / "frames.csv").read_text().count("\n") - 1
                return 0

            wait_until(lambda: process.poll() is not None or rows() >= 100 - 12)
            assert not (tmp_path / "run" / "run.json").exists()
            process.send_signal(getattr(signal, name))
            assert process.wait(PATIENCE) == 0, process.stderr.read()
        finally:
            process.kill()
    assert record_of(tmp_path / "run")["frames"] == 100
    assert len(times_of(tmp_path / "run" / "recovered.mp4")) == 100
