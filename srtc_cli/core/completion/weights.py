"""Local means that lean on observed samples, and the weights that follow from them."""

import cv2
import numpy as np

# How much a filled-in sample counts beside an observed one. Guesses are smoother than the
# truth, so they should decide only where nothing near them was observed.
GUESS_TRUST = 0.05
# Variance, in grey levels², added to each local one so that still, flat areas keep finite
# weights. It is a few times that of rounding to whole levels.
VARIANCE_FLOOR = 0.3


def trust_in(missing: np.ndarray) -> np.ndarray:
    """1 for observed samples and `GUESS_TRUST` for the rest, as float32."""
    return 1 - np.float32(1 - GUESS_TRUST) * missing


def tall(clip: np.ndarray) -> np.ndarray:
    """A (T, H, W) array as one image with the frames stacked, for a single call to OpenCV."""
    return clip.reshape(-1, clip.shape[-1])


def blur(image: np.ndarray, radius: float) -> np.ndarray:
    """A Gaussian blur, cut off at twice its radius."""
    size = 2 * round(2 * radius) + 1
    return cv2.GaussianBlur(image, (size, size), radius)


def along_time(clip: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Each pixel's history filtered with `taps`, taking 0 beyond the ends."""
    series = clip.reshape(len(clip), -1)
    filtered = cv2.filter2D(series, -1, taps[:, None], borderType=cv2.BORDER_CONSTANT)
    return filtered.reshape(clip.shape)


def halved(clip: np.ndarray) -> np.ndarray:
    """The mean of each 2 × 2 square of a (T, H, W) array, with zeros beyond its edges."""
    count, height, width = clip.shape
    if height % 2 or width % 2:
        clip = np.pad(clip, ((0, 0), (0, height % 2), (0, width % 2)))
    small = cv2.resize(tall(clip), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return small.reshape(count, -1, small.shape[1])


class Evidence:
    """Turns a term's squared values into its weights, counting each sample by `trust`.

    Variances vary slowly, so they are worked out at half size.
    """

    def __init__(self, trust: np.ndarray, radius: float, *, across_frames: bool = False) -> None:
        self.trust = trust
        self._radius = radius
        self._across_frames = across_frames
        self._scale = 1 / self._pool(halved(trust))

    def weights(
        self, squares: np.ndarray, gain: float, unit: float, power: float, out: np.ndarray
    ) -> None:
        """out = gain / (local mean of the squares / unit + floor)^power.

        `squares` is `halved(trust · squares)`, and `out` is contiguous and like `trust`.
        """
        variance = self._pool(squares)
        variance *= self._scale
        variance += np.float32(VARIANCE_FLOOR * unit)
        small: np.ndarray = cv2.pow(variance, -power)
        small *= np.float32(gain * unit**power)
        count, height, width = out.shape
        if height % 2 or width % 2:
            full = cv2.resize(small, None, fx=2, fy=2).reshape(count, -1, 2 * small.shape[1])
            out[...] = full[:, :height, :width]
        else:
            cv2.resize(small, (width, count * height), tall(out))

    def _pool(self, halves: np.ndarray) -> np.ndarray:
        small = blur(tall(halves), self._radius / 2)
        if self._across_frames:
            small = tall(along_time(small.reshape(halves.shape), np.array([1, 2, 1], np.float32)))
        return small
