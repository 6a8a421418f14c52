"""A shape that is followed from frame to frame. Which object it is, is decided later."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from srtc_cli.core.objects.tracklets.appearance import describe
from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import Region, slices
from srtc_cli.core.objects.tracklets.specks import TrackEvidence
from srtc_cli.core.objects.tracklets.template import UNKNOWN, Template

# The least weight of a new step in the velocity.
VELOCITY_GAIN = 0.3
# The doubt of a predicted place, in pixels plus a share of the length.
LEAST_SPREAD, SPREAD = 0.7, 0.08
# A region shows the whole object from this share of its area up.
WHOLE = 0.8
# The share of the way to a larger area that a template goes: alone, and among others, where the
# gain may be theirs.
GROWTH, SHARED_GROWTH = 0.7, 0.03


@dataclass(eq=False)
class Tracklet:
    """Lengths are in pixels, and times in frames.

    Attributes:
        key: Its number. No two have the same.
        age, missed: Frames in which it was found, and since it last was.
        credit: Frames that it was apart from others, less those that it rode along with one.
        box: That of its pixels in the last frame, if it was alone.
        whole: Its width and height when it was last in one piece.
        cleft: Frames for which it has looked like two objects.
    """

    key: int
    template: Template
    velocity: Sequence[float] = (0.0, 0.0)
    age: int = 0
    missed: int = 0
    credit: int = 0
    box: Sequence[int] = ()
    whole: Sequence[float] = ()
    cleft: int = 0
    evidence: TrackEvidence = field(default_factory=TrackEvidence)

    @property
    def length(self) -> float:
        return math.sqrt(self.template.area)

    def predict(self) -> None:
        """Move on by a frame, to the place `expected`, whose standard deviation is `spread`."""
        template, length = self.template, self.length
        template.x, template.y = template.x + self.velocity[0], template.y + self.velocity[1]
        self.expected = template.x, template.y
        self.spread = math.hypot(LEAST_SPREAD + SPREAD * length, length / 4 / self.age)

    def coast(self) -> None:
        """It was not found, so it stays where it was predicted."""
        self.template.x, self.template.y = self.expected
        self.missed, self.box = self.missed + 1, ()

    def start(self, region: Region, picture: Picture) -> list[float]:
        """Take `region` for the whole object. Returns the view's look."""
        self.template, self.cleft = Template.around(region, picture), 0
        self.box, self.whole = region.box, region.pixels.shape[::-1]
        return self._learn(region, picture)

    def see_alone(self, region: Region, in_pieces: bool, picture: Picture) -> list[float]:
        """`region` is all its own."""
        template, ratio = self.template, region.area / self.template.area
        if ratio >= WHOLE:
            template.centre_on(region)
        if self.box and ratio < 1:
            template.x = self._past_obstacle(region, 0, template.x)
            template.y = self._past_obstacle(region, 1, template.y)
        self._steer(1.0 if ratio >= WHOLE else ratio)
        self.box = region.box
        if not in_pieces:
            (height, width), (left, top, right, bottom) = region.pixels.shape, template.bounds
            self.whole = max(width, right - left), max(height, bottom - top)
        if not template.suits(region):
            self.template = Template.around(region, picture)
        return self._learn(region, picture)

    def see_among(self, part: Region, shown: float, picture: Picture) -> None:
        """`part` is its share of a region, of which `shown` explains what no other does."""
        self._steer(shown)
        self.box = ()
        roles = np.where(picture.contested[slices(part.box)], np.uint8(UNKNOWN), part.pixels)
        self.template.learn(roles, part.box, picture, SHARED_GROWTH)

    def _learn(self, region: Region, picture: Picture) -> list[float]:
        bands = self.template.learn(region.pixels.view(np.uint8), region.box, picture, GROWTH)
        return describe(region, bands, self.template.error)

    def _past_obstacle(self, region: Region, axis: int, place: float) -> float:
        """`place`, unless one side has stuck at an obstacle while the other goes on as it did."""
        speed = self.velocity[axis]
        stuck, free = sorted((region.box[at] - self.box[at] for at in (axis, axis + 2)), key=abs)
        if not stuck and free * speed > 0 and abs(free - speed) <= self.spread:
            return self.expected[axis] + free - speed
        return place

    def _steer(self, trust: float) -> None:
        """Correct the velocity by how far the template now is from its prediction."""
        dx, dy = self.template.x - self.expected[0], self.template.y - self.expected[1]
        gain = trust * max(VELOCITY_GAIN, 1 / self.age) / (1 + self.missed)
        self.velocity = self.velocity[0] + gain * dx, self.velocity[1] + gain * dy
