"""Between clips as users hold them, (T, H, W, C), and the solver's planes, (C, T, H, W)."""

import cv2
import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.threads import parallel_map


def to_planes(frames: np.ndarray, missing: np.ndarray, levels: Levels) -> np.ndarray:
    """`frames` as float32 grey levels with 0 in the gaps. No value in a gap is ever used."""
    planes = np.empty((frames.shape[-1], *missing.shape), np.float32)

    def convert(time: int) -> None:
        for plane, values in zip(planes[:, time], np.moveaxis(frames[time], -1, 0), strict=True):
            if frames.dtype == np.uint8:
                plane[...] = values * ~missing[time]
            else:
                plane[...] = levels.to_grey(np.where(missing[time], levels.black, values))

    parallel_map(convert, range(len(frames)))
    return planes


def store_planes(planes: np.ndarray, levels: Levels, out: np.ndarray) -> None:
    """Write grey levels into `out`, (T, H, W, C) in the clip's own type."""

    def convert(time: int) -> None:
        if out.dtype == np.uint8:  # The same rounding and saturation, several times faster.
            channels = [cv2.addWeighted(p, 1, p, 0, 0, dtype=cv2.CV_8U) for p in planes[:, time]]
            out[time] = cv2.merge(channels).reshape(out.shape[1:])
        else:
            out[time] = levels.from_grey(np.moveaxis(planes[:, time], 0, -1), out.dtype)

    parallel_map(convert, range(len(out)))
