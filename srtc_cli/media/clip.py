"""What every reader offers, whatever the file's form."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from srtc_cli.arrays import misplaced_time
from srtc_cli.errors import InputError
from srtc_cli.media.pictures.calibration import Calibration


class Layers(NamedTuple):
    """A frame (H, W, C) with what its file says of each pixel, (H, W), if it says anything.

    `kind` is how a video codes it: I, P or B. Only a pass with its own concealment tells.
    """

    frame: np.ndarray
    alpha: np.ndarray | None = None
    no_data: np.ndarray | None = None
    kind: str = "P"


class PixelForm(NamedTuple):
    """What must agree between the pictures of one clip."""

    size: tuple[int, ...]
    channels: int
    dtype: np.dtype

    def fits(self, other: "PixelForm") -> bool:
        """Grey pictures may stand among colour ones."""
        return (self.size, self.dtype) == (other.size, other.dtype)


Format = Literal["mp4", "png", "tiff", "npy"]
OnDamage = Callable[[str], None]
# None stands for a frame that has its place in the clip but cannot be read.
Frames = Generator[np.ndarray | None, None, None]
Layered = Generator[Layers | None, None, None]
Marked = Generator[tuple[np.ndarray | None, np.ndarray | None], None, None]
# Seconds between two stills that are believed. The tables count in microseconds.
_STEPS = 1e-6, 1e10


class UnreadableImage(InputError):
    """A picture's file is damaged. Among other frames that is a gap, not the end of the job."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged or is not a picture: give a PNG, JPEG, BMP or TIFF.")


class Clip(ABC):
    """A clip on disk. Opening it reads headers; it holds no file open between passes.

    Attributes:
        channels: 1 or 3, as stored. Three equal channels still count as three.
        fps: The file's own rate, if it has one.
        period: The usual seconds from one frame to the next, if the file has a clock.
        taken: When each frame of a folder or a stack was taken, in seconds, if it says so.
        first_steps: Seconds between the first frames of a video.
        white: The value of full brightness, if the format has a nominal range, as video does.
        count: The number of frames, if headers tell it.
        estimate: `count`, or else a guess that is good enough for a progress bar.
        natural_format: The one that gives the frames back most nearly as they came.
        live: Whether it is a pipe, which can be read to its end only once.
        held_bytes: The memory that it keeps, in a form that cannot be streamed.
        damage: Damage seen on opening.
        notes: Things that the user should know, and that are not damage.
    """

    height: int
    width: int
    channels: int
    dtype: np.dtype
    fps: float | None = None
    period: float | None = None
    taken: np.ndarray | None = None
    white: float | None = None
    count: int | None = None
    first_steps: np.ndarray = np.zeros(0)
    calibration = Calibration()
    natural_format: Format = "mp4"
    has_alpha = live = False
    held_bytes = 0

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damage: list[str] = []
        self.notes: list[str] = []

    @property
    def size(self) -> tuple[int, int]:
        return self.height, self.width

    @cached_property
    def estimate(self) -> int | None:
        return self.count

    @cached_property
    def known_length(self) -> int | None:
        """`count`, or what a pass that reached the end has counted."""
        return self.count

    @abstractmethod
    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        """Frames `start:stop:step`, each (H, W, C) in RGB order, with their transparency."""

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        with closing(self.layers(start, stop, on_damage, step)) as pictures:
            yield from (picture.frame if picture else None for picture in pictures)

    def marked_frames(
        self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1
    ) -> Marked:
        """Each frame with the pixels that its file marks as lost, (H, W), or with None."""
        with closing(self.layers(start, stop, on_damage, step)) as pictures:
            for picture in pictures:
                frame, alpha, lost = picture[:3] if picture else (None, None, None)
                if alpha is not None and not alpha.all() and (alpha.any() or self._uses_alpha):
                    lost = alpha == 0 if lost is None else lost | (alpha == 0)
                yield frame, lost

    @cached_property
    def _uses_alpha(self) -> bool:
        """Some programs leave alpha at 0 throughout, and mean nothing by it."""
        with closing(self.layers(0, None, lambda problem: None)) as pictures:
            return any(one.alpha is None or one.alpha.any() for one in pictures if one)

    def count_frames(self, on_damage: OnDamage) -> int:
        """The exact number of frames, even if that takes a pass over the file."""
        assert self.count is not None
        return self.count

    def set_times(self, times: Sequence[float] | np.ndarray) -> None:
        """Take these for the frames' times, if there is one for each and they rise."""
        steps = np.diff(times)
        if (
            len(times) == self.count
            and len(steps)
            and ((steps >= _STEPS[0]) & (steps <= _STEPS[1])).all()
        ):
            self.taken = np.asarray(times, float)
            self.period = float(f"{np.percentile(steps, 50, method='lower'):.6g}")
            self.fps = 1 / self.period

    def index_at(self, seconds: float, fps: float) -> int:
        """The first frame shown at or after `seconds`; `fps` serves where the file has no clock."""
        if self.taken is None:
            return index_at_rate(seconds, fps)
        return int(np.searchsorted(np.round(self.taken - self.taken[0], 6), seconds))

    def seconds(self, index: int) -> float | None:
        """When a frame shows, counted from the first; None where the file has no clock."""
        return None if self.taken is None else round(float(self.taken[index] - self.taken[0]), 6)

    def times(self, start: int, stop: int) -> np.ndarray:
        """When those frames of a video show, as far as it has them. Other clips give none."""
        return np.zeros(0)

    def as_mask(self) -> "Clip":
        """What to read where a mask is wanted. A file may hold a clip and its mask."""
        return self

    def find_time_axis(self) -> None:
        """For footage, whose values show which axis of an array is time. A mask's do not."""
        return

    def begin_at(self, index: int) -> None:
        """Take the size and type from this frame, in a form that lets them change on the way."""
        return

    def indices(self, start: int, stop: int | None, step: int) -> range:
        assert self.count is not None
        return range(self.count)[start:stop:step]


def is_time(clip: np.ndarray, axis: int, usual: int) -> bool:
    """Whether it looks like a fixed camera's clip with time on `axis`, and not on `usual`."""
    doubts = [misplaced_time(np.moveaxis(clip, at, 0), "") for at in (axis, usual)]
    return not doubts[0] and bool(doubts[1])


def index_at_rate(seconds: float, fps: float) -> int:
    return math.ceil(round(seconds * fps, 6))


def frame_dtype(path: Path, stored: np.dtype) -> np.dtype:
    """The type in which values stored as `stored` are delivered, all of them exactly."""
    if stored.kind == "b":
        return np.dtype(np.uint8)
    if stored.kind not in "uif" or stored.itemsize > 8:
        raise InputError(f"{path} holds {stored} values: store whole or real numbers instead.")
    if stored.kind == "f" and stored.itemsize < 4:
        return np.dtype(np.float32)
    return np.dtype(stored.name)


def several_channels(path: Path, count: int) -> InputError:
    return InputError(f"{path} has {count} channels: take one, with --channel 0 to {count - 1}.")


def chosen_channels(path: Path, stored: int, channel: int | None) -> slice:
    """Which of a pixel's `stored` channels, alpha aside, make a frame."""
    if channel is None and stored not in (1, 3):
        raise several_channels(path, stored)
    if channel is not None and channel >= stored:
        raise InputError(f"{path} has no channel {channel}: it has {stored}, counted from 0.")
    return slice(0, stored) if channel is None else slice(channel, channel + 1)


def as_frame(path: Path, pixels: np.ndarray) -> np.ndarray:
    """(H, W, C) as a new frame: native byte order, and true as 255."""
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    return np.array(pixels, frame_dtype(path, pixels.dtype), order="C")


def as_layers(path: Path, pixels: np.ndarray, channel: int | None = None) -> Layers:
    """(H, W, samples) of grey or RGB, each with or without alpha."""
    colours = 1 if pixels.shape[2] < 3 else 3
    frame = as_frame(path, pixels[..., chosen_channels(path, colours, channel)])
    return Layers(frame, pixels[..., colours].copy() if pixels.shape[2] > colours else None)
