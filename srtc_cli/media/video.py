"""Video files and GIFs, decoded by ffmpeg: every real frame once, upright, at its own depth."""

import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from srtc_cli.errors import InputError, SrtcError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Frames, Layered, Layers, OnDamage, frames_of
from srtc_cli.media.ffmpeg import luma as lumas
from srtc_cli.media.ffmpeg.clock import Clock, ClockPass, pace
from srtc_cli.media.ffmpeg.decoder_log import PREDICTING, DecoderLog
from srtc_cli.media.ffmpeg.endings import is_several_files, sign_of_a_cut
from srtc_cli.media.ffmpeg.packets import UNINDEXED, Packets
from srtc_cli.media.ffmpeg.pixels import Conversion, is_yuv, may_pass_nominal
from srtc_cli.media.ffmpeg.probe import (
    PICTURES,
    SHOW,
    SHOWN,
    Header,
    is_telling,
    is_torn,
    read_header,
)
from srtc_cli.media.ffmpeg.process import BOUNDS, PRINT_TIMES, RAW, Ffmpeg, input_file
from srtc_cli.media.ffmpeg.tags import upright_field_order
from srtc_cli.media.files import Witness, reading

# Seconds by which a container that counts in milliseconds may misplace a frame.
CLOCK_SLACK = 0.0005

# Frames that are decoded for the rate, where the packets cannot be listed.
TIMED_FRAMES = 16
# Fewer frames than this are decoded sooner than they are sought.
_WORTH_A_SEEK = 64
# Attempts at a log that is whole.
_PROBES = 5
# By default a change of size or format rebuilds the filters, and their count starts again.
_KEEP_FILTERS = ["-reinit_filter", "0"]
# For a pass that looks at no pixel.
_HASTY = ["-skip_loop_filter", "all", "-skip_idct", "all"]


class VideoClip(Clip):
    """Attributes:
    header: The stream, as the first frame or the one given to `begin_at` shows it.
    clock: When each frame shows, as far as any pass has come.
    file: Where its bytes are, or the playlist of its `pieces`.
    more_sound: Whether a pass has met a track that `header` does not list.
    concealed: Whether a pass has met a block that the decoder made up.
    """

    def __init__(self, path: Path, file: Path | None = None, pieces: Sequence[Path] = ()) -> None:
        super().__init__(path)
        self._length: int | None = None
        self._estimate: int | None = None
        self._packets: Packets | None = None
        self.file, self.more_sound, self.concealed = file or path, False, False
        self._witnesses = [Witness(piece) for piece in pieces or ([] if file else [path])]
        self._first, self._one_thread, self._seeks, self._damaged = 0, True, True, False
        self._open()
        self.clock = Clock(self.header.container, 1 / (self.header.rate or 25))
        self._read_rate()

    def _open(self) -> None:
        self._adopt(self._probe(0))
        with reading(self.path):
            several = is_several_files(self.file, self.header.container)
        if several and self.header.container.startswith("matroska"):  # ffmpeg mostly reads on.
            self.damage.append(f"{self.path} is several files, and some may be unread: use --join")
        elif several:
            raise InputError(
                f"{self.path} is several files end to end, and ffmpeg reads only the first: give "
                "the files themselves, with --join."
            )
        self._packets = Packets([*BOUNDS, *input_file(self.file, one_thread=True)], self.header)

    @property
    def is_unchanged(self) -> bool:
        """Whether `file` still is the recording that was opened."""
        return all(witness.holds for witness in self._witnesses)

    @property
    def can_be_copied(self) -> bool:
        """Whether its packets, as far as any pass has come, can stand for its frames in an MP4."""
        header = self.header
        usual = header.codec == "h264" and header.pixel_format in ("yuv420p", "yuvj420p")
        sound = not (self.concealed or self._damaged or self.damage)
        sound = sound and all(witness.is_at_rest for witness in self._witnesses)
        return bool(
            usual and sound and not header.turned and self._packets and self._packets.are_frames
        )

    @property
    def estimate(self) -> int | None:
        return self._estimate

    @property
    def known_length(self) -> int | None:
        return self._length

    def begin_at(self, index: int) -> None:
        if index:
            self._first = index
            self._adopt(self._probe(index))

    def _adopt(self, header: Header) -> None:
        limits.check_size(self.path, header.height, header.width)
        self.header = header
        self._one_thread = header.codec.startswith(PREDICTING)
        self.height, self.width = header.height, header.width
        layout = Conversion(header).layout
        self.channels, self.dtype = layout.channels, np.dtype(layout.dtype)
        self.white, self.has_alpha = layout.white, layout.planes > layout.channels
        fits = self.dtype == np.uint8 or (is_yuv(header) and layout.white < 2**10)
        if self.channels == 1 and layout.white >= 2**10 and self._witnesses:
            self.white = None  # A thermal camera fills a sliver of it. A pipe cannot be measured.
        self.natural_format = "mp4" if fits else "tiff"

    @cached_property
    def luma(self) -> lumas.LumaRange:
        """The stored luma that becomes 0 and full scale: the nominal, unless the clip passes it."""
        return self._search_luma() if may_pass_nominal(self.header) else lumas.NOMINAL

    def _search_luma(self) -> lumas.LumaRange:
        return lumas.search(self.header, self._start, self.file, self._estimate)

    @cached_property
    def field_order(self) -> str | None:
        """That of the upright frames."""
        return upright_field_order(self.header, self._start)

    def _start(self, options: Sequence[str], output: Sequence[str], **hooks: Any) -> Ffmpeg:
        for witness in self._witnesses:
            witness.check()
        return Ffmpeg(self._command(self.file, options, output), **hooks)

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

    def _command(
        self, file: Path | None, options: Sequence[str], output: Sequence[str]
    ) -> list[str]:
        opening = [*BOUNDS, *_KEEP_FILTERS, *options, *input_file(file, self._one_thread)]
        return [*opening, *PICTURES, *output]

    def _probe(self, index: int) -> Header:
        """What ffmpeg says while it decodes one frame. Only that frame's size shows rotation."""
        log: list[str] = []

        def keep(line: str) -> None:
            if is_telling(line):
                log.append(line)

        first, options, filters = self._seek(index)
        filters += [f"select='gte(n,{index - first})'", SHOW]
        show = ["-vf", ",".join(filters), *_at_most(1), "-f", "null", "-"]
        for _ in range(_PROBES):
            log.clear()
            with self._start([*_HASTY, *options], show, level="info", on_line=keep) as ffmpeg:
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
        raise self._no_video(problem or "it has no frames")

    def _no_video(self, problem: str) -> InputError:
        return InputError(
            f"{self.path} is not a video that can be read ({problem}): "
            "give a video, a GIF, a TIFF stack, a .npy array or a folder of frames."
        )

    def _read_rate(self) -> None:
        """Set the rate, to the mean one if frames come unevenly, and the estimated length."""
        packets = self._packets
        if packets:
            self.first_steps = packets.steps
        else:
            self._scan(0, TIMED_FRAMES)
            self.first_steps = np.diff(self.clock.times[:TIMED_FRAMES])
        if found := pace(self.header.rate, self.first_steps):
            self.fps, self.period = found
            self.clock = Clock(self.header.container, self.period)
        if packets and packets.whole:
            self._estimate = len(packets)
        elif self.fps and self.header.duration:
            self._estimate = max(len(packets or ()), round(self.header.duration * self.fps))

    def _decode(
        self,
        start: int,
        options: Sequence[str],
        output: Callable[[int], tuple[list[str], list[str]]],
        on_shown: Callable[[re.Match[str]], None] | None = None,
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
        ffmpeg = self._start(
            [*log.options, *options, *seeking],
            ["-vf", ",".join([*selecting, PRINT_TIMES, *filters]), *rest],
            level=log.level,
            on_line=watch,
            ignore=self._is_harmless,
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

    def _is_harmless(self, line: str) -> bool:
        return self.header.is_about_other_streams(line)

    def _scan(
        self,
        start: int,
        stop: int | None,
        on_damage: OnDamage = lambda problem: None,
        on_shown: Callable[[re.Match[str]], None] | None = None,
        until: Callable[[], bool] = lambda: False,
    ) -> DecoderLog:
        """A pass for the frames' times, and with `on_shown` for their sizes and kinds.

        The default leaves damage to the pass that reads the frames. A failure is always raised.
        """

        def output(first: int) -> tuple[list[str], list[str]]:
            ending = ["-noautoscale", *_at_most(stop and stop - first), "-f", "null", "-"]
            return [SHOW] if on_shown else [], ending

        ffmpeg, counter, log = self._decode(start, _HASTY, output, on_shown)
        with ffmpeg:
            if not counter.wait_until(until):
                self._finish(ffmpeg)
                at_the_end = stop is None or counter.count < stop
                self._report(ffmpeg, counter.count, at_the_end, on_damage, log)
        return log

    def count_frames(self, on_damage: OnDamage) -> int:
        self._scan(0, None, on_damage)
        return self._length or 0

    def index_at(self, seconds: float, fps: float) -> int:
        times = self.clock.times

        def passed() -> bool:  # The last time may yet prove to be a stray one.
            return len(times) > 1 and times[-2] >= seconds

        if self._length is None and not passed():
            self._scan(self._packets.index_at(seconds) if self._packets else 0, None, until=passed)
        return bisect_left(times, seconds - CLOCK_SLACK)

    def holds(self, index: int) -> bool:
        """Whether there is such a frame. If so, its time is then known."""
        if index >= (known := len(self.clock.times)) and self._length is None:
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

    def frames(
        self,
        start: int,
        stop: int | None,
        on_damage: OnDamage,
        step: int = 1,
        *,
        concealment: str | None = None,
        checked: range | None = None,
    ) -> Frames:
        """As for any clip, with two more choices.

        `concealment` is ffmpeg's `-ec`. Only the `checked` frames must have the clip's size, and
        others are stretched to it.
        """
        return frames_of(self._layers(start, stop, on_damage, step, concealment, checked))

    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        return self._layers(start, stop, on_damage, step)

    def _layers(
        self,
        start: int,
        stop: int | None,
        on_damage: OnDamage,
        step: int,
        concealment: str | None = None,
        checked: range | None = None,
    ) -> Layered:
        checked = checked or range(max(start, self._first), stop or limits.MAX_FRAMES)
        conversion = Conversion(self.header, self.luma)
        wanted = None if stop is None else len(range(start, stop, step))
        check_sizes = cache(lambda: self._check_sizes(checked, on_damage))

        def output(first: int) -> tuple[list[str], list[str]]:
            select = f"select='gte(n,{start - first})*not(mod(n-{start - first},{step}))'"
            raw = [*_at_most(wanted), "-pix_fmt", conversion.layout.name, *RAW]
            return [select, conversion.filters], raw

        ffmpeg, counter, log = self._decode(
            start, ["-ec", concealment] if concealment else [], output
        )
        with ffmpeg:
            given = 0
            while True:
                raw, index = conversion.empty(), start + given * step
                if ffmpeg.pipe.readinto(raw.data) < raw.nbytes:  # type: ignore[attr-defined]
                    break
                counter.wait_until(lambda index=index: counter.count > index)  # type: ignore[misc]
                if log.changed:
                    check_sizes()
                yield None if index in log.cut else Layers(*conversion.unpack(raw))
                given += 1
            problem = self._finish(ffmpeg)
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

    def _finish(self, ffmpeg: Ffmpeg) -> str | None:
        problem = ffmpeg.finish()
        if ffmpeg.was_killed:
            raise SrtcError(f"ffmpeg was stopped while it read {self.path}: check the free memory.")
        return problem

    def _report(
        self, ffmpeg: Ffmpeg, count: int, at_the_end: bool, on_damage: OnDamage, log: DecoderLog
    ) -> None:
        """Tell what went wrong in a finished pass that met `count` frames."""
        problem = ffmpeg.finish()
        if self._has_failed(ffmpeg, count):
            reason = "; ".join(dict.fromkeys([*ffmpeg.errors[:1], *ffmpeg.errors[-1:]])) or problem
            raise InputError(
                f"ffmpeg could not read {self.path} ({reason}): check the file, or convert it."
            )
        if at_the_end:
            self._length = len(self.clock.times)
            problem = self._sign_of_a_cut() or problem
        if problem or log.cut:
            self._damaged = True
            end = f", and ends with frame {count - 1}" if at_the_end and count else ""
            on_damage(
                f"{self.path} is damaged or cut short ({problem or 'a JPEG stops short'}){end}"
                + log.consequences()
            )

    def _has_failed(self, ffmpeg: Ffmpeg, count: int) -> bool:
        # After 255, frames that are sound may be left unread.
        return ffmpeg.code == 255 or (bool(ffmpeg.code) and not count)

    def _sign_of_a_cut(self) -> str | None:
        with reading(self.path):
            return sign_of_a_cut(self.file, self.header.container) if self.is_unchanged else None


def _at_most(frames: int | None) -> list[str]:
    return [] if frames is None else ["-frames:v", str(frames)]
