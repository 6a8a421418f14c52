"""Local variances that lean on observed samples, and the weights that follow from them.

Variances vary slowly, so they are worked out on *halves*: sums over squares of 2 × 2 pixels, with
`PAD` zeros after each row and `PAD` rows of zeros round each frame.
"""

import math

import numpy as np

from srtc_cli.core.kernels.jit import kernel

# How much a filled-in sample counts beside an observed one. Guesses are smoother than the
# truth, so they should decide only where nothing near them was observed.
GUESS_TRUST = np.float32(0.05)
# Variance, in grey levels², added to each local one so that still, flat areas keep finite
# weights. It is about that of rounding to whole levels.
VARIANCE_FLOOR = 0.1
# The taps beside the middle one of a Gaussian with a radius of two pixels, and how far they reach.
_GAUSSIAN, PAD = (np.float32(0.607), np.float32(0.135)), 2
# A float32's bits, read as an integer, are its logarithm to base 2 with this scale and offset,
# but for a bulge between powers of two that a parabola of this height matches to 1%.
_BITS_SCALE, _BITS_OFFSET, _BULGE = np.float32(2**23), np.float32(127), np.float32(0.343)


def trust_in(missing: np.ndarray) -> np.ndarray:
    """1 for observed samples and `GUESS_TRUST` for the rest, as float32."""
    return 1 - (1 - GUESS_TRUST) * missing


def blank_halves(terms: int, shape: tuple[int, ...]) -> np.ndarray:
    """Zeros for the halves of so many (T, H, W) arrays."""
    count, height, width = shape
    rows, columns = (height + 1) // 2 + 2 * PAD, (width + 1) // 2 + PAD
    return np.zeros((terms, count, rows, columns), np.float32)


class Evidence:
    """Turns a term's squared values into its weights, counting each sample by its trust.

    Args:
        trust: Its halves, which are overwritten.
        rounds: How often the Gaussian is applied.
        across_frames: Whether the frames on either side count too, each by half.
    """

    def __init__(self, trust: np.ndarray, rounds: int = 1, *, across_frames: bool = False) -> None:
        self._trust, self._reach = trust, (rounds, across_frames)
        _pool(trust, *self._reach)

    def weights(
        self, squares: np.ndarray, gain: float, unit: float, power: float, out: np.ndarray
    ) -> None:
        """out = gain / (local mean of the squares / unit + floor)^power, to 2%.

        `squares` is the halves of trust · squares, and is overwritten. `out` is (T, H, W).
        """
        floor, shift = VARIANCE_FLOOR * unit, math.log2(gain * unit**power)
        _pool(squares, *self._reach)
        sums, trust = squares.reshape(-1), self._trust.reshape(-1)
        _raise(sums, trust, np.float32(floor), np.float32(-power), np.float32(shift))
        _enlarge(squares, out)


@kernel
def halve(plane: np.ndarray, width: int, out: np.ndarray) -> None:
    """Set one frame of halves from a flat plane."""
    height = plane.size // width
    lines = plane.reshape(height, width)
    for row in range((height + 1) // 2):
        upper, lower = 2 * row, min(2 * row + 1, height - 1)
        for x in range(width // 2):
            left = lines[upper, 2 * x] + lines[lower, 2 * x]
            out[PAD + row, x] = left + (lines[upper, 2 * x + 1] + lines[lower, 2 * x + 1])
        if width % 2:
            out[PAD + row, width // 2] = lines[upper, width - 1] + lines[lower, width - 1]


@kernel
def _pool(halves: np.ndarray, rounds: int, across_frames: bool) -> None:
    count, rows, columns = halves.shape
    frames, inner = halves.reshape(count, -1), (rows - 2 * PAD) * columns
    line = np.zeros(inner + 2 * PAD, np.float32)
    for t in range(count):
        plane = frames[t]
        for _ in range(rounds):
            five_taps(plane, columns, _GAUSSIAN, line[PAD : PAD + inner])
            five_taps(line, 1, _GAUSSIAN, plane[PAD * columns : PAD * columns + inner])
            halves[t, :, columns - PAD :] = 0
    if across_frames:
        before, onward = np.zeros_like(frames[0]), np.empty_like(frames[0])
        for t in range(count):
            plane, after = frames[t], frames[min(t + 1, count - 1)]
            present = np.float32(t + 1 < count)
            for i in range(plane.size):
                onward[i] = plane[i] + present * after[i]
            for i in range(plane.size):
                plane[i], before[i] = plane[i] + before[i] + onward[i], plane[i]


@kernel
def five_taps(
    values: np.ndarray, step: int, taps: tuple[np.float32, np.float32], out: np.ndarray
) -> None:
    """A symmetric filter over flat values `step` apart, whose middle tap is 1."""
    near, far = taps
    b, c, d, e = values[step:], values[2 * step :], values[3 * step :], values[4 * step :]
    for i in range(out.size):
        out[i] = c[i] + near * (b[i] + d[i]) + far * (values[i] + e[i])


@kernel
def _raise(
    sums: np.ndarray, trust: np.ndarray, floor: np.float32, power: np.float32, shift: np.float32
) -> None:
    """sums = 2^shift · (sums / trust + floor)^power. The library's power would not vectorise."""
    for i in range(sums.size):
        sums[i] = sums[i] / max(trust[i], np.float32(1e-12)) + floor
    bits, one = sums.view(np.int32), np.float32(1)
    for i in range(bits.size):
        log = np.float32(bits[i]) / _BITS_SCALE - _BITS_OFFSET
        part = log - np.floor(log)
        log = max(power * (log + _BULGE * part * (one - part)) + shift, one - _BITS_OFFSET)
        part = log - np.floor(log)
        bits[i] = np.int32((log - _BULGE * part * (one - part) + _BITS_OFFSET) * _BITS_SCALE)


@kernel
def _enlarge(halves: np.ndarray, out: np.ndarray) -> None:
    """Linear interpolation to full size."""
    count, height, width = out.shape
    rows, columns = (height + 1) // 2, (width + 1) // 2
    near, far = np.float32(0.75), np.float32(0.25)
    wide = np.empty((rows, 2 * columns), np.float32)
    for t in range(count):
        for row in range(rows):
            for x in range(columns - 1):
                left, right = halves[t, PAD + row, x], halves[t, PAD + row, x + 1]
                wide[row, 2 * x + 1] = near * left + far * right
                wide[row, 2 * x + 2] = far * left + near * right
            wide[row, 0], wide[row, -1] = halves[t, PAD + row, 0], halves[t, PAD + row, columns - 1]
        for y in range(height):
            own, other = y // 2, min(max(y // 2 + 2 * (y % 2) - 1, 0), rows - 1)
            for x in range(width):
                out[t, y, x] = near * wide[own, x] + far * wide[other, x]
