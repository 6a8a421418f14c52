"""Total variation on a bounded score: the region that gains most for the shortest outline."""

import numpy as np

from srtc_cli.core.grid.jit import kernel

# Primal–dual steps. A decision travels about a pixel a step, which spans gaps and thin limbs.
STEPS = 30
# The primal step, times the cost of an outline; the dual step follows from it.
STEP_SIZE = 0.6


def best_region(
    gain: np.ndarray, across: np.ndarray, down: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Maximise Σ gain·u − Σ cost·|Du| over 0 ≤ u ≤ 1, and return u > ½.

    All are (H, W) float32. `across` and `down` are the costs of an outline between a pixel and
    its neighbour to the right and below. This relaxation of a minimum cut is exact.
    """
    share = np.array(start, np.float32, order="C")
    step = np.float32(STEP_SIZE / max(float(across.max()), float(down.max()), 1e-6))
    gain, across, down = map(np.ascontiguousarray, (gain, across, down))
    _chambolle_pock(gain, across, down, share, step, STEPS)
    return share > 0.5


@kernel
def _chambolle_pock(
    gain: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    share: np.ndarray,
    tau: np.float32,
    steps: int,
) -> None:
    height, width = gain.shape
    sigma = np.float32(1 / 8) / tau
    ahead = share.copy()
    flow_x = np.zeros((height, width + 1), np.float32)
    flow_y = np.zeros((height + 1, width), np.float32)
    for _ in range(steps):
        for y in range(height):
            here, beside, top, bottom = ahead[y], flow_x[y], flow_y[y], flow_y[y + 1]
            cost = across[y]
            for x in range(width - 1):
                flow = beside[x + 1] + sigma * (here[x + 1] - here[x])
                beside[x + 1] = min(max(flow, -cost[x]), cost[x])
            under, cost = ahead[min(y + 1, height - 1)], down[y]
            for x in range(width):
                bottom[x] = min(max(bottom[x] + sigma * (under[x] - here[x]), -cost[x]), cost[x])
            row, pull = share[y], gain[y]
            for x in range(width):
                push = pull[x] + beside[x + 1] - beside[x] + bottom[x] - top[x]
                new = min(max(row[x] + tau * push, np.float32(0)), np.float32(1))
                here[x] = new + new - row[x]
                row[x] = new
