"""Light: a gain that is smooth in space, and each place's own response to it over time."""

from collections.abc import Callable

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.gain import FLARE, SATURATED

# Blocks along the side of a square frame. The gain is a median over five of them each way.
BLOCKS = 32
# Blocks over which a median keeps only the light of the whole scene.
BROAD = 15
# A block with less than this share of its cells clear takes after its neighbours.
LEAST_CLEAR = 0.3
# A way in which the light varies matters from this root mean square of log gain.
LEAST_SWING = 0.01
# One that has more than this share in a single frame would only copy that frame.
MOST_LEVERAGE = 0.25
# Ridge on a place's response: the swing and the number of frames that it takes to half believe it.
RESPONSE_RIDGE = 0.03**2 * 4
# What the plate weighs against a window's own frames. More lessens L's step where windows meet,
# but costs masks in fog and under changing light.
PLATE_FRAMES = 2.0
# Squared detail, in grey levels², that a region needs before its correlation is half believed.
ENOUGH_DETAIL = 500.0


def lit(planes: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """`planes` under a light of `gain`."""
    return planes * gain + FLARE * (gain - 1)


def blocks_over(shape: tuple[int, ...]) -> Grid:
    """The grid that light is measured on, over (h, w) cells."""
    return Grid((shape[0], shape[1]), max(2, round(np.sqrt(shape[0] * shape[1]) / BLOCKS)))


def block_gains(frame: np.ndarray, plate: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """(C + 1, h, w): each block's gain over its `clear` cells, and last their share of it."""
    blocks = blocks_over(clear.shape)
    found = np.empty((len(frame) + 1, *blocks.shape), np.float32)
    _block_gains(frame, plate, clear, blocks.side, found)
    return found


def light_field(measured: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Smooth (T, C, h, w) gains from each frame's `block_gains`, or `otherwise` if few are clear.

    A median keeps the edge of a cloud's shadow, and ignores small objects that are not yet known.
    """
    known = measured[:, -1:] >= LEAST_CLEAR
    down, across = (_nearness(count) for count in known.shape[2:])
    sums = down @ (known * np.concatenate([measured[:, :-1], known], axis=1)) @ across
    gains = np.where(known, measured[:, :-1], sums[:, :-1] / np.maximum(sums[:, -1:], 1e-30))
    apart = np.pad(gains, ((0, 0), (0, 0), (2, 2), (0, 0)), "edge")
    smooth = cv2.medianBlur(apart.reshape(-1, len(across)), 5).reshape(apart.shape)[:, :, 2:-2]
    return np.where(known.any(axis=(2, 3), keepdims=True), smooth, otherwise)


def broad_light(gains: np.ndarray) -> np.ndarray:
    """The part of (T, C, h, w) smooth gains that is too wide to be an object or its shade."""
    logs = np.log(gains)
    middle = np.median(logs, axis=(2, 3), keepdims=True)
    step = np.maximum(np.abs(logs - middle).max(axis=(2, 3), keepdims=True), 1e-6) / 127
    # OpenCV has a wide median only for bytes.
    planes = np.rint((logs - middle) / step + 127).astype(np.uint8).reshape(-1, *gains.shape[2:])
    wide = np.stack([cv2.medianBlur(plane, BROAD) for plane in planes]).reshape(gains.shape)
    return np.exp((wide - np.float32(127)) * step + middle)


def _nearness(count: int) -> np.ndarray:
    """What each place along an axis weighs in filling each other. The nearest far outweigh all."""
    places = np.arange(count, dtype=np.float32)
    return (1 + np.square(places - places[:, None])) ** -3


def relit(picture: np.ndarray, gain: np.ndarray, side: int) -> np.ndarray:
    """A (C, H, W) picture under a gain for each square of `side`. It saturates as a camera does."""
    out = np.empty((len(picture), 1, *picture.shape[1:]), np.float32)
    draw_lit(picture, gain, side, 0, 0, out, 0)
    return out[:, 0]


def detail_kept(
    one: np.ndarray, other: np.ndarray, usable: np.ndarray, sums: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The correlation of the detail of two (h, w) pictures, their light aside, in some regions.

    `sums` adds (3, h, w) maps up over each region.
    """
    products = np.zeros((3, *one.shape), np.float32)
    _detail_products(one, other, usable, products)
    shared, own, others = sums(products)
    return shared / (np.sqrt(own * others) + np.float32(ENOUGH_DETAIL))


def detail_by_block(frame: np.ndarray, plate: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """`detail_kept` for each block of (h, w) pictures, measured over squares of nine blocks.

    Only `observed` cells count, as a gap copies the detail of the plate.
    """
    blocks = blocks_over(observed.shape)
    wide = Grid(observed.shape, 3 * blocks.side)
    kept = detail_kept(frame, plate, observed, lambda maps: wide.side**2 * wide.means(maps))
    return Grid(blocks.shape, 3).smooth(kept)


def time_factors(gains: np.ndarray, most: int) -> np.ndarray:
    """(T, K): a constant, and up to `most` main ways in which (T, C, h, w) gains vary."""
    series = np.log(gains).reshape(len(gains), -1)
    series -= series.mean(axis=0)
    energies, factors = np.linalg.eigh((series @ series.T).astype(np.float64) / series.size)
    swings = np.sqrt(np.maximum(energies[::-1][:most], 0))
    factors = factors[:, ::-1][:, : len(swings)]
    kept = (swings > LEAST_SWING) & (np.square(factors).max(axis=0) < MOST_LEVERAGE)
    scaled = factors[:, kept] * swings[kept] * np.sqrt(len(gains))
    return np.column_stack([np.ones(len(gains)), scaled]).astype(np.float32)


def responses(
    residual: np.ndarray, weights: np.ndarray, factors: np.ndarray, plate_frames: float
) -> np.ndarray:
    """The part of `residual`, (T, C, h, w), that follows `factors`, by ridge regression.

    This is the low-rank step: when the sun comes out, each wall brightens by its own amount.
    `weights` is (T, h, w), and `residual` is overwritten.
    """
    count, rank = factors.shape
    residual *= weights[:, None]
    pulls = (factors.T @ residual.reshape(count, -1)).reshape(rank, residual.shape[1], -1)
    products = (factors[:, :, None] * factors[:, None]).reshape(count, -1)
    normal = (products.T @ weights.reshape(count, -1)).reshape(rank, rank, -1)
    normal[range(rank), range(rank)] += np.array([plate_frames, *[RESPONSE_RIDGE] * (rank - 1)])[
        :, None
    ]
    for pivot in range(rank):  # Gauss–Jordan elimination, on all cells at once.
        pulls[pivot] /= normal[pivot, pivot]
        normal[pivot] /= normal[pivot, pivot].copy()
        for row in set(range(rank)) - {pivot}:
            pulls[row] -= normal[row, pivot] * pulls[pivot]
            normal[row] -= normal[row, pivot] * normal[pivot]
    np.dot(factors, pulls.reshape(rank, -1), out=residual.reshape(count, -1))
    return residual


@kernel
def _block_gains(
    frame: np.ndarray, plate: np.ndarray, clear: np.ndarray, side: int, found: np.ndarray
) -> None:
    channels, height, width = frame.shape
    sums, usable = np.empty((2 * channels + 1, width), np.float32), np.empty(width, np.float32)
    totals, one = np.empty(len(sums), np.float32), np.float32(1)
    for row in range(found.shape[1]):
        sums.fill(0)
        rows = min(side, height - row * side)
        for y in range(row * side, row * side + rows):
            for x in range(width):
                usable[x] = clear[y, x] & (frame[channels // 2, y, x] < np.float32(SATURATED))
                sums[2 * channels, x] += usable[x]
            for n in range(2 * channels):
                values = frame[n, y] if n < channels else plate[n - channels, y]
                for x in range(width):
                    sums[n, x] += usable[x] * values[x]
        for column in range(found.shape[2]):
            left, right = np.uint64(column * side), np.uint64(min(column * side + side, width))
            for n in range(len(sums)):
                total = np.float32(0)
                for x in range(left, right):
                    total += sums[n, x]
                totals[n] = total
            count = max(totals[2 * channels], one)
            for c in range(channels):
                shown, scene = totals[c] / count + FLARE, totals[channels + c] / count + FLARE
                found[c, row, column] = max(shown, one) / max(scene, one)
            found[channels, row, column] = totals[2 * channels] / (rows * np.int64(right - left))


@kernel
def _detail_products(
    one: np.ndarray, other: np.ndarray, usable: np.ndarray, products: np.ndarray
) -> None:
    """Add those of the steps from each cell to the right and down."""
    height, width = usable.shape
    own, others = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(height - 1):
        for axis in range(2):
            v, dx = np.uint64(y + axis), np.uint64(1 - axis)
            for x in range(np.uint64(width - 1)):
                both = np.float32(usable[y, x] & usable[v, x + dx])
                light = abs(one[y, x] + one[v, x + dx]) + FLARE + FLARE
                gain = light / (abs(other[y, x] + other[v, x + dx]) + FLARE + FLARE)
                own[x] = both * (one[v, x + dx] - one[y, x])
                others[x] = both * gain * (other[v, x + dx] - other[y, x])
            for x in range(width - 1):
                products[0, y, x] += own[x] * others[x]
                products[1, y, x] += own[x] * own[x]
                products[2, y, x] += others[x] * others[x]


@kernel
def draw_lit(
    picture: np.ndarray, gain: np.ndarray, side: int, top: int, left: int, out: np.ndarray, at: int
) -> None:
    """out[:, at] = the picture from (top, left) on, lit by the gain interpolated between cells."""
    channels, _, height, width = out.shape
    rows, columns = gain.shape[1:]
    nearer, share = np.empty(width, np.uint32), np.empty(width, np.float32)
    for x in range(width):
        place = min(max((left + x + 0.5) / side - 0.5, 0), columns - 1)
        nearer[x] = max(min(int(place), columns - 2), 0)
        share[x] = place - nearer[x]
    beside = np.uint32(columns > 1)
    lines = np.empty((2, width), np.float32)
    for c in range(channels):
        held = -2
        for y in range(height):
            place = min(max((top + y + 0.5) / side - 0.5, 0), rows - 1)
            row = int(place)
            for line in range(row + 1 if row == held + 1 else row, row + 2 if row != held else 0):
                cells, wide = gain[c, min(line, rows - 1)], lines[line % 2]
                for x in range(width):
                    first = cells[nearer[x]]
                    wide[x] = first + share[x] * (cells[nearer[x] + beside] - first)
            held, lower = row, np.float32(place - row)
            above, below = lines[row % 2], lines[(row + 1) % 2]
            scene, result = picture[c, top + y, left:], out[c, at, y]
            for x in range(width):
                light = above[x] + lower * (below[x] - above[x])
                result[x] = min((scene[x] + FLARE) * light - FLARE, np.float32(WHITE))
