"""Between clips as users hold them, (T, H, W, C), and the solver's planes, (C, T, H, W)."""

import cv2
import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.kernels.threads import parallel_map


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


def frame_planes(frame: np.ndarray, missing: np.ndarray, levels: Levels) -> np.ndarray:
    """One frame as (C, H, W) grey levels: bytes as they are, and other types as float32.

    The gaps hold finite values that mean nothing.
    """
    if frame.dtype != np.uint8:
        frame = levels.to_grey(np.where(missing[..., None], levels.black, frame))
    if frame.shape[2] == 1:
        return np.require(frame[None, ..., 0], requirements=["C", "W"])
    planes = np.empty((frame.shape[2], *frame.shape[:2]), frame.dtype)
    cv2.split(np.ascontiguousarray(frame), list(planes))
    return planes


def store_frame(planes: np.ndarray, levels: Levels, out: np.ndarray) -> None:
    """Write (C, H, W) grey levels into `out`, (H, W, C) in the clip's own type."""
    if out.dtype == np.uint8:  # The same rounding and saturation, several times faster.
        channels = [cv2.addWeighted(p, 1, p, 0, 0, dtype=cv2.CV_8U) for p in planes]
        if len(channels) > 1 and out.flags.c_contiguous:
            cv2.merge(channels, out)
        else:
            out[...] = cv2.merge(channels).reshape(out.shape)
    else:
        out[...] = levels.from_grey(np.moveaxis(planes, 0, -1), out.dtype)


def store_planes(planes: np.ndarray, levels: Levels, out: np.ndarray) -> None:
    """Write (C, T, H, W) grey levels into `out`, (T, H, W, C) in the clip's own type."""
    parallel_map(lambda time: store_frame(planes[:, time], levels, out[time]), range(len(out)))
