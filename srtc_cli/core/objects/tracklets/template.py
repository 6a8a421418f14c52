"""An object's shape and colours, averaged over its last frames on a small grid that moves with it.

The grid has as many cells whatever the object's size, so large objects cost no more than small.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import Box, Region

# Cells along a side of the grid, and how much wider than its object a new grid is.
SIDE, ROOM = 40, 1.3
MIDDLE = (SIDE - 1) / 2
# A cell is part of the shape from this occupancy up.
OCCUPIED = 0.3
# Shares of the way to a new view that a template goes: where the object has changed its shape,
# where it has only lost area (it may be behind something), and in colour.
RESHAPE, SHRINK, RECOLOUR = 0.5, 0.02, 0.2
# Horizontal bands whose mean colours describe an object.
BANDS = 3

# What a pixel is to a template that learns: no part of its object, a part, or no evidence.
OTHER, OWN, UNKNOWN = range(3)


@dataclass(eq=False)
class Template:
    """Lengths are in pixels.

    Attributes:
        cells: (SIDE, SIDE, 2 + C) float32: occupancy, the weight of the colour, and the colour.
        x, y, pitch: The grid's middle, and the side of a cell.
        area, offset, bounds: The shape's area, and its centroid and box about the grid's middle.
        error: The usual distance of a pixel's colour from its cell's, summed over the channels.
    """

    cells: np.ndarray
    x: float
    y: float
    pitch: float
    area: float = 0.0
    offset: Sequence[float] = (0.0, 0.0)
    bounds: Sequence[float] = (0.0, 0.0, 0.0, 0.0)
    error: float = 0.0

    @classmethod
    def around(cls, region: Region, picture: Picture) -> "Template":
        """An empty one, with room for `region`."""
        x, y = region.centroid
        pitch = max(1.0, 2 * ROOM * region.reach(x, y) / SIDE)
        return cls(np.zeros((SIDE, SIDE, 2 + picture.colours.shape[2]), np.float32), x, y, pitch)

    @property
    def centroid(self) -> tuple[float, float]:
        return self.x + self.offset[0], self.y + self.offset[1]

    @property
    def box(self) -> tuple[float, float, float, float]:
        left, top, right, bottom = self.bounds
        return self.x + left, self.y + top, self.x + right, self.y + bottom

    def centre_on(self, region: Region) -> None:
        self.x, self.y = region.centroid[0] - self.offset[0], region.centroid[1] - self.offset[1]

    def suits(self, region: Region) -> bool:
        """Whether the grid holds `region`, and its own shape spans a third of it at least."""
        half = self.pitch * SIDE / 2
        coarse = self.pitch > 1 and max(map(abs, self.bounds)) < half / 3
        return region.reach(self.x, self.y) <= half + self.pitch and not coarse

    def learn(self, roles: np.ndarray, box: Box, picture: Picture, growth: float) -> np.ndarray:
        """Blend in a view: `roles` says what each pixel of `box` is.

        `growth` is the share of the way to a larger area that it goes. Returns the sums of the
        view's colours in each band, and how many there are: (BANDS, C + 1).
        """
        bands = np.zeros((BANDS, picture.colours.shape[2] + 1))
        place, growth = (self.x, self.y, self.pitch), growth if self.area else 1.0
        seen = roles, box[0], box[1], picture.colours, picture.missing
        self.area, error, *shape = _blend(self.cells, place, *seen, growth, bands)
        self.offset, self.bounds = shape[:2], shape[2:]
        if error >= 0:
            self.error += (RECOLOUR if self.error else 1) * (error - self.error)
        return bands

    def shape_in(self, box: Box, stride: int) -> np.ndarray:
        """Its shape on a picture of every `stride`-th pixel of `box`."""
        left, top = self.x - box[0] - MIDDLE * self.pitch, self.y - box[1] - MIDDLE * self.pitch
        placing = np.array([[self.pitch, 0, left], [0, self.pitch, top]]) / stride
        size = -((box[0] - box[2]) // stride), -((box[1] - box[3]) // stride)
        return cv2.warpAffine(self.cells[..., 0], placing, size) >= 0.45


@kernel
def _blend(
    cells: np.ndarray,
    place: tuple[float, float, float],
    roles: np.ndarray,
    first_x: int,
    first_y: int,
    colours: np.ndarray,
    missing: np.ndarray,
    growth: float,
    bands: np.ndarray,
) -> tuple[float, ...]:
    """Returns the area, the colours' mean error or -1, the offset and the bounds."""
    middle_x, middle_y, pitch = place
    (height, width, channels), (rows, columns) = colours.shape, roles.shape
    change = np.empty((SIDE, SIDE), np.float32)
    gained = lost = error = compared = 0.0
    for row in range(SIDE):
        for column in range(SIDE):
            x = math.floor(middle_x + pitch * (column - MIDDLE) + 0.5)
            y = math.floor(middle_y + pitch * (row - MIDDLE) + 0.5)
            held, role = cells[row, column, 0], UNKNOWN
            if 0 <= x - first_x < columns and 0 <= y - first_y < rows:
                role = roles[y - first_y, x - first_x]
            elif 0 <= x < width and 0 <= y < height:
                role = OTHER
            step = change[row, column] = 0 if role == UNKNOWN else role - held
            gained, lost = gained + max(step, 0), lost - min(step, 0)
            if role == OWN and not missing[y, x]:
                known = cells[row, column, 1] > 0 and held >= OCCUPIED
                weight = cells[row, column, 1] = 1 + known * (1 - RECOLOUR) * cells[row, column, 1]
                band = (y - first_y) * BANDS // rows
                for channel in range(channels):
                    apart = colours[y, x, channel] - cells[row, column, 2 + channel]
                    cells[row, column, 2 + channel] += apart / weight
                    bands[band, channel] += colours[y, x, channel]
                    error += known * abs(apart)
                bands[band, channels] += 1
                compared += known
    # Area that is lost in one place and gained in another has only moved.
    moved = min(gained, lost)
    up = (RESHAPE * moved + growth * (gained - moved)) / max(gained, 1e-9)
    down = (RESHAPE * moved + SHRINK * (lost - moved)) / max(lost, 1e-9)
    mass = sum_x = sum_y = left = top = right = bottom = 0.0
    for row in range(SIDE):
        for column in range(SIDE):
            step = change[row, column]
            held = cells[row, column, 0] + step * (up if step > 0 else down)
            held = cells[row, column, 0] = held if held > 0.01 else 0
            dx, dy = pitch * (column - MIDDLE), pitch * (row - MIDDLE)
            mass, sum_x, sum_y = mass + held, sum_x + held * dx, sum_y + held * dy
            if held >= OCCUPIED:
                left, right = min(left, dx - pitch / 2), max(right, dx + pitch / 2)
                top, bottom = min(top, dy - pitch / 2), max(bottom, dy + pitch / 2)
    mass, error = max(mass, 1.0), error / compared if compared else -1.0
    return mass * pitch**2, error, sum_x / mass, sum_y / mass, left, top, right, bottom
