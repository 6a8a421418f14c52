"""An input's frames at their own size, with the pixels that are known to be missing."""

from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import count, repeat
from pathlib import Path

import cv2
import numpy as np

from srtc_cli.core.loss.channels import every_channel, intact_values
from srtc_cli.errors import InputError
from srtc_cli.media.clip import Clip, Marked, OnDamage
from srtc_cli.media.limits import size_text
from srtc_cli.media.mask_clip import MaskClip
from srtc_cli.media.readers import open_clip
from srtc_cli.source.selection import Loss, Rectangle

Reader = Callable[[int, int | None, OnDamage, int], Marked]

# No measurement is this large. Such a value marks no data, and is seldom typed with all its digits,
# so it matches within this share.
_HUGE, _HUGE_TOLERANCE = 1e19, 0.02


@dataclass(frozen=True)
class SourceFrame:
    """One frame.

    Attributes:
        index: Its index in the input. From `Source`, absent frames count too.
        frame: (H, W, C), finite everywhere.
        missing: (H, W), true where the solver must not use the value in `frame`.
        simulated: The missing pixels whose true value is still in `frame`; None if no loss is
            simulated.
        intact: (H, W, C), true on the known channels of missing pixels, if there are any. The
            recovered frame gets them back from `frame`.
    """

    index: int
    frame: np.ndarray
    missing: np.ndarray
    simulated: np.ndarray | None = None
    intact: np.ndarray | None = None

    def losing(self, pixels: np.ndarray) -> "SourceFrame":
        intact = None if self.intact is None else self.intact & ~pixels[..., None]
        return replace(self, missing=self.missing | pixels, intact=intact)


class MaskFile:
    """--missing-mask or --observed-mask, checked against the clip whose frames it follows."""

    def __init__(
        self,
        path: str,
        white_is_missing: bool,
        grow: int,
        clip: Clip,
        stop: int | None,
        on_damage: OnDamage,
    ) -> None:
        self._mask, self._clip = open_clip(Path(path)), clip
        self._white_is_missing, self._on_damage = white_is_missing, on_damage
        self._grow, self.held_bytes = grow, self._mask.held_bytes
        if self._mask.size != clip.size:
            raise InputError(
                f"The mask {self._mask.path} is {size_text(self._mask.size)} but {clip.path} is "
                f"{size_text(clip.size)}: give a mask of the input's size."
            )
        for problem in self._mask.damage:
            on_damage(problem)
        self._length = self._mask.count_frames(on_damage)
        self.is_still = self._length == 1
        if not self.is_still and not clip.live:
            self._check_length(stop)
        self._marks = MaskClip(self._mask, marks_holes=white_is_missing)
        self.notes = self._mask.notes + self._marks.notes

    def _check_length(self, stop: int | None) -> None:
        """The mask has the clip's length, or at least covers the frames that were selected."""
        clip = self._clip
        covers = stop is not None and self._length >= stop
        if covers and self._length <= (clip.estimate or 0):
            return
        damage = list(clip.damage)
        length = clip.count_frames(damage.append)
        # A mask for the whole recording still fits what is left of a damaged one.
        if (self._length < length and not covers) or (self._length > length and not damage):
            raise self._wrong_length(length)

    def _wrong_length(self, length: int) -> InputError:
        return InputError(
            f"The mask {self._mask.path} has {self._length} frames but {self._clip.path} has "
            f"{length}: give one picture, or one for every frame of the input."
        )

    def missing(self, start: int, stop: int | None, step: int) -> Generator[np.ndarray, None, None]:
        """(H, W) for each of those frames. Asking for one past the mask's end is an error."""
        if self.is_still:
            yield from repeat(*map(self._missing, self._marks.frames(0, 1, self._on_damage)))
        with closing(self._marks.frames(start, stop, self._on_damage, step)) as frames:
            yield from map(self._missing, frames)
        raise self._wrong_length(self._clip.count_frames(self._on_damage))

    def _missing(self, white: np.ndarray | None) -> np.ndarray:
        if white is None:
            return np.ones(self._mask.size, bool)
        return _widened(white if self._white_is_missing else ~white, self._grow)


def _widened(marks: np.ndarray, pixels: int) -> np.ndarray:
    reach = 2 * min(pixels, max(marks.shape)) + 1
    for shape in ((1, reach), (reach, 1)) if pixels else ():
        marks = cv2.dilate(marks.view(np.uint8), np.ones(shape, np.uint8)).view(bool)
    return marks


def painted(parts: Iterable[object], flag: str, path: Path, size: tuple[int, int]) -> np.ndarray:
    """(H, W), true in those of a flag's `parts` that are rectangles, on the clip at `path`."""
    (height, width), marks = size, np.zeros(size, bool)
    for box in (part for part in parts if isinstance(part, Rectangle)):
        if box.left + box.width > width or box.top + box.height > height:
            raise InputError(
                f"{flag} {box} reaches outside {path}, which is {size_text(size)}: "
                f"keep X+W within {width} and Y+H within {height}."
            )
        marks[box.top : box.top + box.height, box.left : box.left + box.width] = True
    return marks


class KnownLoss:
    """The union of the masks, the missing value, NaN, the file's own marks and unreadable frames.

    Attributes:
        can_change: Whether a pixel that is missing in one frame may be observed in another.
        value_met: Whether any pass has met a pixel that holds the missing value.
    """

    def __init__(self, clip: Clip, loss: Loss, stop: int | None, on_damage: OnDamage) -> None:
        self._clip, self.stop, self._on_damage = clip, stop, on_damage
        self._trusts_marks = loss.find_loss is not False
        self._grow, self.value_met = loss.grow_missing, False
        self._value = None if loss.missing_value is None else _stored(loss.missing_value, clip)
        boxes = painted(loss.missing_mask, "--missing-mask", clip.path, clip.size)
        self._boxes = _widened(boxes, self._grow) if boxes.any() else None
        files = [(part, True) for part in loss.missing_mask] + [(loss.observed_mask, False)]
        self._masks = [
            MaskFile(path, white_is_missing, self._grow, clip, stop, on_damage)
            for path, white_is_missing in files
            if isinstance(path, str)
        ]
        # Arrays and pictures may hold NaN or no data.
        in_frames = self._value is not None or clip.has_alpha or clip.count is not None
        self.can_change = in_frames or not all(mask.is_still for mask in self._masks)
        self.held_bytes = clip.held_bytes + sum(mask.held_bytes for mask in self._masks)
        self.notes = [note for mask in self._masks for note in mask.notes]

    def frames(
        self, start: int, step: int = 1, read: Reader | None = None
    ) -> Generator[SourceFrame, None, None]:
        """From `start` on. `read` takes the place of the clip's `marked_frames`."""
        clip, span = self._clip, (start, self.stop)
        with ExitStack() as stack:
            frames = stack.enter_context(
                closing((read or clip.marked_frames)(*span, self._on_damage, step))
            )
            masks = [stack.enter_context(closing(one.missing(*span, step))) for one in self._masks]
            for index, (frame, lost) in zip(count(start, step), frames):
                missing, intact = np.full(clip.size, frame is None), None
                lost = lost if self._trusts_marks else None
                for marks in lost, self._boxes, self._by_value(frame), *map(next, masks):
                    if marks is not None:
                        missing |= marks
                if frame is None:
                    frame = np.zeros((*clip.size, clip.channels), clip.dtype)
                elif frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
                    frame, intact = np.where(finite, frame, 0), intact_values(finite, missing)
                    missing |= ~every_channel(finite)
                yield SourceFrame(index, frame, missing, intact=intact)

    def _by_value(self, frame: np.ndarray | None) -> np.ndarray | None:
        if self._value is None or frame is None:
            return None
        marks = every_channel(_holds(frame, self._value))
        self.value_met = self.value_met or bool(marks.any())
        return _widened(marks, self._grow)


def _holds(frame: np.ndarray, value: np.generic) -> np.ndarray:
    if frame.dtype.kind != "f":
        return np.asarray(frame == value)
    typed = value.item()
    with np.errstate(over="ignore"):
        if abs(typed) >= _HUGE:
            return np.asarray(np.abs(frame / value - 1) <= _HUGE_TOLERANCE)
        # Doubles often began as singles.
        return np.asarray((frame == value) | (frame == np.float32(typed)))


def _stored(value: float, clip: Clip) -> np.generic:
    """`value` in the clip's type, if a pixel can have it."""
    if clip.dtype.kind == "f":
        most = float(np.finfo(clip.dtype.name).max)
        return clip.dtype.type(min(max(value, -most), most))
    limits = np.iinfo(clip.dtype.name)
    if value != int(value) or not limits.min <= value <= limits.max:
        raise InputError(
            f"No pixel of {clip.path} can equal {value:g}: give --missing-value a whole number "
            f"from {limits.min} to {limits.max}."
        )
    return clip.dtype.type(value)
