"""Learn how strongly a clip's objects stand out, so that far fainter clutter can be told apart."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.background.illumination import FLARE

# Share of what is known that is kept when more is learnt.
MEMORY = 0.8
# Cells of objects, over all frames, that it takes to half believe their contrast. So what is known
# fades when no objects come.
ENOUGH_CELLS = 200.0
# Every so many rows and columns are measured.
STEP = 2


@dataclass(frozen=True)
class Contrast:
    """`sums` holds |S| as a share of the light, summed over objects, and their cells' number."""

    sums: np.ndarray

    @classmethod
    def unknown(cls) -> "Contrast":
        return cls(np.zeros(2))

    @property
    def usual(self) -> float:
        return float(self.sums[0] / (self.sums[1] + ENOUGH_CELLS))

    def updated(
        self, background: np.ndarray, foreground: np.ndarray, support: np.ndarray
    ) -> "Contrast":
        """With the objects in the (T, h, w) `support` of (T, C, h, w) L and S."""
        times, rows, columns = np.nonzero(support[:, ::STEP, ::STEP])
        rows, columns = STEP * rows, STEP * columns
        scene, change = (np.abs(part[times, :, rows, columns]) for part in (background, foreground))
        share = change.sum() / max((scene + FLARE).sum(), 1)
        return Contrast(MEMORY * self.sums + STEP**2 * len(times) * np.array([share, 1]))
