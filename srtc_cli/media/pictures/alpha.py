"""Transparency, which frames drop and which masks may be drawn with."""

import numpy as np


def alpha_of(pixels: np.ndarray) -> np.ndarray:
    """(H, W, 1): the sample after the grey or RGB ones of (H, W, samples), or else opaque."""
    samples = pixels.shape[2]
    if samples in (1, 3):
        opaque = np.iinfo(pixels.dtype.name).max if pixels.dtype.kind in "ui" else 1
        return np.full((*pixels.shape[:2], 1), opaque, pixels.dtype)
    return pixels[..., 1:2] if samples == 2 else pixels[..., 3:4]
