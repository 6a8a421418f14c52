"""Video files and GIFs, decoded by ffmpeg: every real frame once, upright, at its own depth."""

import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Layered, Layers, OnDamage
from srtc_cli.media.ffmpeg import luma as lumas
from srtc_cli.media.ffmpeg.clock import Clock, ClockPass, pace
from srtc_cli.media.ffmpeg.decoder_log import DecoderLog
from srtc_cli.media.ffmpeg.packets import UNINDEXED
from srtc_cli.media.ffmpeg.pixels import RawLayout, conversion_of, is_yuv, may_pass_nominal
from srtc_cli.media.ffmpeg.probe import SHOW, SHOWN, Header
from srtc_cli.media.ffmpeg.process import PRINT_TIMES, RAW, Ffmpeg, is_spliced
from srtc_cli.media.ffmpeg.tags import upright_field_order
from srtc_cli.media.recording import HASTY, Recording

# Seconds by which a container that counts in milliseconds may misplace a frame.
CLOCK_SLACK = 0.0005

# Frames that are decoded for the rate, where the packets cannot be listed.
_TIMED_FRAMES = 16
# Fewer frames than this are decoded sooner than they are sought.
_WORTH_A_SEEK = 64

OnShown = Callable[[re.Match[str]], None]


class VideoClip(Clip):
    """Attributes:
    clock: When each frame shows, as far as any pass has come.
    more_sound: Whether a pass has met a track that `header` does not list.
    concealed: Whether a pass has met a block that the decoder made up.
    """

    def __init__(self, given: Path | Recording) -> None:
        self.recording = given if isinstance(given, Recording) else Recording(given, given, [given])
        super().__init__(self.recording.path)
        self.more_sound = self.concealed = self._damaged = False
        self._first, self._seeks, self._packets = 0, True, self.recording.packets()
        self.damage, self.known_length = self.recording.damage, None
        self._take_form()
        self.clock = Clock(self.header.container, 1 / (self.header.rate or 25))
        self._read_rate()

    @property
    def header(self) -> Header:
        """The stream, as the first frame or the one given to `begin_at` shows it."""
        return self.recording.header

    @property
    def can_be_copied(self) -> bool:
        """Whether its packets, as far as any pass has come, can stand for its frames in an MP4."""
        header = self.header
        usual = header.codec == "h264" and header.pixel_format in ("yuv420p", "yuvj420p")
        usual = usual and not header.turned and not is_spliced(self.recording.file)
        sound = self.recording.is_at_rest and not (self.concealed or self._damaged or self.damage)
        return bool(usual and sound and self._packets and self._packets.are_frames)

    def begin_at(self, index: int) -> None:
        if index:  # If it lies past the end, the pass that reads the frames reports that.
            first, options, filters = self._seek(index)
            self.recording.probe(options, [*filters, f"select='gte(n,{index - first})'"])
            self._first = index
            self._take_form()

    def _take_form(self) -> None:
        header, layout = self.header, RawLayout.of(self.header.pixel_format)
        self.height, self.width = header.height, header.width
        self.channels, self.dtype = layout.channels, np.dtype(layout.dtype)
        self.white, self.has_alpha = layout.white, layout.planes > layout.channels
        fits = self.dtype == np.uint8 or (is_yuv(header) and layout.white < 2**10)
        if self.channels == 1 and layout.white >= 2**10 and not self.live:
            self.white = None  # A thermal camera fills a sliver of it. A pipe cannot be measured.
        self.natural_format = "mp4" if fits else "tiff"

    @cached_property
    def luma(self) -> lumas.LumaRange:
        """The stored luma that becomes 0 and full scale: the nominal, unless the clip passes it."""
        if not may_pass_nominal(self.header):
            return lumas.NOMINAL
        start = self.recording.start
        if self.live:  # Among the frames that have been waited for already.
            return lumas.search_start(self.header, start, _TIMED_FRAMES)
        return lumas.search(self.header, start, self.recording.file, self.estimate)

    @cached_property
    def field_order(self) -> str | None:
        """That of the upright frames."""
        return upright_field_order(self.header, self.recording.start)

    def _seek(self, index: int) -> tuple[int, list[str], list[str]]:
        """Where to begin a decoding that is to give this frame, and the options and filters."""
        if self._packets and self._seeks and index >= _WORTH_A_SEEK:
            # Near a pass the clock is left to the decoder, which alone knows what is lost.
            if index - len(self.clock.times) >= _WORTH_A_SEEK:
                self._packets.set_clock(self.clock, index)
            first = min(index, len(self.clock.times) - 1)
            if first >= _WORTH_A_SEEK and (seek := self._packets.seek(self.clock, first)):
                return first, seek[0], [seek[1]]
        return 0, [], []

    def _read_rate(self) -> None:
        """Set the rate, to the mean one if frames come unevenly, and the estimated length."""
        packets = self._packets
        if packets:
            self.first_steps = packets.steps
        else:
            self._scan(0, _TIMED_FRAMES)
            self.first_steps = np.diff(self.clock.times[:_TIMED_FRAMES])
        if found := pace(self.header.rate, self.first_steps):
            self.fps, self.period = found
            self.clock = Clock(self.header.container, self.period)
        if packets and packets.whole:
            self.estimate = len(packets)
        elif self.fps and self.header.duration:
            self.estimate = max(len(packets or ()), round(self.header.duration * self.fps))

    def _decode(
        self,
        start: int,
        options: Sequence[str],
        output: Callable[[int], tuple[list[str], list[str]]],
        on_shown: OnShown | None = None,
    ) -> tuple[Ffmpeg, ClockPass, DecoderLog]:
        """A pass that reaches the frame `start`, and also sets the clock.

        `output` gives the filters and the output's options, from the index of the pass's first
        frame. A seek that meets any error, or another frame than it should, is not trusted again.
        """
        first, seeking, selecting = self._seek(start)
        log, counter = DecoderLog(self.header.codec, bool(on_shown)), ClockPass(self.clock, first)
        trusted = not first

        def watch(line: str) -> None:
            log.hear(line)
            self.more_sound |= log.more_sound
            self.concealed |= log.concealed and trusted
            if on_shown and (shown := SHOWN.search(line)):
                on_shown(shown)

        filters, rest = output(first)
        ffmpeg = self.recording.start(
            [*log.options, *options, *seeking],
            ["-vf", ",".join([*selecting, *[SHOW] * bool(on_shown), PRINT_TIMES, *filters]), *rest],
            level=log.level,
            on_line=watch,
            ignore=self.recording.is_harmless,
            on_time=counter.add,
            on_end=counter.end,
        )
        if first:
            landed = counter.wait_until(lambda: counter.count > first) and not counter.astray
            if self.header.container in UNINDEXED:  # The decoder minds landing between key frames.
                ffmpeg.errors[:] = [error for error in ffmpeg.errors if "corrupt" in error]
            trusted = landed and not ffmpeg.errors and not log.concealed
            if not trusted:
                with ffmpeg:
                    self._seeks = False
                return self._decode(start, options, output, on_shown)
            self.concealed |= log.concealed
        return ffmpeg, counter, log

    def _scan(
        self,
        start: int,
        stop: int | None,
        on_damage: OnDamage = lambda problem: None,
        on_shown: OnShown | None = None,
        until: Callable[[], bool] = lambda: False,
    ) -> DecoderLog:
        """A pass for the frames' times, and with `on_shown` for their sizes and kinds.

        The default leaves damage to the pass that reads the frames. A failure is always raised.
        """

        def output(first: int) -> tuple[list[str], list[str]]:
            return [], ["-noautoscale", *_at_most(stop and stop - first), "-f", "null", "-"]

        ffmpeg, counter, log = self._decode(start, HASTY, output, on_shown)
        with ffmpeg:
            if not counter.wait_until(until):
                ffmpeg.finish()
                at_the_end = stop is None or counter.count < stop
                self._report(ffmpeg, counter.count, at_the_end, on_damage, log)
        return log

    def count_frames(self, on_damage: OnDamage) -> int:
        self._scan(0, None, on_damage)
        return self.known_length or 0

    def index_at(self, seconds: float, fps: float) -> int:
        times = self.clock.times

        def passed() -> bool:  # The last time may yet prove to be a stray one.
            return len(times) > 1 and times[-2] >= seconds

        if self.known_length is None and not passed():
            self._scan(self._packets.index_at(seconds) if self._packets else 0, None, until=passed)
        return bisect_left(times, seconds - CLOCK_SLACK)

    def holds(self, index: int) -> bool:
        """Whether there is such a frame. If so, its time is then known."""
        if index >= (known := len(self.clock.times)) and self.known_length is None:
            # Where frames cannot be sought, asking for each in turn must not take a pass each.
            self._scan(index, index + 2 + (_WORTH_A_SEEK if self._seek(index)[0] else known))
        return index < len(self.clock.times)

    def times(self, start: int, stop: int) -> np.ndarray:
        self.holds(max(0, stop - 1))
        return np.array(self.clock.times[start:stop])

    def seconds(self, index: int) -> float:
        self.holds(index)
        return self.clock.times[index]

    def survey(self, stop: int | None) -> tuple[str, DecoderLog]:
        """How the frames before `stop` are coded (I, P or B), and what the decoder made of them."""
        kinds: list[str] = []
        log = self._scan(0, stop, on_shown=lambda shown: kinds.append(shown["kind"]))
        return "".join(kinds[:stop]), log

    def layers(
        self,
        start: int,
        stop: int | None,
        on_damage: OnDamage,
        step: int = 1,
        concealment: str | None = None,
        checked: range | None = None,
    ) -> Layered:
        """As for any clip, with more choices.

        `concealment` is ffmpeg's `-ec`. Only the `checked` frames must have the clip's size, and
        others are stretched to it.
        """
        checked = checked or range(max(start, self._first), stop or limits.MAX_FRAMES)
        conversion = conversion_of(self.header, self.luma)
        wanted = None if stop is None else len(range(start, stop, step))
        check_sizes = cache(lambda: self._check_sizes(checked, on_damage))

        def output(first: int) -> tuple[list[str], list[str]]:
            select = f"select='gte(n,{start - first})*not(mod(n-{start - first},{step}))'"
            raw = [*_at_most(wanted), "-pix_fmt", conversion.format, *RAW]
            return [select, conversion.filters], raw

        kinds: dict[int, str] = {}

        def note(shown: re.Match[str]) -> None:
            kinds[int(shown["number"])] = shown["kind"]

        options, on_shown = (["-ec", concealment], note) if concealment else ([], None)
        ffmpeg, counter, log = self._decode(start, options, output, on_shown)
        with ffmpeg:
            given = 0
            while True:
                raw, index = np.empty(conversion.samples, self.dtype), start + given * step
                if ffmpeg.pipe.readinto(raw.data) < raw.nbytes:  # type: ignore[attr-defined]
                    break
                counter.wait_until(lambda index=index: counter.count > index)  # type: ignore[misc]
                if log.changed:
                    check_sizes()
                kind = kinds.pop(index - counter.first, "P")
                yield None if index in log.cut else Layers(*conversion.unpack(raw), kind=kind)
                given += 1
            problem = self.recording.finish(ffmpeg)
        if log.changed:
            check_sizes()
        if ffmpeg.code and not given and conversion.unusual:
            raise InputError(
                f"ffmpeg cannot convert the colour matrix {self.header.matrix} of {self.path} "
                f"({problem}): convert the video to BT.709, or to RGB frames."
            )
        count = counter.count if given else 0
        self._report(ffmpeg, count, given != wanted, on_damage, log)

    def _check_sizes(self, checked: range, on_damage: OnDamage) -> None:
        """Refuse a frame of another size. ffmpeg would stretch it to fit."""
        size = limits.size_text(self.size)
        misfits: list[re.Match[str]] = []

        def watch(shown: re.Match[str]) -> None:
            if not misfits and int(shown["number"]) in checked and shown["size"] != size:
                misfits.append(shown)

        self._scan(0, checked.stop, on_shown=watch)
        if misfits:
            number, first = misfits[0]["number"], f"frame {self._first}"
            raise InputError(
                f"Frame {number} of {self.path} is {misfits[0]['size']} but "
                f"{first if self._first else 'the first'} is {size}: stop before it with "
                f"--frames, or begin there with --start {number}."
            )

    def _report(
        self, ffmpeg: Ffmpeg, count: int, at_the_end: bool, on_damage: OnDamage, log: DecoderLog
    ) -> None:
        """Tell what went wrong in a finished pass that met `count` frames."""
        problem = self.recording.damage_of(ffmpeg, count, at_the_end)
        if at_the_end:
            self.known_length = len(self.clock.times)
        if problem or log.cut:
            self._damaged = True
            end = f", and ends with frame {count - 1}" if at_the_end and count else ""
            on_damage(
                f"{self.path} is damaged or cut short ({problem or 'a JPEG stops short'}){end}"
                + log.consequences()
            )


def _at_most(frames: int | None) -> list[str]:
    return [] if frames is None else ["-frames:v", str(frames)]
