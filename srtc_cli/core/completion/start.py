"""What the completion step works out before it minimises anything."""

import cv2
import numpy as np

from srtc_cli.core.completion.weights import along_time, tall

# Pixels by which objects are widened, to take in their blurred rim and the masks' own error.
RIM = 4
# Side, in pixels, of the square within which an observed sample makes the spatial guess good.
NEAR = 5
# What a sample one frame away weighs against that whole square, observed: about one pixel of
# it, so that time takes over only inside holes. It falls threefold with each further frame.
TIME_WEIGHT = 0.03
TIME_TAPS = (3 * TIME_WEIGHT / 3.0 ** np.abs(np.arange(-6, 7))).astype(np.float32)


def first_guess(
    frames: np.ndarray, missing: np.ndarray, background: np.ndarray, foreground: np.ndarray
) -> np.ndarray:
    """X to start from: L + S near observed pixels, and the nearest frames deep inside holes."""
    observed = (~missing).astype(np.float32)
    gaps = 1 - observed
    near = cv2.blur(tall(observed), (NEAR, NEAR)).reshape(missing.shape)
    near += TIME_TAPS[0] / 10  # S is the last resort where no frame in reach has a sample.
    scale = gaps / (near + along_time(observed, TIME_TAPS))
    guess = np.empty(frames.shape, np.float32)
    for out, given, plate, pilot in zip(guess, frames, background, foreground, strict=True):
        residual = along_time((given - plate) * observed, TIME_TAPS)
        residual += near * pilot
        np.add(given * observed, plate * gaps + residual * scale, out=out)
    return guess


def widen(objects: np.ndarray) -> np.ndarray:
    """`objects` (T, H, W) with their rim."""
    square = np.ones((2 * RIM + 1, 2 * RIM + 1), np.uint8)
    wide = np.empty(objects.shape, bool)
    for frame, out in zip(objects, wide, strict=True):
        out[:] = cv2.dilate(frame.astype(np.uint8), square)
    return wide


def gap_support(missing: np.ndarray) -> float:
    """The share of observed pixels among those to the left of and above a missing one."""
    left = sum(np.count_nonzero(gaps[:, 1:] > gaps[:, :-1]) for gaps in missing)
    above = sum(np.count_nonzero(gaps[1:] > gaps[:-1]) for gaps in missing)
    return float((left + above) / (2 * np.count_nonzero(missing)))
