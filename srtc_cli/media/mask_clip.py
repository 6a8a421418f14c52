"""Any clip or picture read as yes and no: which pixels are white."""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from srtc_cli.media.clip import Clip, OnDamage


def brightest(frame: np.ndarray) -> np.ndarray:
    """Each pixel's largest channel, (H, W), so that a mark of any colour counts."""
    if frame.shape[2] == 1:
        return frame[..., 0]
    return np.maximum(np.maximum(frame[..., 0], frame[..., 1]), frame[..., 2])


def white_level(clip: Clip) -> float:
    """The value above which a pixel of `clip` is white: half way up to the largest it holds.

    The whole clip decides. In one frame alone, a 1 could be a mark or compression noise.
    """
    top = np.iinfo(clip.dtype.name).max if clip.dtype.kind in "ui" else np.inf
    peak = 0.0
    with closing(clip.frames(0, None, lambda problem: None)) as frames:
        for frame in frames:
            if frame is not None:
                finite = np.isfinite(frame) if frame.dtype.kind == "f" else True
                peak = max(peak, float(frame.max(initial=0, where=finite)))
            if peak > top / 2:
                return top // 2
    return peak / 2


class MaskClip:
    """A mask on disk. NaN counts as white."""

    def __init__(self, clip: Clip) -> None:
        self.clip = clip
        self._level = white_level(clip)

    def frames(
        self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1
    ) -> Generator[np.ndarray | None, None, None]:
        """(H, W) bool for each frame, or None for one that cannot be read."""
        with closing(self.clip.frames(start, stop, on_damage, step)) as frames:
            for frame in frames:
                yield None if frame is None else ~(brightest(frame) <= self._level)
