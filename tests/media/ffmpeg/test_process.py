import os
import select
import signal
import socket
import subprocess
import threading

import psutil
import pytest

from srtc_cli.errors import InputError, SrtcError
from srtc_cli.media.ffmpeg.process import Ffmpeg, executable
from srtc_cli.source.stream import Loss, Selection, open_source
from tests.media.clips import Read, assert_same, linux_only, noise, python, save_video


@pytest.fixture(scope="module")
def long_video(tmp_path_factory):
    """More than a pipe's 1 MiB, so that ffmpeg is still at work after the first frame."""
    path = tmp_path_factory.mktemp("video") / "a.avi"
    return save_video(path, noise(200, 128, 128, 1), "-c:v", "rawvideo")


def started(path):
    """A stream that has given one frame, and its ffmpeg."""
    before = set(psutil.Process().children())
    stream = open_source(path, Selection(), Loss(), strict=True, warn=pytest.fail).stream()
    next(stream)
    (child,) = set(psutil.Process().children()) - before
    return stream, child


def test_a_failure_is_told_by_its_cause():
    with Ffmpeg(["-f", "lavfi", "-i", "nosuchfilter", "-f", "null", "-"]) as ffmpeg:
        assert "nosuchfilter" in ffmpeg.finish()


@pytest.mark.parametrize(
    "name", ["-i.mkv", "pipe:0.mkv", "concat:a|b.mkv", "é 影 100%d [1] <b>.mkv"]
)
def test_a_name_is_only_ever_a_file(tmp_path, monkeypatch, name):
    save_video(tmp_path / name, noise(), "-c:v", "ffv1")
    monkeypatch.chdir(tmp_path)
    assert_same(Read(name).frames, noise())


def test_neither_a_url_nor_a_playlist_opens_a_connection(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        with pytest.raises(InputError, match="URL"):
            Read(url)
        lists = {
            "a.m3u8": f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n",
            "a.mp4": f"ffconcat version 1.0\nfile '{url}'\n",
        }
        for name, text in lists.items():
            (tmp_path / name).write_text(text)
            with pytest.raises(InputError, match="playlist"):
                Read(tmp_path / name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_playlist_cannot_open_another_local_file(tmp_path):
    save_video(tmp_path / "other.mkv", noise(), "-c:v", "ffv1")
    (tmp_path / "a.mkv").write_text("ffconcat version 1.0\nfile other.mkv\n")
    with pytest.raises(InputError, match="playlist"):
        Read(tmp_path / "a.mkv")


def test_closing_a_stream_ends_ffmpeg(long_video):
    stream, child = started(long_video)
    stream.close()
    assert not child.is_running()


def test_ffmpeg_outlives_the_thread_that_started_it(long_video):
    opened = []
    thread = threading.Thread(target=lambda: opened.extend(started(long_video)))
    thread.start()
    thread.join()
    assert sum(1 for _ in opened[0]) == 199


def test_a_killed_ffmpeg_is_an_error_and_not_a_short_clip(long_video):
    stream, child = started(long_video)
    child.kill()
    with pytest.raises(SrtcError, match="ffmpeg was stopped"):
        list(stream)


@linux_only
def test_ffmpeg_dies_with_its_parent_even_when_it_uses_no_pipe():
    code = """
        import time
        from srtc_cli.media.ffmpeg.process import Ffmpeg
        def say(line):
            if "Output #0" in line:
                print("running", flush=True)
        command = ["-re", "-f", "lavfi", "-i", "nullsrc=d=30", "-f", "null", "-"]
        Ffmpeg(command, level="info", on_line=say)
        time.sleep(30)
    """
    with subprocess.Popen(python(code), stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"running\n"
        (child,) = psutil.Process(parent.pid).children()
        handle = os.pidfd_open(child.pid)
        parent.kill()
    ended, _, _ = select.select([handle], [], [], 10)
    os.close(handle)
    assert ended


@linux_only
def test_ctrl_c_does_not_reach_ffmpeg_and_so_is_not_taken_for_damage(long_video):
    code = """
        import signal, sys
        from srtc_cli.source.stream import Loss, Selection, open_source
        signal.signal(signal.SIGINT, lambda *_: None)
        stream = open_source(sys.argv[1], Selection(), Loss(), strict=True, warn=print).stream()
        print(next(stream).index, flush=True)
        input()
        print(sum(1 for _ in stream))
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(python(code, long_video), start_new_session=True, **pipes) as parent:
        assert parent.stdout.readline() == b"0\n"
        os.killpg(parent.pid, signal.SIGINT)
        assert parent.communicate(b"\n")[0] == b"199\n"


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Makes a shell script the ffmpeg in use. In it, `$REAL` is the true one."""
    real = executable()

    def use(script):
        path = tmp_path / "ffmpeg"
        if script:
            path.write_text(f"#!/bin/sh\nREAL='{real}'\n{script}\n")
            path.chmod(0o755)
        monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(path))
        executable.cache_clear()
        return path

    yield use
    executable.cache_clear()


@linux_only
@pytest.mark.parametrize(
    ("script", "fault"),
    [
        (None, "cannot be run"),
        ("echo hello", "does not answer"),
        ("echo ffmpeg version 5.1.6-0+deb12u1", "too old"),
        ("echo ffmpeg version N-99999-g0; echo libavformat 58. 29.100", "too old"),
    ],
)
def test_an_unfit_ffmpeg_gets_one_line(long_video, clip_file, stand_in, srtc, script, fault):
    path = stand_in(script)
    for clip in long_video, clip_file:
        line = srtc("separate", clip, "-o", "run", "--format", "mp4").refusal()
        assert all(part in line for part in (str(path), "IMAGEIO_FFMPEG_EXE", "6.1", fault))
    assert srtc("separate", clip_file, "--format", "npy").code == 0


@linux_only
def test_exit_code_255_gives_ffmpegs_own_reason(long_video, stand_in):
    stand_in('"$REAL" "$@"; case "$*" in *rawvideo*) echo "[fatal] No luck" >&2; exit 255; esac')
    with pytest.raises(InputError, match=r"could not read .*\(No luck\)"):
        Read(long_video)


@linux_only
def test_a_failed_search_for_the_start_is_not_taken_for_frame_0(long_video, stand_in):
    stand_in(
        'case "$*" in *-noautoscale*) echo "[error] Bad option" >&2; exit 1; esac; "$REAL" "$@"'
    )
    with pytest.raises(InputError, match="Bad option"):
        Read(long_video, start=1.0)


@linux_only
def test_an_ffmpeg_without_x264_is_named_before_solving(clip_file, stand_in, srtc, tmp_path):
    stand_in('case "$*" in *-encoders*) "$REAL" "$@" | grep -v 264;; *) exec "$REAL" "$@";; esac')
    for outputs in "recovered", "clips", "overlay":
        ran = srtc("separate", clip_file, "--outputs", outputs, "--format", "mp4")
        assert "lacks libx264" in ran.refusal()
    assert not (tmp_path / "clip_srtc").exists()
    assert srtc("separate", clip_file, "--format", "npy").code == 0


def test_on_windows_ffmpeg_gets_a_process_group_of_its_own(monkeypatch):
    asked, start = [], subprocess.Popen

    def as_on_windows(*arguments, creationflags, **options):
        asked.append(creationflags)
        return start(*arguments, **options)

    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", as_on_windows)
    with Ffmpeg(["-version"]):
        assert asked == [512]
