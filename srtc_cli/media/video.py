"""Video files and GIFs, decoded by ffmpeg: every real frame once, upright, at its own depth."""

import re
import threading
from array import array
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError, SrtcError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Frames, OnDamage
from srtc_cli.media.ffmpeg.clock import ClockPass, mean_rate
from srtc_cli.media.ffmpeg.endings import sign_of_a_cut
from srtc_cli.media.ffmpeg.pixels import Conversion
from srtc_cli.media.ffmpeg.probe import (
    PICTURES,
    SHOW,
    SHOWN,
    Header,
    is_telling,
    is_torn,
    read_header,
)
from srtc_cli.media.ffmpeg.process import PRINT_TIMES, Ffmpeg, input_file
from srtc_cli.media.files import reading

# Seconds by which a container that counts in milliseconds may misplace a frame.
CLOCK_SLACK = 0.0005

# Packets whose times give the mean rate: minutes of video, read in a moment since none is decoded.
_TIMED_PACKETS = 5000
# Most frames by which H.264 and its kin store a picture ahead of its turn.
_REORDERING = 16
# Attempts at a log that is whole.
_PROBES = 5
_NO_TIME = -(2**63)
_DISCARDED = 0x4
# By default a change of size or format rebuilds the filters, and their count starts again.
_KEEP_FILTERS = ["-reinit_filter", "0"]
_CHANGE_WARNING = "Changing video frame properties on the fly"
# For a pass that looks at no pixel.
_HASTY = ["-skip_loop_filter", "all", "-skip_idct", "all"]
# The decoders that conceal lost blocks, by the start of their names, and how they say so.
_CONCEALING = ("h264", "h263", "mpeg", "msmpeg", "flv", "wmv", "vc1", "rv")
# What these make of a damaged stream depends on how their threads happen to run, so they get one.
_RACY = (*_CONCEALING, "hevc", "vvc", "vp", "av1", "theora")
_CONCEALED = re.compile(r"corrupt decoded frame|concealing \d+ DC")


class VideoClip(Clip):
    """Attributes:
    header: The stream, as the first frame or the one given to `begin_at` shows it.
    times: When each frame shows, in seconds from the first, as far as any pass has come.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.times = array("d")
        self._first, self._one_thread = 0, True
        self._adopt(self._probe(0))
        self._estimate: int | None = None
        self._read_rate()

    @property
    def estimate(self) -> int | None:
        return self._estimate

    def begin_at(self, index: int) -> None:
        if index:
            self._first = index
            self._adopt(self._probe(index))

    def _adopt(self, header: Header) -> None:
        limits.check_size(self.path, header.height, header.width)
        self.header, self._conversion = header, Conversion(header)
        self._one_thread = header.codec.startswith(_RACY)
        self.height, self.width = header.height, header.width
        layout = self._conversion.layout
        self.channels, self.dtype, self.white = (
            layout.channels,
            np.dtype(layout.dtype),
            layout.white,
        )

    def _input(self, *options: str) -> list[str]:
        bounds = ["-max_error_rate", "1", "-max_pixels", str(limits.MAX_PIXELS)]
        return [*bounds, *options, *input_file(self.path, self._one_thread), *PICTURES]

    def _probe(self, index: int) -> Header:
        """What ffmpeg says while it decodes one frame. Only that frame's size shows rotation."""
        log: list[str] = []

        def keep(line: str) -> None:
            if is_telling(line):
                log.append(line)

        show = ["-vf", f"select='gte(n,{index})',{SHOW}", "-frames:v", "1", "-f", "null", "-"]
        command = [*self._input(*_KEEP_FILTERS, *_HASTY), *show]
        for _ in range(_PROBES):
            log.clear()
            with Ffmpeg(command, verbose=True, on_line=keep) as ffmpeg:
                problem = self._finish(ffmpeg)
            if not is_torn(log):
                break
        if header := read_header(log):
            return header
        if index:  # It lies past the end, which the pass that reads the frames reports.
            return self.header
        errors = "\n".join(ffmpeg.errors)
        if claim := re.search(r"Picture size (\d+x\d+)", errors):
            raise limits.too_large(self.path, claim[1])
        if "not on whitelist" in errors:
            problem = "it is a playlist, or of a kind that holds no video"
        elif "matches no streams" in errors:
            problem = "it has no video stream"
        raise InputError(
            f"{self.path} is not a video that can be read ({problem or 'it has no frames'}): "
            "give a video, a GIF, a TIFF stack, a .npy array or a folder of frames."
        )

    def _read_rate(self) -> None:
        """Set the rate, to the mean one if frames come unevenly, and the estimated length."""
        times = np.sort(list(self._packet_times()))
        whole = len(times) < _TIMED_PACKETS - _REORDERING
        self.fps = mean_rate(self.header.rate, times if whole else times[:-_REORDERING])
        if whole:
            self._estimate = len(times) or None
        elif self.fps and self.header.duration:
            self._estimate = max(len(times), round(self.header.duration * self.fps))

    def _packet_times(self) -> Iterator[float]:
        """When the first packets are shown, in seconds; NaN where the file does not say."""
        listing = ["-c", "copy", "-frames:v", str(_TIMED_PACKETS), "-f", "framecrc", "pipe:1"]
        tick = 0.0
        with Ffmpeg([*self._input(), *listing]) as ffmpeg:
            for line in ffmpeg.pipe:
                if base := re.match(rb"#tb 0: (\d+)/(\d+)", line):
                    tick = int(base[1]) / int(base[2])
                elif packet := re.match(rb"0,[^,]*, *(-?\d+),(?:.*F=0x(\w+))?", line):
                    stamp = int(packet[1])
                    if not int(packet[2] or b"0", 16) & _DISCARDED:
                        yield np.nan if stamp == _NO_TIME else stamp * tick
            problem = self._finish(ffmpeg)
        if ffmpeg.code:
            self.notes.append(f"The rate of {self.path} could not be checked ({problem}).")

    def _decode(
        self,
        opening: list[str],
        filters: Sequence[str],
        output: Sequence[str],
        on_line: Callable[[str], None] = lambda line: None,
    ) -> tuple[Ffmpeg, ClockPass]:
        """A pass from the first frame on, which also adds to `times`."""
        clock = ClockPass(self.times, 1 / (self.fps or 25))
        ffmpeg = Ffmpeg(
            [*_KEEP_FILTERS, *opening, "-vf", ",".join([PRINT_TIMES, *filters]), *output],
            verbose=SHOW in filters,
            on_line=on_line,
            ignore=self.header.is_about_other_streams,
            on_time=clock.add,
            on_end=clock.end,
        )
        return ffmpeg, clock

    def _scan(
        self,
        limit: Sequence[str],
        on_damage: OnDamage = lambda problem: None,
        on_line: Callable[[str], None] | None = None,
    ) -> int:
        """A pass for the frames' times, and with `on_line` for their log. Returns their number.

        The default leaves damage to the pass that reads the frames. A failure is always raised.
        """
        output = ["-noautoscale", *limit, "-f", "null", "-"]
        if on_line:
            ffmpeg, clock = self._decode(self._input(*_HASTY), [SHOW], output, on_line)
        else:
            ffmpeg, clock = self._decode(self._input(*_HASTY), [], output)
        with ffmpeg:
            self._finish(ffmpeg)
        self._report(ffmpeg, clock.count, not limit, on_damage)
        return clock.count

    def count_frames(self, on_damage: OnDamage) -> int:
        return self._scan([], on_damage)

    def index_at(self, seconds: float, fps: float) -> int:
        self._scan(["-t", f"{seconds + 1:.6f}"])
        return bisect_left(self.times, seconds - CLOCK_SLACK)

    def seconds(self, index: int) -> float:
        if index >= len(self.times):
            self._scan([])
        return self.times[index]

    def survey(self, stop: int | None) -> tuple[str, bool]:
        """How the frames before `stop` are coded (I, P or B), and whether any was concealed."""
        kinds: list[str] = []
        concealed = threading.Event()

        def watch(line: str) -> None:
            if shown := SHOWN.search(line):
                kinds.append(shown["kind"])
            if _CONCEALED.search(line):
                concealed.set()

        self._scan(_at_most(stop), on_line=watch)
        return "".join(kinds[:stop]), concealed.is_set() and self._conceals

    @property
    def _conceals(self) -> bool:
        return self.header.codec.startswith(_CONCEALING)

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        return self.decoded(start, stop, on_damage, step)

    def decoded(
        self,
        start: int,
        stop: int | None,
        on_damage: OnDamage,
        step: int = 1,
        *,
        concealment: str | None = None,
        checked: range | None = None,
    ) -> Generator[np.ndarray, None, None]:
        """`frames`, with two more choices.

        `concealment` is ffmpeg's `-ec`. Only the `checked` frames must have the clip's size, and
        others are stretched to it.
        """
        checked = checked or range(max(start, self._first), stop or limits.MAX_FRAMES)
        opening = self._input("-ec", concealment) if concealment else self._input()
        # Frames are counted, not sought: a seek lands on a time, which need not be an index.
        filters = [f"select='gte(n,{start})*not(mod(n-{start},{step}))'", self._conversion.filters]
        wanted = None if stop is None else len(range(start, stop, step))
        raw_video = ["-pix_fmt", self._conversion.layout.name, "-f", "rawvideo", "pipe:1"]
        changed, concealed = threading.Event(), threading.Event()
        check_sizes = cache(lambda: self._check_sizes(checked))

        def watch(line: str) -> None:
            if _CHANGE_WARNING in line:
                changed.set()
            elif _CONCEALED.search(line):
                concealed.set()

        def damaged(problem: str) -> None:
            if concealed.is_set() and self._conceals and not concealment:
                problem += "; --find-loss repairs the blocks that the decoder concealed"
            on_damage(problem)

        ffmpeg, clock = self._decode(opening, filters, [*_at_most(wanted), *raw_video], watch)
        with ffmpeg:
            given = 0
            while True:
                raw = self._conversion.empty()
                if ffmpeg.pipe.readinto(raw.data) < raw.nbytes:  # type: ignore[attr-defined]
                    break
                clock.wait_for(start + given * step)
                if changed.is_set():
                    check_sizes()
                yield self._conversion.unpack(raw)
                given += 1
            problem = self._finish(ffmpeg)
        if changed.is_set():
            check_sizes()
        if ffmpeg.code and not given and self._conversion.unusual:
            raise InputError(
                f"ffmpeg cannot convert the colour matrix {self.header.matrix} of {self.path} "
                f"({problem}): convert the video to BT.709, or to RGB frames."
            )
        self._report(ffmpeg, clock.count if given else 0, given != wanted, damaged)

    def _check_sizes(self, checked: range) -> None:
        """Refuse a frame of another size. ffmpeg would stretch it to fit."""
        size = limits.size_text(self.size)
        misfits: list[re.Match[str]] = []

        def watch(line: str) -> None:
            shown = None if misfits else SHOWN.search(line)
            if shown and int(shown["number"]) in checked and shown["size"] != size:
                misfits.append(shown)

        self._scan(_at_most(checked.stop), on_line=watch)
        if misfits:
            number, first = misfits[0]["number"], f"frame {self._first}"
            raise InputError(
                f"Frame {number} of {self.path} is {misfits[0]['size']} but "
                f"{first if self._first else 'the first'} is {size}: stop before it with "
                f"--frames, or begin there with --start {number}."
            )

    def _finish(self, ffmpeg: Ffmpeg) -> str | None:
        problem = ffmpeg.finish()
        if ffmpeg.was_killed:
            raise SrtcError(f"ffmpeg was stopped while it read {self.path}: check the free memory.")
        return problem

    def _report(self, ffmpeg: Ffmpeg, count: int, at_the_end: bool, on_damage: OnDamage) -> None:
        """Tell what went wrong in a finished pass that met `count` frames."""
        problem = ffmpeg.finish()
        # After 255, frames that are sound may be left unread.
        if ffmpeg.code == 255 or (ffmpeg.code and not count):
            reason = "; ".join(dict.fromkeys([*ffmpeg.errors[:1], *ffmpeg.errors[-1:]])) or problem
            raise InputError(
                f"ffmpeg could not read {self.path} ({reason}): check the file, or convert it."
            )
        if at_the_end:
            with reading(self.path):
                problem = sign_of_a_cut(self.path, self.header.container) or problem
        if problem:
            end = f", and ends with frame {count - 1}" if at_the_end and count else ""
            on_damage(f"{self.path} is damaged or cut short ({problem}){end}")


def _at_most(frames: int | None) -> list[str]:
    return [] if frames is None else ["-frames:v", str(frames)]
