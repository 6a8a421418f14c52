import errno
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from srtc_cli.host import process
from tests.jobs.processes import PATIENCE, ROOT


@pytest.mark.parametrize(
    ("arguments", "closed", "code"),
    [
        (["--help"], "stdout", 141),
        (["separate", "--help"], "stdout", 141),
        (["--version"], "stdout", 141),
        (["separate"], "stderr", 2),
        ([], "stderr", 2),
    ],
)
def test_a_reader_that_has_gone_is_met_with_silence(arguments, closed, code):
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, closed: writer}
    ran = subprocess.run([sys.executable, "-m", "srtc_cli", *arguments], **streams)
    os.close(writer)
    assert (ran.returncode, ran.stdout or ran.stderr or b"") == (code, b"")


@pytest.mark.parametrize("platform", ["win32", "linux"])
def test_einval_is_a_closed_pipe_only_on_windows(platform, monkeypatch):
    monkeypatch.setattr(process, "sys", SimpleNamespace(platform=platform))
    assert process.is_closed_pipe(OSError(errno.EINVAL, "Invalid")) == (platform == "win32")
    assert not process.is_closed_pipe(OSError(errno.EINVAL, "Invalid", "a?.mp4"))


def test_wildcards_are_expanded_only_on_windows(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("b.mp4", "a.mp4", "c[1].avi", "c1.avi"):
        (tmp_path / name).touch()
    given = ["separate", "*.mp4", "c[1].avi", "*.mkv", "--missing", "50%", ""]
    monkeypatch.setattr(process, "sys", SimpleNamespace(platform="linux", argv=["srtc", *given]))
    assert process.own_arguments() == given
    process.sys.platform = "win32"
    assert process.own_arguments() == ["separate", "a.mp4", "b.mp4", *given[2:]]


UNHEARD = """
import os, signal, sys, threading, time
from srtc_cli.host.process import prepare_process

def signal_this_thread():
    time.sleep(0.2)
    signal.pthread_kill(threading.get_ident(), signal.{name})

prepare_process()
try:
    threading.Thread(target=signal_this_thread).start()
    {wait}
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("name", "wait"),
    [("SIGINT", "threading.Event().wait()"), ("SIGTERM", "os.read(os.pipe()[0], 1)")],
)
def test_a_signal_that_misses_the_main_thread_still_ends_its_wait(name, wait):
    script = UNHEARD.format(name=name, wait=wait)
    ran = subprocess.run([sys.executable, "-c", script], cwd=ROOT, timeout=PATIENCE)
    assert ran.returncode == 130
