"""The Orientation tag, which TIFF and EXIF share."""

import numpy as np

ORIENTATION_TAG = 274
# For each value: the step along rows and along columns, after any transposition.
_STEPS = {2: (1, -1), 3: (-1, -1), 4: (-1, 1), 6: (1, -1), 7: (-1, -1), 8: (-1, 1)}


def transposes(orientation: int) -> bool:
    return orientation in (5, 6, 7, 8)


def upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """A view of the stored `pixels` as a viewer shows them."""
    rows, columns = _STEPS.get(orientation, (1, 1))
    return (pixels.swapaxes(0, 1) if transposes(orientation) else pixels)[::rows, ::columns]
