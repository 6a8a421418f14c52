"""Local variances that lean on observed samples, and the weights that follow from them.

Variances vary slowly, so they are worked out on cells. A clip's frames are filtered as one tall
picture, which is far quicker than one by one.
"""

import cv2
import numpy as np

# How much a filled-in sample counts beside an observed one. Guesses are smoother than the
# truth, so they should decide only where nothing near them was observed.
GUESS_TRUST = 0.09
# Variance, in grey levels², added to each local one so that still, flat areas keep finite
# weights. It is about that of rounding to whole levels.
VARIANCE_FLOOR = 0.1
# The side, in pixels, of the cells in which variances are worked out.
CELL = 4


def trust_in(missing: np.ndarray) -> np.ndarray:
    """1 for observed samples and `GUESS_TRUST` for the rest, as float32."""
    flags = stacked(missing.view(np.uint8))
    return cv2.addWeighted(flags, GUESS_TRUST - 1.0, flags, 0, 1, dtype=cv2.CV_32F).reshape(
        missing.shape
    )


class Evidence:
    """Turns a term's squared values into its weights, counting each sample by its trust.

    Args:
        trust: (T, H, W).
        radius: The deviation of the Gaussian window, in pixels.
        across_frames: Whether the frames on either side count too, each by half.
    """

    def __init__(
        self, trust: np.ndarray, radius: float = 2.3, *, across_frames: bool = False
    ) -> None:
        self._radius, self._across_frames = radius, across_frames
        self._trust = self._pooled(trust) + np.float32(1e-12)

    def weights(
        self, squares: np.ndarray, gain: float, unit: float, power: float, out: np.ndarray
    ) -> None:
        """out = gain / unit / (local mean of the squares / unit + floor)^power.

        Both are (T, H, W), and `squares` has been multiplied by the trust. It may be `out`.
        """
        scale = (gain / unit) ** (-1 / power)
        mean: np.ndarray = cv2.divide(self._pooled(squares), self._trust, scale=scale / unit)
        mean += np.float32(scale * VARIANCE_FLOOR)
        cv2.resize(cv2.pow(mean, -power), stacked(out).shape[::-1], stacked(out))

    def _pooled(self, clip: np.ndarray) -> np.ndarray:
        count, height, width = clip.shape
        small = stacked(clip)
        for _ in range(CELL.bit_length() - 1):  # OpenCV halves far sooner than it divides by four.
            height, width = (height + 1) // 2, (width + 1) // 2
            small = cv2.resize(small, (width, count * height), interpolation=cv2.INTER_AREA)
        radius = self._radius / CELL
        side = 2 * round(2 * radius) + 1
        small = cv2.GaussianBlur(small, (side, side), radius)
        if self._across_frames:
            small = cv2.GaussianBlur(small.reshape(count, -1), (1, 3), 0)
        return small.reshape(-1, width)


def stacked(clip: np.ndarray) -> np.ndarray:
    """The frames of (T, H, W), one below the other."""
    return clip.reshape(-1, clip.shape[2])
