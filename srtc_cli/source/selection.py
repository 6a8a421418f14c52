"""Which frames a job takes, and which of their pixels are missing. Cheap to import."""

import math
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from srtc_cli.errors import SettingError, require, within

# The input that stands for standard input. Every other is an absolute path.
STDIN = Path("-")
PATTERNS = ("random", "blocks", "lines", "dead", "frames")
# Frames a second that a video file can state: from one in a day to a high-speed camera's.
_RATES = (1e-5, 1e6)


@dataclass(frozen=True)
class Selection:
    """The part of a clip to use, and its form.

    Attributes:
        start: The first frame: an int is its index, a float is a time in seconds.
        end: The first frame that is left out, likewise. None goes on to the last.
        frames: How many to take at most. None takes the rest.
        scale: Factor on the width and the height.
        gray: Whether to turn colour into grey.
        fps: The rate to assume and to write, instead of the file's. No frame is dropped.
        channel: The one channel to take from a stack or an array, from 0.
    """

    start: int | float = 0
    frames: int | None = None
    scale: float = 1.0
    gray: bool = False
    fps: float | None = None
    end: int | float | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        require(within(self.start, 0), "start", self.start, "an index or a time from 0 up")
        if self.end is not None:
            least = (
                self.start if isinstance(self.start, float) == isinstance(self.end, float) else 0
            )
            valid = within(self.end, 0) and self.end > least
            require(valid, "end", self.end, "an index or a time after the start")
        if self.frames is not None:
            valid = within(self.frames, 1, kind=Integral)
            require(valid, "frames", self.frames, "a whole number from 1 up")
        require(within(self.scale, 0) and self.scale > 0, "scale", self.scale, "a number above 0")
        if self.channel is not None:
            valid = within(self.channel, 0, kind=Integral)
            require(valid, "channel", self.channel, "a whole number from 0 up")
        if self.fps is not None:
            valid = within(self.fps, *_RATES)
            require(valid, "fps", self.fps, f"a rate from {_RATES[0]:g} to below {_RATES[1]:g}")


@dataclass(frozen=True)
class Rectangle:
    """A part of the frame, in the input's own pixels."""

    left: int
    top: int
    width: int
    height: int

    def __str__(self) -> str:
        return f"{self.left},{self.top},{self.width},{self.height}"


@dataclass(frozen=True)
class Loss:
    """Which pixels are missing, beside NaN and unreadable frames: the union of all that is set.

    Attributes:
        ratio: Share of pixels to lose by simulation, in the manner of `pattern`.
        missing_mask: Rectangles, and pictures or clips that are white where pixels are missing.
        observed_mask: A picture or a clip that is white where they are known.
        grow_missing: Pixels by which what the masks and the value mark is widened.
        missing_value: A pixel with this value in every channel is missing.
        find_defects: Whether to look for stuck, hot and dead pixels.
        find_loss: None repairs the loss that the file proves, True also what is only likely, and
            False neither.
    """

    ratio: float = 0.0
    seed: int = 0
    pattern: str = "random"
    missing_mask: tuple[str | Rectangle, ...] = ()
    observed_mask: str | None = None
    missing_value: float | None = None
    find_defects: bool = False
    find_loss: bool | None = None
    grow_missing: int = 0

    def __post_init__(self) -> None:
        if self.ratio is None:
            object.__setattr__(self, "ratio", 0.0)
        require(within(self.ratio, 0, 1), "missing", self.ratio, "a ratio from 0 to below 1")
        valid = within(self.seed, 0, kind=Integral)
        require(valid, "seed", self.seed, "a whole number from 0 up")
        require(self.pattern in PATTERNS, "pattern", self.pattern, f"one of {', '.join(PATTERNS)}")
        if self.missing_value is not None:
            valid = within(self.missing_value, -math.inf)
            require(valid, "missing_value", self.missing_value, "a finite number")
        given: Any = self.missing_mask or ()
        parts = given if isinstance(given, tuple | list) else [given]
        object.__setattr__(self, "missing_mask", tuple(map(_mask_part, parts)))
        if self.observed_mask is not None:
            object.__setattr__(self, "observed_mask", str(Path(self.observed_mask).absolute()))
        if self.grow_missing and not self.is_marked:
            raise SettingError(
                "--grow-missing widens what is marked: give --missing-mask, --observed-mask or "
                "--missing-value."
            )

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> "Loss":
        """The loss of the run whose record has these `settings`."""
        return cls(**{name: settings[name] for name in cls.__annotations__ if name in settings})

    @property
    def is_marked(self) -> bool:
        """Whether the user says which pixels are missing, by a mask or a value."""
        return bool(self.missing_mask or self.observed_mask or self.missing_value is not None)

    @property
    def mask_files(self) -> list[str]:
        return [part for part in (*self.missing_mask, self.observed_mask) if isinstance(part, str)]


def _mask_part(part: str | Path | Rectangle) -> str | Rectangle:
    """A record holds a rectangle as the text X,Y,W,H, and every path as an absolute one."""
    if isinstance(part, str) and part.count(",") == 3 and part.replace(",", "").isdecimal():
        return Rectangle(*map(int, part.split(",")))
    return part if isinstance(part, Rectangle) else str(Path(part).absolute())
