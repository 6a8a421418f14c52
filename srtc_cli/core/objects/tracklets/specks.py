"""Tell objects from specks, on the evidence of their whole tracks.

An object keeps its area from frame to frame, and it either travels or has an outline all round it
in the picture. Noise, glints, fluttering things and the ghosts of what has left fail at one or the
other. Size only adds to what an outline proves, so a small object that travels needs none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import Region

# A frame counts for an object if its area has changed by less than this, in natural logarithm,
# and against it otherwise. The most frames that count.
STEADY, MOST_STEADY = 0.3, 16
# One unit of proof: a journey of these pixels plus this share of the object's length, or
# a perfect outline round this many pixels.
LEAST_WAY, WAY, OUTLINED_AREA = 5.0, 0.25, 40
# That share, from or to the picture's border, where a patch's sides say less of its motion.
BORDER_WAY = 1.0
# An outline proves nothing up to the first sharpness, on a scale from 0 (no edge) to 1.
SOFT, SHARP = 0.2, 0.5
# What a journey counts for if half of the sides are as soft as that, as a shade's are. It counts
# in full if most have the second.
EDGELESS = 0.2
# An object is sure once its steady frames times its units of proof reach this.
SURE = 16.0
# Both grow with time. What the clip's end cuts short is judged against an object that needs this
# many frames, if it has had that few at least.
USUAL_FRAMES, LEAST_FRAMES = 10, 3

# Pixels between those whose colours are compared: wider than a lens's blur.
_LAG = 3
# The outline is looked at from this many steady frames up, which few specks reach, and this share
# of its sums is kept from one frame to the next.
_WORTH_A_LOOK, _KEPT = 4, 0.8


@dataclass
class TrackEvidence:
    """What speaks for a tracklet being an object.

    Attributes:
        origin, area: Its box when it became steady, and its last area.
        outline: The summed steps of colour, then their counts: across each of its four sides, and
            on the ground beside it.
    """

    origin: Sequence[int] = ()
    area: int = 0
    steady: float = 0.0
    outline: Sequence[float] = (0.0,) * 10
    score: float = 0.0

    @property
    def sure(self) -> bool:
        return self.score >= SURE

    def is_promising(self, age: int) -> bool:
        """Whether it was well on the way to being sure, after so few frames."""
        return age >= LEAST_FRAMES and self.score >= SURE * min(1, age / USUAL_FRAMES) ** 2

    def add(self, region: Region, missed: int, picture: Picture) -> None:
        """`missed` is the number of frames before this one in which it was not found."""
        before, self.area = self.area, region.area
        if not before:
            self.origin = region.box
            return
        gain = max(-1, 1 - abs(math.log(region.area / before)) / STEADY) - missed
        if region.area > before and picture.cuts(region.box):  # It may be coming into view.
            gain = max(gain, 0)
        self.steady = min(max(0, self.steady + gain), MOST_STEADY)
        if not self.steady or gain <= -1:  # A change of shape shifts the box too.
            self.origin = region.box
        cut = picture.cuts(region.box) or picture.cuts(self.origin)
        way = LEAST_WAY + (BORDER_WAY if cut else WAY) * math.sqrt(region.area)
        proof = self._journey(region) / way
        if self.steady >= _WORTH_A_LOOK:
            steps = _steps(region, picture)
            self.outline = [_KEPT * old + new for old, new in zip(self.outline, steps, strict=True)]
            sides = self._sharpness()
            proof *= float(np.interp(median_low(sides), (SOFT, SHARP), (EDGELESS, 1)))
            # The weakest side counts, as a patch of light may end at edges of the scene on others.
            if not picture.cuts(region.box):
                proof += max(0, min(sides) - SOFT) * math.sqrt(region.area / OUTLINED_AREA)
        self.score = self.steady * proof

    def _journey(self, region: Region) -> float:
        """The shift that opposite sides agree on, so that growing is no travel."""
        left, top, right, bottom = (a - b for a, b in zip(region.box, self.origin, strict=True))
        return math.hypot(sorted((left, 0, right))[1], sorted((top, 0, bottom))[1])

    def _sharpness(self) -> list[float]:
        """Of each side that has been seen."""
        *pairs, (total, count) = zip(self.outline[:5], self.outline[5:], strict=True)
        sides, ground = [steps / seen for steps, seen in pairs if seen], total / (count or 1)
        return [(side - ground) / (side + ground or 1) for side in sides] or [1.0]


def _steps(region: Region, picture: Picture) -> list[float]:
    stride = 1 + math.isqrt(region.area) // 40
    margin, (left, top, right, bottom) = 2 * _LAG * stride, region.box
    rows = slice(max(0, top - margin), bottom + margin, stride)
    part = rows, slice(max(0, left - margin), right + margin, stride)
    seen, labels = ~picture.missing[part], picture.labels[part]
    colours = np.where(seen[..., None], picture.frame[part], 0).astype(float)
    label = picture.labels[top, left + region.pixels[0].argmax()]
    own, ground = seen & (labels == label), seen & (labels == 0)
    sides, grounds = [], []
    for a, b in ((np.s_[_LAG:], np.s_[:-_LAG]), (np.s_[:, _LAG:], np.s_[:, :-_LAG])):
        steps = np.abs(colours[a] - colours[b]).sum(axis=2)
        sides += [steps[own[a] & ground[b]], steps[own[b] & ground[a]]]
        grounds.append(steps[ground[a] & ground[b]])
    groups = [*sides, np.concatenate(grounds)]
    return [float(one.sum()) for one in groups] + [len(one) for one in groups]
