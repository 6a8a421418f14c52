"""The test of light against object: light scales the scene's detail, and an object hides it."""

import numpy as np

from srtc_cli.core.measure.gain import FLARE

# Squared detail, in grey levels², that a region needs before its correlation is half believed.
ENOUGH = 500.0


def detail_products(
    frame: np.ndarray, scene: np.ndarray, usable: np.ndarray, reach: int = 1, steepest: float = 0
) -> np.ndarray:
    """(3, h, w): the `frame`'s detail times the `scene`'s in the frame's light, and each's square.

    Detail is the step between `usable` cells of these (h, w) pictures, `reach` to the right and
    down. If there is a `steepest` step, only those within one surface count.
    """
    products = np.zeros((3, *frame.shape), np.float32)
    shown, known = np.abs(frame) + FLARE, np.abs(scene) + FLARE
    for here, there in (np.s_[:-reach], np.s_[reach:]), (np.s_[:, :-reach], np.s_[:, reach:]):
        own, other = shown[there] - shown[here], known[there] - known[here]
        counts = usable[here] & usable[there]
        if steepest:
            counts &= np.maximum(np.abs(own), np.abs(other)) < steepest
        own *= counts
        other *= counts * (shown[there] + shown[here]) / (known[there] + known[here])
        for total, product in zip(products, (own * other, own * own, other * other), strict=True):
            total[here] += product
    return products


def detail_kept(sums: np.ndarray) -> np.ndarray:
    """The correlation of the two pictures' detail, from sums of their `detail_products`."""
    shared, own, other = sums
    return np.asarray(shared / (np.sqrt(own * other) + np.float32(ENOUGH)))
