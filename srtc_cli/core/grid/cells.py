"""Statistics on a coarse grid of cells, which hold enough samples even when most are missing."""

import cv2
import numpy as np

# Side of a cell, in pixels.
CELL = 4


def cell_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of the grid over arrays whose last two axes are rows and columns."""
    return (*shape[:-2], -(-shape[-2] // CELL), -(-shape[-1] // CELL))


def cell_means(plane: np.ndarray) -> np.ndarray:
    """The mean of each cell of a float32 (H, W) plane, with zeros beyond its edges."""
    rows, columns = cell_shape(plane.shape)
    below, beside = rows * CELL - plane.shape[0], columns * CELL - plane.shape[1]
    if below or beside:
        plane = cv2.copyMakeBorder(plane, 0, below, 0, beside, cv2.BORDER_CONSTANT)
    return cv2.resize(plane, (columns, rows), interpolation=cv2.INTER_AREA)


def pooled(sums: np.ndarray, counts: np.ndarray, sigma: float) -> np.ndarray:
    """The mean of the samples round each cell, with Gaussian weights of `sigma` cells."""
    total = cv2.GaussianBlur(sums, (0, 0), sigma)
    return total / (cv2.GaussianBlur(counts, (0, 0), sigma) + np.float32(1e-6))


def spread(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A grid as an (H, W) picture."""
    return cells.repeat(CELL, axis=1).repeat(CELL, axis=0)[: shape[0], : shape[1]]


def grown(region: np.ndarray, radius: int) -> np.ndarray:
    """A boolean plane dilated by a square."""
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    return cv2.dilate(region.view(np.uint8), square).view(bool)
