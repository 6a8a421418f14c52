"""What is remembered of the empty scene from one window to the next."""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.cells import grown

# Frames after which something that has not moved joins the background: ten minutes at 30 a
# second. A waiting person stays foreground, and a parked car does not stay so for ever.
PATIENCE = 18_000
# The remembered scene is wrong when its edges round a change are this many times the new one's.
GHOST_RATIO = 1.25
# An outline whose steps are below this share of a visible change per pixel is a change of light.
SOFT_OUTLINE = 0.25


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
    difference = cv2.blur(np.abs(plate - scene.plate).max(axis=0), (3, 3))
    differs = (difference > visible + scene.noise).view(np.uint8)
    differs = cv2.morphologyEx(differs, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    count, labels = cv2.connectedComponents(grown(differs.view(bool), 2).view(np.uint8))
    outline = (labels > 0) & grown(differs == 0, 3)
    steps = _edges(plate - scene.plate)[outline]

    def along_outlines(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels[outline], steps * values, count)

    old, new = (along_outlines(_edges(picture)[outline]) for picture in (scene.plate, plate))
    soft = along_outlines(steps - SOFT_OUTLINE * visible) < 0
    overdue = np.bincount(labels.ravel(), np.sign(scene.hidden_for - PATIENCE).ravel(), count) > 0
    outdated = ((old > GHOST_RATIO * new) | soft | overdue)[labels]
    return (labels > 0) & ~outdated, (labels > 0) & outdated


def _edges(picture: np.ndarray) -> np.ndarray:
    """The size of the gradient in grey levels a pixel, in the channel where it is largest."""
    sizes = (np.hypot(cv2.Sobel(p, -1, 1, 0), cv2.Sobel(p, -1, 0, 1)) for p in picture)
    return np.max(list(sizes), axis=0) / 8
