"""One frame, as the tracker reads it."""

from collections.abc import Sequence

import cv2
import numpy as np

from srtc_cli.core.objects.tracklets.regions import Region, find_regions, slices, trimmed


class Picture:
    """Only the boxes of its regions are worked on, so an empty frame costs next to nothing.

    Attributes:
        frame, missing: (H, W, C) and (H, W). No choice depends on the value of a missing pixel.
        labels: (H, W), the number of each pixel's region, from 1; or 0.
        colours: `frame` as float32, which is known only in the regions' boxes.
        contested: (H, W), true once several objects claim a pixel.
    """

    def __init__(
        self, mask: np.ndarray, frame: np.ndarray, missing: np.ndarray, reported: np.ndarray | None
    ) -> None:
        self.regions, self._reported = find_regions(mask), reported
        self.frame, self.missing = np.atleast_3d(frame), np.require(missing, bool, ["C", "W", "E"])
        self.labels: np.ndarray = np.zeros(mask.shape, np.int16)
        self.colours: np.ndarray = np.empty(self.frame.shape, np.float32)
        self.contested = np.zeros(mask.shape, bool)
        with np.errstate(over="ignore"):
            for label, region in enumerate(self.regions, 1):
                box = slices(region.box)
                np.copyto(self.labels[box], label, where=region.pixels)
                self.colours[box] = self.frame[box]

    def cuts(self, box: Sequence[int]) -> bool:
        """Whether `box` meets the border."""
        (left, top, right, bottom), (height, width) = box, self.labels.shape
        return left == 0 or top == 0 or right == width or bottom == height

    def rows(self, part: Region) -> tuple[Sequence[float], Sequence[float] | None]:
        """The `row` and `reported` of a `TrackletView` with these pixels."""
        if self._reported is None:
            return self._row(part), None
        inside = trimmed(part.pixels & self._reported[slices(part.box)], part.left, part.top)
        return self._row(part), self._row(inside) if inside else ()

    def _row(self, part: Region) -> Sequence[float]:
        box = slices(part.box)
        own, values = part.pixels & ~self.contested[box], self.frame[box]
        if values.dtype.char not in "BHf":  # OpenCV lacks some of the other types.
            values = values.astype(float)
        means = cv2.mean(values, (own if own.any() else part.pixels).view(np.uint8))
        mean = float(f"{sum(means) / values.shape[2]:.7g}")
        (height, width), (x, y) = part.pixels.shape, part.centroid
        return part.left, part.top, width, height, part.area, round(x, 2), round(y, 2), mean
