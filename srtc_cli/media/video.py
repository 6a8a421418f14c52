"""Video files and GIFs, decoded by ffmpeg: every real frame once, upright, at its own depth."""

import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError, SrtcError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Frames, OnDamage
from srtc_cli.media.ffmpeg import Ffmpeg, input_file

# Packets whose times give the mean rate: minutes of video, read in a moment since none is decoded.
_TIMED_PACKETS = 5000
# Most frames by which H.264 and its kin store a picture ahead of its turn.
_REORDERING = 16
# A measured rate this close to the declared one, relatively, differs only by rounded times.
_RATE_TOLERANCE = 0.01
# Seconds by which a container that counts in milliseconds may misplace a frame.
_CLOCK_SLACK = 0.0005
_NO_TIME = -(2**63)
_DISCARDED = 0x4

# Capital V leaves out cover art. Passthrough neither repeats nor drops frames.
_PICTURES = ["-map", "0:V:0", "-fps_mode", "passthrough"]
# Logs each frame's number, format and size.
_SHOW = ["-vf", "showinfo=checksum=0", "-f", "null"]
_SHOWN = r"\bn: *(\d+) pts:.* fmt:(\w+) .*?\bs:((\d+)x(\d+)) "
_RATE_LINE = r"config in time_base: \S+ frame_rate: ([1-9]\d*)/([1-9]\d*)"
_DURATION_LINE = r"\] +Duration: (\d+):(\d+):([\d.]+),"
# By default a change of size or format rebuilds the filters, and their count starts again.
_KEEP_FILTERS = ["-reinit_filter", "0"]
_CHANGE_WARNING = "Changing video frame properties on the fly"
# The default conversion is off by a level or two, and tints grey.
_EXACT_COLOUR = "scale=flags=bilinear+accurate_rnd+full_chroma_int+bitexact"


@dataclass(frozen=True)
class _Layout:
    """The raw form in which ffmpeg hands over frames."""

    name: str
    channels: int
    dtype: str

    @classmethod
    def of(cls, stored: str) -> "_Layout":
        """The form that loses nothing of the pixel format `stored`."""
        grey = stored.startswith(("gray", "ya", "mono"))
        family, channels = ("gray", 1) if grey else ("gbrp", 3)
        if re.search(r"f(16|32)", stored):
            return cls(f"{family}f32le", channels, "<f4")
        if not stored.endswith(("le", "be")) or re.match(r"(rgb|bgr)(444|555|565)", stored):
            return cls("gray" if grey else "rgb24", channels, "u1")
        depth = re.search(r"(?:p|gray)(9|10|12|14)[lb]e", stored)
        return cls(f"{family}{depth[1] if depth else 16}le", channels, "<u2")

    def unpack(self, raw: np.ndarray, height: int, width: int) -> np.ndarray:
        if not self.name.startswith("gbrp"):
            return raw.reshape(height, width, self.channels)
        green, blue, red = raw.reshape(3, height, width)
        return np.dstack([red, green, blue])


class VideoClip(Clip):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        log = self._probe()
        first = _find(_SHOWN, log)
        assert first is not None
        self.width, self.height = int(first[4]), int(first[5])
        limits.check_size(path, self.height, self.width)
        self._layout = _Layout.of(first[2])
        self.channels, self.dtype = self._layout.channels, np.dtype(self._layout.dtype)
        self._estimate: int | None = None
        self._read_clock(log)

    @property
    def estimate(self) -> int | None:
        return self._estimate

    def _probe(self) -> list[str]:
        """What ffmpeg says while it decodes one frame. Only that frame's size shows rotation."""
        log: list[str] = []

        def keep(line: str) -> None:
            if any(re.search(pattern, line) for pattern in (_SHOWN, _RATE_LINE, _DURATION_LINE)):
                log.append(line)

        command = [*input_file(self.path), *_PICTURES, "-frames:v", "1", *_SHOW, "-"]
        with Ffmpeg(command, verbose=True, on_line=keep) as ffmpeg:
            problem = self._finish(ffmpeg)
        if _find(_SHOWN, log):
            return log
        if claim := _find(r"Picture size (\d+x\d+)", ffmpeg.errors):
            raise limits.too_large(self.path, claim[1])
        if _find("not on whitelist", ffmpeg.errors):
            problem = "it is a playlist, or of a kind that holds no video"
        elif _find("matches no streams", ffmpeg.errors):
            problem = "it has no video stream"
        raise InputError(
            f"{self.path} is not a video that can be read ({problem or 'it has no frames'}): "
            "give a video, a GIF, a TIFF stack, a .npy array or a folder of frames."
        )

    def _read_clock(self, log: list[str]) -> None:
        """Set the rate, to the mean one if frames come unevenly, and the estimated length."""
        rate = _find(_RATE_LINE, log)
        declared = int(rate[1]) / int(rate[2]) if rate else None
        copy = ["-c", "copy", "-frames:v", str(_TIMED_PACKETS)]
        times = list(self._times(copy, lambda problem: None))
        whole = len(times) < _TIMED_PACKETS - _REORDERING
        self.fps = _rate(declared, times, whole)
        if whole:
            self._estimate = len(times) or None
        elif self.fps and (clock := _find(_DURATION_LINE, log)):
            seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
            self._estimate = max(len(times), round(seconds * self.fps))

    def _times(self, options: list[str], on_damage: OnDamage) -> Iterator[float]:
        """When each packet is shown, in seconds; NaN where the file does not say."""
        listing = [*input_file(self.path), *_PICTURES, *options, "-f", "framecrc", "pipe:1"]
        tick = 0.0
        with Ffmpeg(listing) as ffmpeg:
            for line in ffmpeg.pipe:
                if base := re.match(rb"#tb 0: (\d+)/(\d+)", line):
                    tick = int(base[1]) / int(base[2])
                elif packet := re.match(rb"0,[^,]*, *(-?\d+),(?:.*F=0x(\w+))?", line):
                    stamp = int(packet[1])
                    if not int(packet[2] or b"0", 16) & _DISCARDED:
                        yield np.nan if stamp == _NO_TIME else stamp * tick
            self._report(ffmpeg, on_damage)

    def _frame_times(self, on_damage: OnDamage) -> Iterator[float]:
        """Likewise for decoded frames: slower, but a packet is not always a frame."""
        return self._times(["-c:v", "wrapped_avframe", "-enc_time_base", "filter"], on_damage)

    def count_frames(self, on_damage: OnDamage) -> int:
        return sum(1 for _ in self._frame_times(on_damage))

    def index_at(self, seconds: float, fps: float) -> int:
        index, origin = 0, None
        for time in self._frame_times(lambda problem: None):
            origin = time if origin is None else origin
            if time - origin >= seconds - _CLOCK_SLACK:
                break
            index += 1
        return index

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        # Frames are counted, not sought: a seek lands on a time, which need not be an index.
        filters = [f"select='gte(n,{start})*not(mod(n-{start},{step}))'", _EXACT_COLOUR]
        command = [*_KEEP_FILTERS, *input_file(self.path), *_PICTURES, "-vf", ",".join(filters)]
        if stop is not None:
            command += ["-frames:v", str(len(range(start, stop, step)))]
        command += ["-pix_fmt", self._layout.name, "-f", "rawvideo", "pipe:1"]
        changed = threading.Event()
        check_sizes = cache(lambda: self._check_sizes(stop))

        def watch(line: str) -> None:
            if _CHANGE_WARNING in line:
                changed.set()

        with Ffmpeg(command, on_line=watch) as ffmpeg:
            while True:
                raw = np.empty(self.height * self.width * self.channels, self.dtype)
                if ffmpeg.pipe.readinto(raw.data) < raw.nbytes:  # type: ignore[attr-defined]
                    break
                if changed.is_set():
                    check_sizes()
                yield self._layout.unpack(raw, self.height, self.width)
            ffmpeg.finish()
            if changed.is_set():
                check_sizes()
            self._report(ffmpeg, on_damage)

    def _check_sizes(self, stop: int | None) -> None:
        """Refuse a frame of another size before `stop`. ffmpeg would stretch it to fit."""
        size = limits.size_text(self.size)
        misfits: list[re.Match[str]] = []

        def watch(line: str) -> None:
            if not misfits and (shown := re.search(_SHOWN, line)) and shown[3] != size:
                misfits.append(shown)

        limit = [] if stop is None else ["-frames:v", str(stop)]
        command = [*_KEEP_FILTERS, *input_file(self.path), *_PICTURES, *limit, *_SHOW, "-"]
        with Ffmpeg(command, verbose=True, on_line=watch) as ffmpeg:
            ffmpeg.finish()
        if misfits and (stop is None or int(misfits[0][1]) < stop):
            raise InputError(
                f"Frame {misfits[0][1]} of {self.path} is {misfits[0][3]} but the first is {size}: "
                "split the file there, or stop before it with --frames."
            )

    def _finish(self, ffmpeg: Ffmpeg) -> str | None:
        problem = ffmpeg.finish()
        if ffmpeg.was_killed:
            raise SrtcError(f"ffmpeg was stopped while it read {self.path}: check the free memory.")
        return problem

    def _report(self, ffmpeg: Ffmpeg, on_damage: OnDamage) -> None:
        if problem := self._finish(ffmpeg):
            on_damage(f"{self.path} is damaged or cut short ({problem})")


def _find(pattern: str, lines: list[str]) -> re.Match[str] | None:
    return next(filter(None, (re.search(pattern, line) for line in lines)), None)


def _rate(declared: float | None, times: list[float], whole: bool) -> float | None:
    """The declared rate if the packets' times bear it out, or else their mean rate."""
    shown = np.sort(times)[: None if whole else -_REORDERING]
    if len(shown) < 2 or np.isnan(times).any() or shown[-1] == shown[0]:
        return declared
    measured = float((len(shown) - 1) / (shown[-1] - shown[0]))
    # Interlaced video may spend a packet on each of a frame's two fields.
    for packets in (1, 2):
        if declared and abs(measured / packets / declared - 1) < _RATE_TOLERANCE:
            return declared
    return round(measured, 3) or measured
