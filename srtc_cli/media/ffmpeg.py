"""The one place that runs ffmpeg."""

import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from srtc_cli.core.grid.threads import thread_count
from srtc_cli.errors import SrtcError
from srtc_cli.media.limits import MAX_PIXELS

# Containers and bare streams that hold their own pictures. Playlists and scripts (hls, dash,
# concat, sdp, ...) name other files or hosts, and `tty` would show a text file as a video.
_FORMATS = (
    "apng,asf,av1,avi,cine,dhav,dirac,dnxhd,dv,flv,gif,gif_pipe,h261,h263,h264,hevc,ivf,jpeg_pipe,"
    "m4v,matroska,mjpeg,mov,mpeg,mpegts,mpegvideo,mpjpeg,mxf,nut,obu,ogg,rm,ser,vc1,vvc,webp_anim,"
    "wtv,yuv4mpegpipe"
)
# Each decoding thread holds frames of its own, and a few already outrun the solver.
_MOST_THREADS = 4
# A damaged file can log an error for every frame; the first few tell the cause.
_KEPT_ERRORS = 8
_LONGEST_LINE = 4096
# Logged as an error when two sound frames fall on one tick of the output's clock.
_HARMLESS = "non monotonically increasing dts to muxer"
_LOG_LINE = re.compile(r"(?:\[[^\]]* @ [^\]]*\] )*\[(\w+)\] (.*)")

# Asks Linux to kill this process when its parent dies (PR_SET_PDEATHSIG, SIGKILL), then becomes
# ffmpeg. A `preexec_fn` would do the same, but it can deadlock in a parent that has threads.
_TETHER = """
import ctypes, os, sys
ctypes.CDLL(None).prctl(1, ctypes.c_ulong(9))
if os.getppid() == int(sys.argv[1]):
    os.execvp(sys.argv[2], sys.argv[2:])
"""


@cache
def executable() -> str:
    import imageio_ffmpeg

    try:
        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError as error:
        raise SrtcError(
            "No ffmpeg was found: reinstall imageio-ffmpeg, or set IMAGEIO_FFMPEG_EXE to one."
        ) from error


def local(path: Path) -> str:
    """`path` in a form that ffmpeg cannot take for a flag, a URL or another protocol."""
    return f"file:{path.absolute()}"


def input_file(path: Path) -> list[str]:
    """Arguments that open `path` and nothing else."""
    guards = ["-protocol_whitelist", "file", "-format_whitelist", _FORMATS]
    threads = str(min(thread_count(), _MOST_THREADS))
    sizes = ["-max_pixels", str(MAX_PIXELS), "-threads", threads, "-filter_threads", threads]
    return [*guards, *sizes, "-i", local(path)]


class Ffmpeg:
    """A running ffmpeg. Leaving its `with` block ends it, and so does this process's death.

    It runs in a session of its own, so that Ctrl-C reaches only srtc and a clip that was
    interrupted never looks like one that was cut short.

    `on_line` hears its log. A `verbose` log is written in fragments, and an error that lands
    between two of them loses its label: never rely on such a run to reveal damage.

    Attributes:
        errors: The first errors that it logged. It may log some and still exit with 0.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        *,
        feed: bool = False,
        verbose: bool = False,
        on_line: Callable[[str], None] = lambda line: None,
    ) -> None:
        level = "level+info" if verbose else "level+warning"
        command = [executable(), "-hide_banner", "-nostdin", "-nostats", "-loglevel", level]
        if sys.platform == "linux":
            command = [sys.executable, "-I", "-S", "-c", _TETHER, str(os.getpid()), *command]
        self.errors: list[str] = []
        self._on_line = on_line
        started: Future[subprocess.Popen[bytes]] = Future()
        self._keeper = threading.Thread(
            target=self._keep, args=([*command, *arguments], feed, started), daemon=True
        )
        self._keeper.start()
        try:
            self._process = started.result()
        except OSError as error:
            raise SrtcError(f"Cannot start ffmpeg ({error}): check its installation.") from error
        pipe = self._process.stdin if feed else self._process.stdout
        assert pipe is not None
        self.pipe: IO[bytes] = pipe

    def _keep(
        self, command: list[str], feed: bool, started: "Future[subprocess.Popen[bytes]]"
    ) -> None:
        # Linux sends the death signal when the *thread* that spawned the child ends, so the
        # child is spawned by the thread that reads its log to the end.
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE if feed else subprocess.DEVNULL,
                stdout=subprocess.DEVNULL if feed else subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
                env={**os.environ, "AV_LOG_FORCE_NOCOLOR": "1"},
            )
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(process)
        assert process.stderr is not None
        with process.stderr as log:
            while line := log.readline(_LONGEST_LINE):
                self._note(line.decode(errors="replace").strip())
        process.wait()

    def _note(self, line: str) -> None:
        self._on_line(line)
        if not (match := _LOG_LINE.match(line)):
            return
        level, text = match.groups()
        # A packet that is cut short or has lost a part earns only a warning.
        failed = level in ("error", "fatal", "panic") or (level == "warning" and "corrupt" in text)
        if failed and _HARMLESS not in text and len(self.errors) < _KEPT_ERRORS:
            self.errors.append(text.rstrip("."))

    def finish(self) -> str | None:
        """Wait for the end. Returns what went wrong, by the log or the exit code, or None."""
        with suppress(OSError):
            self.pipe.close()
        self._keeper.join()
        if self.errors:
            return self.errors[0]
        code = self._process.returncode
        return f"ffmpeg ended with code {code}" if code else None

    @property
    def was_killed(self) -> bool:
        """Whether a signal ended it, which says nothing about the file. It traps some as 255."""
        code = self._process.returncode
        return code is not None and (code < 0 or code == 255)

    def __enter__(self) -> "Ffmpeg":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        if not sys.is_finalizing():
            self.finish()
