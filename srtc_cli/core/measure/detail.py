"""The test of light against object: light scales the scene's detail, and an object hides it."""

import numpy as np

from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.gain import FLARE

# Squared detail, in grey levels², that a region needs before its correlation is half believed.
ENOUGH = 500.0


def detail_products(
    frame: np.ndarray, scene: np.ndarray, usable: np.ndarray, reach: int = 1, steepest: float = 1e9
) -> np.ndarray:
    """(3, h, w): the `frame`'s detail times the `scene`'s in the frame's light, and each's square.

    Detail is the step between `usable` cells of these (h, w) pictures, `reach` to the right and
    down. A step that is not under `steepest` joins two surfaces, and does not count.
    """
    products = np.zeros((3, *frame.shape), np.float32)
    frame, scene = (np.require(one, np.float32, ["C", "W"]) for one in (frame, scene))
    counted = np.require(usable, None, ["C", "W"]).view(np.uint8)
    _add_products(frame, scene, counted, reach, np.float32(steepest), products)
    return products


def detail_kept(sums: np.ndarray) -> np.ndarray:
    """The correlation of the two pictures' detail, from sums of their `detail_products`."""
    shared, own, other = sums
    return np.asarray(shared / (np.sqrt(own * other) + np.float32(ENOUGH)))


@kernel
def _add_products(
    frame: np.ndarray,
    scene: np.ndarray,
    usable: np.ndarray,
    reach: int,
    steepest: np.float32,
    products: np.ndarray,
) -> None:
    height, width = frame.shape
    for turn in range(2 * height):
        y, down = turn // 2, turn % 2 * reach
        for x in range(np.uint64(max(width - reach + down, 0) * (y + down < height))):
            far = x + np.uint64(reach - down)
            shown, shown_far = abs(frame[y, x]) + FLARE, abs(frame[y + down, far]) + FLARE
            known, known_far = abs(scene[y, x]) + FLARE, abs(scene[y + down, far]) + FLARE
            own, other = shown_far - shown, known_far - known
            counts = usable[y, x] & usable[y + down, far] & (max(abs(own), abs(other)) < steepest)
            own *= np.float32(counts)
            other *= np.float32(counts) * (shown_far + shown) / (known_far + known)
            products[0, y, x] += own * other
            products[1, y, x] += own * own
            products[2, y, x] += other * other
