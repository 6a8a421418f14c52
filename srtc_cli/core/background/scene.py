"""What is remembered of the empty scene from one window to the next."""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.levels import WHITE

# Frames after which something that has not moved joins the background: ten minutes at 30 a
# second. A waiting person stays foreground, and a parked car does not stay so for ever.
PATIENCE = 18_000
# The remembered scene is wrong when its edges round a change are this many times the new one's.
GHOST_RATIO = 1.25
# What stands still differs from the scene by this many visible changes on average. Creeping
# shadows and drifting exposure change less than that from one window to the next.
STANDING_CONTRAST = 2.5
# An outline whose step is below this share of a visible change is a change of light.
SOFT_OUTLINE = 0.8
# Width of the bands on either side of an outline that its step is measured between, in pixels.
BAND = 2


@dataclass(frozen=True)
class Scene:
    """The empty scene, in grey levels.

    Attributes:
        plate: (C, H, W) float32.
        noise: (H, W) float32, each pixel's standard deviation about the plate.
        hidden_for: (H, W) int32, frames for which something has covered each pixel.
    """

    plate: np.ndarray
    noise: np.ndarray
    hidden_for: np.ndarray

    @classmethod
    def of(cls, plate: np.ndarray) -> "Scene":
        """A scene without noise that nothing has covered yet."""
        size = plate.shape[1:]
        return cls(plate, np.zeros(size, np.float32), np.zeros(size, np.int32))

    def crop(self, rows: slice, columns: slice) -> "Scene":
        """A view of part of the scene."""
        parts = (self.plate, self.noise, self.hidden_for)
        return Scene(*(part[..., rows, columns] for part in parts))

    def copy_from(self, other: "Scene") -> None:
        """Overwrite this scene's arrays with another's."""
        for name, array in vars(self).items():
            array[...] = getattr(other, name)


def compare(scene: Scene, plate: np.ndarray, visible: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the remembered scene is covered, and where it is out of date, as (H, W) bool.

    `plate` is what one window alone takes for the background. Where the two differ, one of them
    holds an object, and it is the one that has edges along the outline of the difference.
    """
    old, new = np.minimum(scene.plate, WHITE), np.minimum(plate, WHITE)
    # Signed means, in which leaves that have come to rest a little apart cancel.
    difference = np.max([np.abs(cv2.blur(plane, (3, 3))) for plane in new - old], axis=0)
    differs = _solid(difference > visible + scene.noise)
    count, labels = cv2.connectedComponents(grown(differs, BAND).view(np.uint8))
    inside, outside = differs & grown(~differs, BAND + 1), (labels > 0) & ~differs

    def total(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        return np.bincount(labels[where], values, count)

    old_steps, new_steps = (_steps(picture, inside, outside) for picture in (old, new))
    old_edge, new_edge, own_edge = (
        total(np.abs(steps).max(axis=0), outside)
        for steps in (old_steps, new_steps, new_steps - old_steps)
    )
    ghost = old_edge > GHOST_RATIO * new_edge
    soft = own_edge < SOFT_OUTLINE * visible * np.bincount(labels[outside], minlength=count)
    excess = difference - STANDING_CONTRAST * visible - 2 * scene.noise
    faint = total(excess[differs], differs) < 0
    overdue = total(np.sign(scene.hidden_for[differs] - PATIENCE), differs) > 0
    outdated = (ghost | soft | faint | overdue)[labels]
    return (labels > 0) & ~outdated, (labels > 0) & outdated


def _solid(region: np.ndarray) -> np.ndarray:
    """`region` with its cracks closed and its holes filled."""
    closed = cv2.morphologyEx(region.view(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    contours, _ = cv2.findContours(closed, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(closed, contours, -1, 1, cv2.FILLED).view(bool)


def _steps(picture: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """At each pixel of `outside`, the mean nearby inside less the mean nearby outside, (C, N).

    Means along the outline leave an object's edge, and average the scene's texture away.
    """

    def nearby(band: np.ndarray) -> np.ndarray:
        side = (4 * BAND + 1,) * 2
        sums = np.stack([cv2.blur(plane * band, side)[outside] for plane in picture])
        return sums / np.maximum(cv2.blur(band.astype(np.float32), side)[outside], 1e-6)

    return nearby(inside) - nearby(outside)
