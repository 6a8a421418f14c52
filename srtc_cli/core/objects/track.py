"""What is remembered of one object: its look, its extent and its motion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from srtc_cli.core.objects.look import Look
from srtc_cli.core.objects.regions import Box, Region

# The least weight of a new step in the velocity. Lower is steadier, and slower to turn.
VELOCITY_GAIN = 0.3
# The share of the way that the extent shrinks towards what shows, in a frame.
SHRINK = 0.06
# The most that a known velocity is doubted in a frame: pixels, and a share of the object's length.
LEAST_SWERVE, SWERVE = 1.0, 0.1
# Two objects move as one if their velocities differ by under any of these: pixels a frame, a share
# of the greater length, or a share of the greater speed.
LEAST_DRIFT, DRIFT, SPEED_DRIFT = 0.5, 0.03, 0.3

_INWARD = np.array([1.0, 1.0, -1.0, -1.0])


@dataclass(eq=False)
class Tracklet:
    """Positions are (x, y) in pixels, and times are in frames.

    Attributes:
        look: The object when it was last in clear view.
        corner: Where the top left of `look` is now.
        extent: The box of the whole object, with the parts that have lately gone out of sight.
        whole: The size of `extent` when the object was last in one piece.
        id: 0 while it may be only a fragment.
        age: Frames in which it was found.
        weight: Its area, summed over those frames.
        credit: How long it may yet ride along with another: see `fragments`.
        missed, hidden: Frames since it was last found, and since it last showed among others.
    """

    look: Look
    corner: np.ndarray
    extent: np.ndarray
    whole: np.ndarray
    velocity: np.ndarray
    id: int = 0
    age: int = 0
    weight: int = 0
    credit: int = 0
    missed: int = 0
    hidden: int = 0

    @classmethod
    def start(cls, region: Region, frame: np.ndarray) -> "Tracklet":
        box = np.array(region.box, float)
        return cls(Look.of(region, frame), box[:2], box, box[2:] - box[:2], np.zeros(2))

    @property
    def region(self) -> Region:
        """Its shape, where the object is thought to be."""
        x, y = self.corner.tolist()
        return Region(round(x), round(y), self.look.shape, self.look.area)

    @property
    def size(self) -> np.ndarray:
        return self.extent[2:] - self.extent[:2]

    def move(self, step: np.ndarray) -> None:
        self.corner = self.corner + step
        self.extent = self.extent + np.concatenate([step, step])

    def observe(self, region: Region, frame: np.ndarray) -> None:
        """Correct the predicted motion by `region`, and take on its look."""
        self.hidden = 0
        box = np.array(region.box, float)
        kept = np.where(self._blocked_sides(box), 1, 1 - SHRINK)
        if not self.missed:
            error = np.array([self._error(region.box, axis, frame) for axis in (0, 1)])
            self.steer(error)
            self.move(error)
        unseen = np.maximum(_INWARD * (box - self.extent), 0)
        if self.missed:  # It may be far from where it was expected, but is no larger for that.
            unseen = np.minimum(unseen, np.tile(np.maximum(self.size - box[2:] + box[:2], 0), 2))
        self.extent = box - _INWARD * unseen * kept
        self.take_look(region, frame)

    def steer(self, error: np.ndarray) -> None:
        if self.age > 2:
            most = LEAST_SWERVE + SWERVE * math.sqrt(self.look.area)
            error = error * (most / max(most, math.hypot(*error.tolist())))
        self.velocity = self.velocity + max(VELOCITY_GAIN, 1 / self.age) * error

    def take_look(self, region: Region, frame: np.ndarray) -> None:
        self.look = Look.of(region, frame)
        self.corner = np.array(region.box[:2], float)

    def forget_extent(self) -> None:
        """Take what shows for the whole object."""
        self.extent = np.concatenate([self.corner, self.corner + self.look.shape.shape[::-1]])
        self.whole = self.size

    def _blocked_sides(self, box: np.ndarray) -> np.ndarray:
        """Which sides of `box` lead the way and yet stand still: the object goes behind them."""
        before = self.corner - self.velocity
        steps = box - np.concatenate([before, before + self.look.shape.shape[::-1]])
        speeds = -_INWARD * np.concatenate([self.velocity, self.velocity])
        return (speeds >= LEAST_DRIFT) & (np.abs(steps) < speeds / 2)

    def _error(self, box: Box, axis: int, frame: np.ndarray) -> float:
        """How far the object is from its prediction: the shift that opposite sides agree on.

        A side that sticks at an obstacle, or a limb that swings, thus leaves the velocity alone.
        """
        start, stop, length = box[axis], box[axis + 2], self.look.shape.shape[1 - axis]
        expected = self.corner.item(axis)
        before = expected - self.velocity.item(axis)
        shifts = []
        if min(start, before) > 0.5:  # The picture's border is no side of the object.
            shifts.append(start - expected)
        if max(stop, before + length) < frame.shape[1 - axis] - 0.5:
            shifts.append(stop - expected - length)
        return min(max(0.0, min(shifts)), max(shifts)) if shifts else 0.0

    def to_json(self) -> dict[str, Any]:
        numbers = (field.name for field in fields(self) if field.name != "look")
        plain = {name: np.asarray(getattr(self, name)).tolist() for name in numbers}
        return plain | {"look": self.look.to_json()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tracklet":
        arrays = {name: np.array(one) for name, one in stored.items() if isinstance(one, list)}
        values: dict[str, Any] = stored | arrays | {"look": Look.from_json(stored["look"])}
        return cls(**values)


def move_as_one(tracks: Sequence[Tracklet]) -> np.ndarray:
    """(N, N) bool: which pairs have nearly the same velocity."""
    velocities = np.array([track.velocity for track in tracks])
    lengths = np.sqrt([track.look.shape.size for track in tracks])
    allowed = np.maximum(DRIFT * lengths, SPEED_DRIFT * np.linalg.norm(velocities, axis=1))
    drift = np.linalg.norm(velocities[:, None] - velocities, axis=2)
    return drift < np.maximum(np.maximum.outer(allowed, allowed), LEAST_DRIFT)
