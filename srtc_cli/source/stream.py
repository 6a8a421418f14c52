"""From a path to a stream of frames and their missing pixels, in memory that stays bounded."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import cast

import numpy as np

from srtc_cli.core.grid.sample import evenly, revealing, stride
from srtc_cli.core.loss import defects
from srtc_cli.core.loss.blanks import blanked_share
from srtc_cli.core.loss.simulation import Pattern, simulate_loss
from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip
from srtc_cli.media.convert import has_colour, resize_observed, resize_region, to_grey
from srtc_cli.media.ffmpeg.decoder_log import SILENT
from srtc_cli.media.mask_clip import MaskClip
from srtc_cli.media.piped import PipedClip
from srtc_cli.media.readers import open_clip
from srtc_cli.media.video import CLOCK_SLACK
from srtc_cli.source.bounds import DEFAULT_FPS, nothing_selected, selected
from srtc_cli.source.found_loss import FoundLoss
from srtc_cli.source.joined import videos_of
from srtc_cli.source.known_loss import KnownLoss, SourceFrame
from srtc_cli.source.playback import Playback
from srtc_cli.source.selection import Loss, Selection
from srtc_cli.source.timeline import Timeline

__all__ = ["Loss", "Selection", "Source", "SourceFrame", "open_source"]

# Damage warnings for one input. A folder of broken frames would give one for each.
_MOST_WARNINGS = 10
# Frames among which defects are looked for: minutes of video, which bounds the wait.
_DEFECT_SPAN = 4000
# One frame in this many is searched for blanked pixels.
_HINT_STEP = 16


class _Warnings:
    """Passes each warning on once, however many passes over the input meet it."""

    def __init__(self, warn: Callable[[str], None], strict: bool) -> None:
        self._warn, self._strict = warn, strict
        self._said: set[str] = set()

    def note(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._warn(message)

    def damage(self, problem: str) -> None:
        if self._strict:
            raise InputError(f"{problem}: mend it, or leave out --strict to use what can be read.")
        message = f"{problem}. What can be read is used."
        if len(self._said) >= _MOST_WARNINGS and message not in self._said:
            message = "The input has more damage, which is not listed."
        self.note(message)


class Source:
    """The selected frames of an input. `open_source` makes one.

    Attributes:
        height, width, channels, dtype: Those of the frames that `stream` yields.
        first_index: The first selected frame's index in the input.
        estimate: How many frames are selected; for a video only a guess, or None.
        input_shape: (H, W, C) before --scale and --gray.
        white: The value of full brightness, if the input has a nominal range.
        live: Whether it is a pipe, which can be streamed only once and has no whole to sample.
        held_bytes: The memory of inputs that are read whole.
    """

    def __init__(self, clip: Clip, selection: Selection, loss: Loss, warnings: _Warnings) -> None:
        self._clip, self._loss, self._warnings = clip, loss, warnings
        self.path, self._timeline = clip.path, Timeline(clip, loss.find_loss)
        timeline = self._timeline
        self.live = clip.live
        # A pipe cannot be searched for a time that is yet to come.
        awaited = self.live and isinstance(selection.end, float) and not selection.fps
        self._deadline = selection.end if awaited else None
        bounds = replace(selection, end=None) if awaited else selection
        first, stop = selected(timeline, bounds)
        self.first_index, self._stop = first, stop
        self.fps = selection.fps or timeline.fps or DEFAULT_FPS
        if clip.count is not None and first >= clip.count:
            raise self._past_the_end()
        self._first_stored = timeline.stored_from(first)
        clip.begin_at(self._first_stored)
        self.dtype, self.white, self.natural_format = clip.dtype, clip.white, clip.natural_format
        self.height, self.width = _scaled_size(clip, selection.scale)
        self.playback = Playback(timeline, selection, self.fps, first)
        self.estimate = stop and stop - first
        if timeline.estimate is not None:
            self.estimate = len(range(timeline.estimate)[first:stop]) or None
        # Frames that prove to be absent make the selection end sooner among the stored ones.
        last = stop and self._first_stored + stop - first
        self._known = KnownLoss(clip, loss, last, warnings.damage)
        self.held_bytes = self._known.held_bytes
        for note in self._known.notes:
            warnings.note(note)
        self._found = FoundLoss(timeline, self._known, loss, first, stop, warnings.note)
        grey = clip.channels == 1 or selection.gray or not (self.live or self._shows_colour())
        self.channels = 1 if grey else 3
        self.input_shape = (*clip.size, clip.channels)

    @cached_property
    def defects(self) -> np.ndarray | None:
        """What --find-defects finds, (H, W) at the input's own size. The first use searches."""
        if not self._loss.find_defects:
            return None
        span = 0 if self.live else min(self.estimate or _DEFECT_SPAN, _DEFECT_SPAN)
        with closing(self._observed(max(1, span // defects.SAMPLE))) as frames:
            return defects.find_defects(islice(frames, 2 * defects.SAMPLE), self.input_shape)

    @cached_property
    def repairs_blocks(self) -> bool:
        """Whether the plan must allow for concealed blocks. Only --find-loss looks ahead."""
        return bool(self._loss.find_loss) and not self.live and self._found.concealed.search()

    def limit_repair(self, spare_bytes: int) -> None:
        """Concealed blocks that no plan has allowed for are repaired only within this memory."""
        if not self.repairs_blocks:
            self._found.concealed.spare_bytes = spare_bytes

    @property
    def is_repeatable(self) -> bool:
        """Whether these frames can be read again: not from a pipe, or a file that was replaced."""
        return not self.live and all(
            video.recording.is_unchanged for video in videos_of(self._clip)
        )

    @property
    def value_met(self) -> bool:
        """Whether a frame so far has held --missing-value."""
        return self._known.value_met

    @property
    def _size(self) -> tuple[int, int]:
        return self.height, self.width

    def stream(self, skip: int = 0) -> Generator[SourceFrame, None, None]:
        """The selected frames after the first `skip`. Close it if it is left unfinished."""
        may_hint = not self._loss.is_marked
        index, faulty = None, self.defects
        with closing(self._found.frames(self.first_index + skip)) as frames:
            for one in frames:
                index = one.index
                if self._deadline and self.playback.seconds(index) >= self._deadline - CLOCK_SLACK:
                    if index == self.first_index:
                        raise nothing_selected(self.path, index)
                    break
                if faulty is not None:
                    one = one.losing(faulty)
                if may_hint and (index - self.first_index) % _HINT_STEP == 0:
                    may_hint = not self._hint_at_zeros(one.frame, one.missing)
                yield self._sample(one)
        if index is None and not skip:
            raise self._past_the_end()

    def forgo_sound(self) -> None:
        """Call this before a pipe is streamed, and none of it is kept for the sake of its sound."""
        if isinstance(self._clip, PipedClip):
            self._clip.spool.forget()

    def drawn(self, most: int | None) -> Generator[tuple[np.ndarray, np.ndarray], None, None]:
        """(frame, missing) pairs spread over the whole selection: `most` at most, by `estimate`.

        The input is read once more. Frames come as they are stored, with no loss repaired.
        """
        faulty, step = self.defects, stride(self.estimate, most) if most else 1
        with closing(self._stored(step)) as frames:
            for one in frames:
                sample = self._sample(one if faulty is None else one.losing(faulty))
                yield sample.frame, sample.missing

    def _stored(self, step: int) -> Generator[SourceFrame, None, None]:
        """Every `step`th selected frame that the input stores, with its place for an index."""
        with closing(self._known.frames(self._first_stored, step)) as frames:
            for one in frames:
                place = self._timeline.place_of(one.index)
                if self._stop is None or place < self._stop:
                    yield replace(one, index=place)

    def sample(
        self, most: int, hidden: np.ndarray | None = None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The `Sampler` of an input that can be read again."""
        moves = self._known.can_change or (self._loss.ratio and self._loss.pattern != "dead")
        if hidden is not None and not moves:
            return []
        try:
            with closing(self.drawn(most if hidden is None else None)) as pairs:
                return evenly(pairs, most) if hidden is None else revealing(pairs, hidden, most)
        except InputError:  # Bad input further on is for the run to meet in its turn.
            return []

    def loss_at(self, index: int) -> str | None:
        """What a frame that was streamed was found to have lost: one of `LOSS_KINDS`."""
        return self._found.kinds.get(index)

    def _sample(self, one: SourceFrame) -> SourceFrame:
        """At the size and in the colours of the stream, with the simulated loss."""
        if one.frame.shape != (*self._size, self.channels):
            frame = to_grey(one.frame) if self.channels == 1 else one.frame
            one = SourceFrame(one.index, *resize_observed(frame, one.missing, self._size))
        if not self._loss.ratio:
            return one
        lost = self._simulate(one.index)
        return replace(one.losing(lost), simulated=lost & ~one.missing)

    def _simulate(self, index: int) -> np.ndarray:
        loss = self._loss
        return simulate_loss(cast(Pattern, loss.pattern), loss.ratio, loss.seed, index, self._size)

    def _observed(self, step: int) -> Generator[tuple[np.ndarray, np.ndarray], None, None]:
        """Frames at the input's size, with the simulated loss counted in."""
        with closing(self._stored(step)) as frames:
            for one in frames:
                if self._loss.ratio:
                    one = one.losing(resize_region(self._simulate(one.index), self._clip.size))
                yield one.frame, one.missing

    def _shows_colour(self) -> bool:
        """Stops at the first colour. Only the end of the clip proves that there is none."""
        with closing(self._known.frames(self._first_stored)) as frames:
            return any(has_colour(one.frame, one.missing) for one in frames)

    def _hint_at_zeros(self, frame: np.ndarray, missing: np.ndarray) -> bool:
        share = blanked_share(frame, missing)
        if share:
            self._warnings.note(
                f"{share:.0%} of the pixels in a frame of {self.path} are exactly 0, right beside "
                "bright ones. If they are lost, add --missing-value 0."
            )
        return bool(share)

    def _past_the_end(self) -> InputError:
        count = self._clip.count_frames(self._warnings.damage) + self._timeline.absent
        return InputError(
            f"{self.path} has {count} frames, so none is left from frame {self.first_index} on: "
            "give an earlier --start."
        )

    def read_picture(self, path: str | Path) -> np.ndarray:
        """A picture of the scene, (H, W, C), with the size, channels and units of the frames."""
        still = self._open_still(path)
        if (still.dtype == np.uint8) != (self.dtype == np.uint8):
            raise InputError(
                f"{still.path} holds {still.dtype} values but {self.path} holds {self.dtype}: "
                "give a picture of the input's depth."
            )
        (picture,) = still.frames(0, 1, self._warnings.damage)
        if picture is None or not np.isfinite(picture).all():
            raise InputError(f"{still.path} has pixels with no value: give a whole picture.")
        if picture.shape[2] < self.channels:
            raise InputError(
                f"{still.path} is grey but {self.path} is in colour: give a colour picture, "
                "or add --gray."
            )
        picture = to_grey(picture) if self.channels == 1 else picture
        return resize_observed(picture, np.zeros(still.size, bool), self._size)[0]

    def read_region(self, path: str | Path) -> np.ndarray:
        """(H, W) at the size of the frames, true where the picture at `path` is white."""
        still = self._open_still(path)
        marks = MaskClip(still)
        for note in marks.notes:
            self._warnings.note(note)
        (region,) = marks.frames(0, 1, self._warnings.damage)
        if region is None or not region.any():
            raise InputError(f"{still.path} marks no pixel: paint the region of interest white.")
        return resize_region(region, self._size)

    def _open_still(self, path: str | Path) -> Clip:
        still = open_clip(path)
        if still.size not in (self._clip.size, self._size):
            raise InputError(
                f"{still.path} is {limits.size_text(still.size)} but {self.path} is "
                f"{limits.size_text(self._clip.size)}: give a picture of the input's size."
            )
        if (count := still.count_frames(self._warnings.damage)) != 1:
            raise InputError(f"{still.path} has {count} frames: give a single picture.")
        return still


def open_source(
    given: str | Path | Clip,
    selection: Selection,
    loss: Loss,
    *,
    strict: bool = False,
    warn: Callable[[str], None],
) -> Source:
    """Open a clip and check its masks.

    `warn` hears of damage, now or later from the thread that streams. With `strict`, damage
    raises InputError instead.
    """
    clip = given if isinstance(given, Clip) else open_clip(given, selection.channel)
    clip.find_time_axis()
    warnings = _Warnings(warn, strict)
    for problem in clip.damage:
        warnings.damage(problem)
    for note in clip.notes:
        warnings.note(note)
    codecs = (video.header.codec for video in videos_of(clip))
    silent = next((codec.upper() for codec in codecs if codec.startswith(SILENT)), None)
    if silent and (strict or loss.find_loss):
        warnings.note(
            f"{clip.path} is {silent}, whose decoder does not report a lost slice: if the "
            "recording lost packets, that damage is not found, and may differ from run to run."
        )
    return Source(clip, selection, loss, warnings)


def _scaled_size(clip: Clip, scale: float) -> tuple[int, int]:
    sides = [min(side * scale, 2 * limits.MAX_SIDE) for side in clip.size]
    height, width = (math.floor(side + 0.5) for side in sides)
    if min(height, width) < 1 or not limits.fits(height, width):
        raise InputError(
            f"--scale {scale:g} does not suit {clip.path}, which is {limits.size_text(clip.size)}: "
            f"frames must stay between one pixel and {limits.SIZE_LIMIT}."
        )
    return height, width
