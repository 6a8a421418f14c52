"""The one place that runs ffmpeg."""

import math
import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Literal

from srtc_cli.core.kernels.threads import thread_count
from srtc_cli.errors import SrtcError
from srtc_cli.host.process import is_closed_pipe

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
# The most that Linux allows by default. A frame then passes in a few turns, and not in forty.
_PIPE_BYTES = 2**20
# Logged as an error when two sound frames fall on one tick of the output's clock.
_HARMLESS = "non monotonically increasing dts to muxer"
_LOG_LINE = re.compile(r"(?:\[[^\]]* @ [^\]]*\] )*\[(\w+)\] (.*)")
# What `PRINT_TIMES` writes for a frame: two lines, either of which may land inside another line.
_PRINTED = re.compile(rb"(?:frame:\d+ +pts:(\S+) +pts_time:\S+ *|srtc=1)\r?\n")
# The oldest release that takes every option used here, and the version of its libavformat.
_OLDEST, _OLDEST_LIBRARY = (6, 1), (60, 16)
_VARIABLE = "IMAGEIO_FFMPEG_EXE"
# Windows ignores `start_new_session`.
_OWN_GROUP = "CREATE_NEW_PROCESS_GROUP"

# Pixels in a frame of any input: 8192 × 8192, twice an 8K frame.
MAX_PIXELS = 2**26
# Options that bound what a decoder takes on, and an output of bare frames.
BOUNDS = ["-max_error_rate", "1", "-max_pixels", str(MAX_PIXELS)]
RAW = ["-f", "rawvideo", "pipe:1"]
# Filters that tell `on_time` each frame's stamp, and then give it one that no muxer can mind.
# They touch no pixel.
PRINT_TIMES = (
    "settb=1/1000000,metadata=add:key=srtc:value=1,"
    r"metadata=print:key=srtc:direct=1:file=pipe\\:2,setpts=N/TB"
)

# Asks Linux to kill this process when its parent dies (PR_SET_PDEATHSIG, SIGKILL), then becomes
# ffmpeg. A `preexec_fn` would do the same, but it can deadlock in a parent that has threads.
# GCONV_PATH keeps a static ffmpeg, such as imageio-ffmpeg 0.6's, from loading the system's text
# converters. They crash it on the channel names of any transport stream.
_TETHER = """
import ctypes, os, sys
ctypes.CDLL(None).prctl(1, ctypes.c_ulong(9))
os.environ["GCONV_PATH"] = os.devnull
if os.getppid() == int(sys.argv[1]):
    os.execvp(sys.argv[2], sys.argv[2:])
"""


@cache
def executable() -> str:
    import imageio_ffmpeg

    wanted = f"ffmpeg {_OLDEST[0]}.{_OLDEST[1]} or later"
    try:
        program = str(imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError as error:
        raise SrtcError(
            f"No ffmpeg was found: reinstall imageio-ffmpeg, or set {_VARIABLE} to {wanted}."
        ) from error
    if not _is_bundled(program) and (fault := _unfit(program)):
        raise _refusal(program, fault, wanted)
    return program


def require_encoder() -> None:
    """Refuse an ffmpeg that cannot write H.264, as builds under the LGPL cannot."""
    if not _is_bundled(program := executable()):
        with Ffmpeg(["-encoders"]) as ffmpeg:
            if b" libx264 " not in ffmpeg.pipe.read():
                raise _refusal(program, "lacks libx264, which an MP4 needs", "an ffmpeg with it")


def _is_bundled(program: str) -> bool:
    import imageio_ffmpeg

    package = Path(imageio_ffmpeg.__file__).parent
    return not os.environ.get(_VARIABLE) and package in Path(program).parents


def _refusal(program: str, fault: str, wanted: str) -> SrtcError:
    named = bool(os.environ.get(_VARIABLE))
    origin = f"which {_VARIABLE} names" if named else "the only ffmpeg that was found"
    other = "unset it" if named else "reinstall imageio-ffmpeg"
    return SrtcError(f"{program}, {origin}, {fault}: set {_VARIABLE} to {wanted}, or {other}.")


def _unfit(program: str) -> str | None:
    try:
        ran = subprocess.run([program, "-version"], capture_output=True, stdin=subprocess.DEVNULL)
    except OSError as error:
        return f"cannot be run ({error.strerror})"
    said = ran.stdout.decode(errors="replace")
    if not (name := re.match(r"ffmpeg version (\S+)", said)):
        return "does not answer as ffmpeg does"
    # A build between releases has a date or a commit for its name.
    if release := re.match(r"n?(\d+)\.(\d+)", name[1]):
        old = (int(release[1]), int(release[2])) < _OLDEST
    else:
        library = re.search(r"libavformat +(\d+)\. *(\d+)", said)
        old = library is not None and (int(library[1]), int(library[2])) < _OLDEST_LIBRARY
    return f"is version {name[1]}, which is too old" if old else None


class Playlist(type(Path())):  # type: ignore[misc]
    """A script that srtc has written for ffmpeg. No file of the user's is ever read as one.

    Attributes:
        spliced: Whether its pieces were encoded apart, so that their packets are no one stream.
        notes: Those of its first piece, which ffmpeg does not pass on.
    """

    spliced = False
    notes: tuple[tuple[str, str], ...] = ()


def is_spliced(path: Path) -> bool:
    return isinstance(path, Playlist) and path.spliced


def local(path: Path) -> str:
    """`path` in a form that ffmpeg cannot take for a flag, a URL or another protocol."""
    return f"file:{path.absolute()}"


def input_file(path: Path | None, one_thread: bool = False) -> list[str]:
    """Arguments that open `path`, or else ffmpeg's standard input, and nothing else.

    Its stamps stay as they are. `one_thread` applies to its decoder.
    """
    formats = ["-format_whitelist", _FORMATS]
    if isinstance(path, Playlist):
        formats = ["-format_whitelist", "concat,matroska,mov,mpegts", "-f", "concat", "-safe", "0"]
    guards = ["-protocol_whitelist", "file" if path else "pipe", *formats]
    count = str(min(thread_count(), _MOST_THREADS))
    threads = ["-threads", "1" if one_thread else count, "-filter_threads", count]
    return ["-copyts", *guards, *threads, "-i", local(path) if path else "pipe:0"]


class Ffmpeg:
    """A running ffmpeg. Leaving its `with` block ends it, and so does this process's death.

    It runs in a session of its own, so that Ctrl-C reaches only srtc and a clip that was
    interrupted never looks like one that was cut short.

    `pipe` is its output, or with `feed` its input. A thread sends it `source`, if there is one.

    `on_line` hears its log. At a `level` beyond warnings that is written in fragments, and an error
    that lands between two loses its label: never rely on such a run to reveal damage.
    `ignore` picks lines of the log that are no errors, whatever their label. `on_time` hears
    each frame that passes `PRINT_TIMES`, and `on_end` that no more will come.

    Attributes:
        errors: The first errors that it logged. It may log some and still exit with 0.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        *,
        feed: bool = False,
        source: Iterable[bytes] | None = None,
        level: Literal["warning", "info", "debug"] = "warning",
        on_line: Callable[[str], None] = lambda line: None,
        ignore: Callable[[str], bool] = lambda line: False,
        on_time: Callable[[float], None] = lambda seconds: None,
        on_end: Callable[[], None] = lambda: None,
    ) -> None:
        command = [executable(), "-hide_banner", "-nostdin", "-nostats"]
        command += ["-loglevel", f"repeat+level+{level}"]
        if sys.platform == "linux":
            command = [sys.executable, "-I", "-S", "-c", _TETHER, str(os.getpid()), *command]
        self.errors: list[str] = []
        self._on_line, self._ignore, self._on_time, self._on_end = on_line, ignore, on_time, on_end
        started: Future[subprocess.Popen[bytes]] = Future()
        pipes = feed or source is not None, not feed
        self._keeper = threading.Thread(
            target=self._keep, args=([*command, *arguments], pipes, started), daemon=True
        )
        self._keeper.start()
        try:
            self._process = started.result()
        except OSError as error:
            raise SrtcError(f"Cannot start ffmpeg ({error}): check its installation.") from error
        pipe = self._process.stdin if feed else self._process.stdout
        assert pipe is not None
        self.pipe: IO[bytes] = pipe
        if source is not None:
            threading.Thread(target=_send, args=(source, self._process.stdin), daemon=True).start()
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # The user's pipes have used up their allowance.
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def _keep(
        self,
        command: list[str],
        pipes: tuple[bool, bool],
        started: "Future[subprocess.Popen[bytes]]",
    ) -> None:
        # Linux sends the death signal when the *thread* that spawned the child ends, so the
        # child is spawned by the thread that reads its log to the end.
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE if pipes[0] else subprocess.DEVNULL,
                stdout=subprocess.PIPE if pipes[1] else subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                start_new_session=True,
                creationflags=getattr(subprocess, _OWN_GROUP, 0),
                env={**os.environ, "AV_LOG_FORCE_NOCOLOR": "1"},
            )
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(process)
        assert process.stderr is not None
        try:
            with process.stderr as log:
                for line in self._lines(log):
                    self._note(line.decode(errors="replace").strip())
        finally:
            self._on_end()
        process.wait()

    def _lines(self, log: IO[bytes]) -> Iterator[bytes]:
        """The log with the frames' times taken out, and the lines that they split made whole."""
        begun = b""
        while line := log.readline(_LONGEST_LINE):
            if not (printed := _PRINTED.search(line)):
                yield begun + line
                begun = b""
                continue
            begun += line[: printed.start()]
            if stamp := printed[1]:
                self._on_time(int(stamp) / 1e6 if stamp.lstrip(b"-").isdigit() else math.nan)

    def _note(self, line: str) -> None:
        self._on_line(line)
        if self._ignore(line) or not (match := _LOG_LINE.match(line)):
            return
        level, text = match.groups()
        # A packet that is cut short or has lost a part earns only a warning.
        failed = level in ("error", "fatal", "panic") or (level == "warning" and "corrupt" in text)
        if failed and _HARMLESS not in text and len(self.errors) < _KEPT_ERRORS:
            self.errors.append(text.rstrip("."))

    def feed(self, chunks: Iterable[bytes | memoryview]) -> str | None:
        """Send all of its input, and then `finish`."""
        try:
            self.pipe.writelines(chunks)
        except OSError as error:
            if not is_closed_pipe(error):
                raise
            return self.finish() or "ffmpeg stopped early"
        return self.finish()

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
    def code(self) -> int:
        """Its exit code, once it is finished. Negative for a signal that it could not trap."""
        return self._process.returncode

    @property
    def was_killed(self) -> bool:
        """Whether a signal ended it. One that it traps gives 255, as do errors, which it logs."""
        return self.code < 0 or (self.code == 255 and not self.errors)

    def __enter__(self) -> "Ffmpeg":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        if not sys.is_finalizing():
            self.finish()


# Starts a decoding of one video, with options for its input and for its output.
Start = Callable[[Sequence[str], Sequence[str]], Ffmpeg]


def _send(chunks: Iterable[bytes], pipe: IO[bytes]) -> None:
    with suppress(OSError), pipe:  # ffmpeg may have read all that it wants.
        for chunk in chunks:
            pipe.write(chunk)
            pipe.flush()
