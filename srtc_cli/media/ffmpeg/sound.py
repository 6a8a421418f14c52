"""The sound that plays along with some frames of a recording, in a form that an MP4 can hold.

A track that runs through one file on one clock is copied. Any other is decoded, laid out on the
picture's timeline with silence in its gaps, and encoded again. A failure of the disk is raised as
OSError, so that the step can be repeated.
"""

import errno
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from srtc_cli.media.ffmpeg.listen import Heard, Part, listen, sound_input, spans_of
from srtc_cli.media.ffmpeg.probe import Track
from srtc_cli.media.ffmpeg.process import Ffmpeg, input_file, is_spliced, local

# Codecs that players accept in an MP4. Any other is turned into AAC.
_COPIED = {"aac", "mp3", "ac3", "eac3", "alac", "opus", "flac"}
_NO_ROOM = tuple(os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG))
# Seconds by which sound may stray from its stamps before it is cut, or silence is put in.
_DRIFT = 0.02
# Frames of sound over which the jitter of a sender's stamps is evened out: about a second.
_JITTER_FRAMES = 49
# Seconds of sound that may be absent without a word, as codecs pad and trim their ends.
_UNNOTICED = 0.3
# Seconds. A longer gap is not filled: the stamps leap over it, within `_LEAP` seconds of silence.
_LONGEST_SILENCE, _LEAP = 60.0, 3.0
# Leaps in one track, at most, since each lengthens a command line.
_MOST_LEAPS = 400
_SAMPLE_BYTES, _BLOCK_BYTES = 4, 2**20


class Passage(NamedTuple):
    """`seconds` of sound, from `source` seconds into all that a file decodes to, heard `at`."""

    source: float
    at: float
    seconds: float

    @property
    def end(self) -> float:
        return self.at + self.seconds


@dataclass(frozen=True)
class _Take:
    """One file's share of a track."""

    part: Part
    track: Track
    heard: Heard
    passages: list[Passage]


@dataclass(frozen=True)
class StoredTrack:
    """A file with one track, which should hold `seconds` of sound and stop at `end`."""

    path: Path
    seconds: float
    end: float

    def is_in(self, video: Path, number: int) -> bool:
        """Whether that track of the video is as long as it should be, and ends when it should."""
        heard = listen(video, f"a:{number}")
        if sum(heard.seconds) < 0.99 * self.seconds - _UNNOTICED:
            return False
        return not heard.stamps or abs(heard.stamps[-1] + heard.seconds[-1] - self.end) < _UNNOTICED


@dataclass(frozen=True)
class Sound:
    """What the `parts` of a recording play between two times of its picture."""

    parts: list[Part]
    start: float
    stop: float

    def extract(self, folder: Path, lost: Callable[[str], None]) -> list[StoredTrack]:
        """Store each track that has any sound, with `start` at 0. `lost` hears what is left out."""
        stored = []
        for number in range(max(len(part.header.tracks) for part in self.parts)):
            if not (takes := list(self._takes(number, lost))):
                continue
            target = folder / f"sound-{number}"
            copied = self._may_copy(takes) and not self._copy(takes[0], target)
            if problem := not copied and _encode(takes, target):
                lost(f"the sound ({problem})")
                continue
            passages = [passage for take in takes for passage in take.passages]
            stored.append(StoredTrack(target, sum(p.seconds for p in passages), passages[-1].end))
        return stored

    def _takes(self, number: int, lost: Callable[[str], None]) -> Iterator[_Take]:
        reached = 0.0
        for part in (part for part in self.parts if number < len(part.header.tracks)):
            track, (span, *others) = part.header.tracks[number], part.spans
            heard = listen(
                part.path, str(track.index), math.inf if others else self.stop - span.shift
            )
            if not heard.stamps:
                if heard.problem and not track.empty:
                    lost(f"the sound ({heard.problem})")
                continue
            if (undecoded := heard.undecoded * np.mean(heard.seconds)) > _UNNOTICED:
                lost(f"about {undecoded:.1f} s of the sound, which ffmpeg cannot decode")
            passages = []
            for passage in self._lay_out(part, spans_of(part, track, heard), heard):
                late = min(max(0.0, reached - passage.at), passage.seconds)
                if late > _UNNOTICED:
                    lost("the sound whose stamps repeat while the picture's go on")
                if late < passage.seconds:
                    passages.append(
                        Passage(passage.source + late, passage.at + late, passage.seconds - late)
                    )
                    reached = passage.end
            if passages:
                yield _Take(part, track, heard, passages)

    def _lay_out(self, part: Part, numbers: np.ndarray, heard: Heard) -> Iterator[Passage]:
        """The passages, each cut to the span that has its frames' number."""
        lengths = np.array(heard.seconds)
        sources = np.cumsum(lengths) - lengths
        stamped = np.maximum.accumulate(np.where(heard.guessed, 0, np.arange(len(lengths))))
        lags = (np.array(heard.stamps) - sources)[stamped]
        for frames in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1):
            if numbers[frames[0]] >= len(part.spans):  # It lies beyond the frames that were read.
                continue
            shift, start, stop = part.spans[numbers[frames[0]]]
            start, stop = start - self.start, min(stop, self.stop) - self.start
            for first, last, delay in _steady(lags[frames] + shift - self.start):
                begins = max(sources[frames[first]] + delay, start, 0.0)
                ends = min(sources[frames[last]] + lengths[frames[last]] + delay, stop)
                if ends > begins:
                    yield Passage(begins - delay, begins, ends - begins)

    def _may_copy(self, takes: list[_Take]) -> bool:
        take = takes[0]
        whole = len(takes) == len(take.part.spans) == len(take.heard.forms) == 1
        whole = whole and not is_spliced(take.part.path)
        gaps = np.diff(take.heard.stamps, prepend=take.heard.stamps[0])
        steady = not take.heard.restarts and gaps.max() < _LONGEST_SILENCE
        return whole and steady and take.track.codec in _COPIED and not take.track.empty

    def _copy(self, take: _Take, target: Path) -> str | None:
        shift = take.part.spans[0].shift - self.start
        # A cut at 0 would drop the packet that only primes the decoder.
        span = ["-ss", "0"] if take.heard.stamps[0] + shift < -_DRIFT else []
        span += ["-t", f"{take.passages[-1].end:.6f}"]
        opening = sound_input(take.part.path, "-itsoffset", f"{shift:.6f}")
        return _store([*opening, "-map", f"0:{take.track.index}", "-c", "copy", *span], target)


def _steady(delays: np.ndarray) -> Iterator[tuple[int, int, float]]:
    """The first and last frame, and the delay, of each run of frames that follow one another."""
    if np.ptp(delays) > _DRIFT:
        from scipy.ndimage import median_filter

        delays = median_filter(delays, _JITTER_FRAMES, mode="nearest")
    first, values = 0, delays.tolist()
    for at, delay in enumerate(values):
        if abs(delay - values[first]) > _DRIFT:
            yield first, at - 1, values[first]
            first = at
    yield first, len(values) - 1, values[first]


def _encode(takes: list[_Take], target: Path) -> str | None:
    rate, channels = np.max([form for take in takes for form in take.heard.forms], axis=0).tolist()
    form = ["-f", "f32le", "-ar", str(rate), "-ac", str(channels)]
    passages = [passage for take in takes for passage in take.passages]
    ends = [0.0, *(passage.end for passage in passages)]
    gaps = sorted((p.at - end, p.at) for p, end in zip(passages, ends, strict=False))[-_MOST_LEAPS:]
    leaps = dict(sorted((at, gap - _LEAP) for gap, at in gaps if gap > _LONGEST_SILENCE))

    def size(seconds: float) -> int:
        return round(seconds * rate) * channels * _SAMPLE_BYTES

    def samples() -> Iterator[bytes]:
        written, skipped = 0, 0.0
        for take in takes:
            decode = [
                *sound_input(take.part.path),
                "-map",
                f"0:{take.track.index}",
                *form,
                "pipe:1",
            ]
            with Ffmpeg(decode) as decoder:
                read = 0
                for passage in take.passages:
                    skipped += leaps.get(passage.at, 0)
                    for block in _blocks(size(passage.at - skipped) - written):
                        written += block
                        yield bytes(block)
                    for block in _blocks(size(passage.source) - read):
                        read += len(decoder.pipe.read(block))
                    for block in _blocks(size(passage.seconds)):
                        data = decoder.pipe.read(block)
                        read, written = read + len(data), written + len(data)
                        yield data

    # Each leap is spread over the middle second of its silence: an MP4 limits one packet's length.
    terms, skipped = ["T"], 0.0
    for at, leap in leaps.items():
        skipped += leap
        terms.append(f"{leap:.6f}*clip(T-{at - skipped - 2:.3f},0,1)")
    tags = [*input_file(takes[0].part.path), "-map_metadata:s:0", f"1:s:{takes[0].track.index}"]
    coding = ["-map", "0", "-af", f"asetpts='round({_sum(terms)}/TB)'", "-c:a", "aac"]
    return _store([*form, "-i", "pipe:0", *tags, *coding], target, samples())


def _blocks(size: int) -> Iterator[int]:
    return (min(_BLOCK_BYTES, size - start) for start in range(0, size, _BLOCK_BYTES))


def _sum(terms: list[str]) -> str:
    """In pairs, as ffmpeg limits how deep an expression may be."""
    half = len(terms) // 2
    return f"({_sum(terms[:half])}+{_sum(terms[half:])})" if half else terms[0]


def _store(command: list[str], target: Path, samples: Iterator[bytes] | None = None) -> str | None:
    """Returns why ffmpeg could not, unless that lies with the disk."""
    with Ffmpeg([*command, "-f", "mp4", "-y", local(target)], feed=samples is not None) as ffmpeg:
        problem = ffmpeg.finish() if samples is None else ffmpeg.feed(samples)
    full = [error for error in ffmpeg.errors if error.endswith(_NO_ROOM)]
    if full or ffmpeg.was_killed:
        raise OSError(full[0] if full else problem)
    return problem if ffmpeg.code else None
