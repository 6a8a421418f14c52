"""The default's penalty on S, for one piece of a clip.

    R(S) = Σₖ Σₚ wₖ(p) · (hₖ∗S)²(p)  +  Σ links

Each stencil hₖ is a small difference. Its weight wₖ is high where that difference is small at the
start, so gaps are filled along edges, and from other frames where little changes.
"""

import numpy as np

from srtc_cli.core.tenpam.weighted.links import (
    Links,
    Tracking,
    add_link_diagonal,
    link_frames,
    link_product,
)
from srtc_cli.core.tenpam.weighted.pieces import LINE
from srtc_cli.core.tenpam.weighted.start import Support
from srtc_cli.core.tenpam.weighted.stencils import (
    CHANGE,
    STENCILS,
    stencil_diagonal,
    stencil_product,
)
from srtc_cli.core.tenpam.weighted.weights import Evidence, trust_in

# The gain that a voxel's links share, when the gaps are isolated pixels. It is divided by the
# support: a mismatch between two guesses holds both their errors, so it overstates the link's.
# The worse axis counts, as guesses that are flat along it overstate the stencils' weights.
LINK_GAIN = 1.7
# The share of their gain that the stencils in time keep beside links, which say the same better.
BESIDE_LINKS = 0.15
# A link costs ten stencils, so it must weigh this share of all the others at its voxel, times the
# support along the worse axis.
LEAST_SHARE = 0.3
# The least support that counts in these.
LEAST_SUPPORT = 0.12
# Root mean square change from frame to frame, in grey levels, from which a place counts as moving.
RESTLESS = 11.0


class Penalty:
    """R on one piece, with weights that are measured on `start` and then held fixed.

    Args:
        start: The first S, (C, T, H, W) with brightness first. All channels share the weights.
        missing: The voxels whose values are guesses.
        support: How well the gaps are surrounded by samples.
        tracking: How to link the voxels that are `moving` along their motion, if at all.

    Attributes:
        diagonal: (N,), that of R's matrix.
        vector: (N,), the x of `product`.
    """

    def __init__(
        self,
        start: np.ndarray,
        missing: np.ndarray,
        support: Support,
        tracking: Tracking | None = None,
        moving: np.ndarray | None = None,
    ) -> None:
        self._width = missing.shape[2]
        border = (self._width // LINE + 1) * LINE
        self._weights = _bordered(len(STENCILS), missing.size, border)
        self._terms = _bordered(4, missing[0].size, border)
        self._bordered = _bordered(1, missing.size, border)[0]
        self._terms[-1], self.vector = 0, self._bordered[border:-border]
        self._grids = [row[border:-border].reshape(missing.shape) for row in self._weights]
        # Inverse variances would suit independent terms. These overlap, so the best one should
        # count for more, but only as far as there are samples to tell which it is. The first
        # guess is smooth and understates how the terms differ.
        self._power = 1.2 + support.mean if tracking else 1 + 2 * support.mean
        trust = trust_in(missing)
        self._measure(start, trust, BESIDE_LINKS if tracking else 1)
        self.diagonal = aligned(1, missing.size)[0]
        stencil_diagonal(self._weights, self._width, missing[0].size, self.diagonal)
        self._links: list[Links] = []
        if tracking and moving is not None:
            gain = LINK_GAIN / max(min(support), LEAST_SUPPORT)
            rates = gain / len(tracking.lags), self._power
            least = self.diagonal.reshape(missing.shape) * (
                LEAST_SHARE * max(min(support), LEAST_SUPPORT)
            )
            self._links = [
                link_frames(start, trust, moving, least, lag, *rates, fine=tracking.fine)
                for lag in tracking.lags
                if abs(lag) < len(trust)
            ]
        for links in self._links:
            add_link_diagonal(links, self._width, self.diagonal)

    def product(self, out: np.ndarray) -> float:
        """out = Ax, where A is R's matrix and x is `vector`. Returns xᵀAx, which is R(x)."""
        energy = stencil_product(self._bordered, self._weights, self._width, self._terms, out)
        return energy + sum(link_product(self.vector, one, self._width, out) for one in self._links)

    def restless(self) -> np.ndarray:
        """(T, H, W), true where S changes much from one frame to the next."""
        weights = self._grids[STENCILS.index(CHANGE)]
        found = weights < CHANGE.gain / CHANGE.unit / (RESTLESS**2 / CHANGE.unit) ** self._power
        found[-1] = found[-2] if len(found) > 1 else False
        return found

    def _measure(self, start: np.ndarray, trust: np.ndarray, time_share: float) -> None:
        alone = np.zeros_like(trust)
        alone[:, 1:-1, 1:-1] = trust[:, 1:-1, 1:-1]
        paired = alone[:-1] * alone[1:]
        in_space = alone, Evidence(alone, across_frames=True), 1.0
        in_time = (paired, Evidence(paired), time_share) if len(paired) else None
        for stencil, grid in zip(STENCILS, self._grids, strict=True):
            grid[-1] = 0
            if terms := in_time if stencil.temporal else in_space:
                believed, evidence, share = terms
                out = grid[: len(believed)]
                stencil.squares(start, believed, out)
                evidence.weights(out, share * stencil.gain, stencil.unit, self._power, out)
                stencil.clear_edges(out)


def aligned(rows: int, size: int) -> np.ndarray:
    """Room for float32 rows, from the start of a cache line."""
    room = np.empty(rows * size + LINE, np.float32)
    start = -room.ctypes.data // room.itemsize % LINE
    return room[start : start + rows * size].reshape(rows, size)


def _bordered(rows: int, size: int, border: int) -> np.ndarray:
    """Likewise, with `border` zeros at both ends of each row."""
    room = aligned(rows, size + 2 * border)
    room[:, :border] = room[:, -border:] = 0
    return room
