"""A pixel that is NaN in some channels is missing for the solver, but keeps its other values."""

import numpy as np


def every_channel(flags: np.ndarray) -> np.ndarray:
    """`flags.all(axis=-1)`, which NumPy is slow at when that axis is short."""
    if flags.shape[-1] == 1:
        return flags[..., 0]
    return flags[..., 0] & flags[..., 1] & flags[..., 2]


def intact_values(finite: np.ndarray, marked: np.ndarray) -> np.ndarray | None:
    """(H, W, C), true on the values to put back into the recovered frame; None if there are none.

    `finite` is of the frame's values. A pixel that is `marked` as missing keeps none of them.
    """
    intact = finite & ~(every_channel(finite) | marked)[..., None]
    return intact if intact.any() else None
