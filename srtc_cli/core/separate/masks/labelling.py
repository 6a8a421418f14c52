"""The foreground step: label each cell as scene, shadow or object, by the least energy."""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid, filled, grown
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.separate.background.lowrank import Background
from srtc_cli.core.separate.masks.change import Change
from srtc_cli.core.separate.masks.cut import denoise, energy, outline_costs
from srtc_cli.core.separate.masks.likelihood import Judgement
from srtc_cli.core.separate.masks.links import BLOCK, TimeLinks
from srtc_cli.core.separate.masks.models import ClassModels

# The step that halves an outline's cost: in deviations, and as a share of the contrast nearby.
EDGE_DEVIATIONS, EDGE_SHARE = 3.5, 0.1
# Cells round an object that tell nothing about the scene.
MARGIN = 2


@dataclass(frozen=True)
class Labels:
    """S on the coarse grid. Maps are (T, h, w).

    Attributes:
        changes: X − L in each frame.
        support: The cells of objects, where the denoised log-odds are above 0.
        evident: The cells that speak for an object whatever the objects' histograms say.
        clear: The cells that show the bare scene, away from any object.
        fit, tv: The energy's terms: for the cells' labels, and for their outline.
    """

    changes: list[Change]
    support: np.ndarray
    evident: np.ndarray
    clear: np.ndarray
    fit: float
    tv: float

    @property
    def objective(self) -> float:
        return self.fit + self.tv


def label(
    cells: Cells,
    background: Background,
    models: ClassModels,
    lam: float,
) -> Labels:
    frames, shape, tuning = cells.values, cells.shares.shape, models.tuning
    times, strength = range(len(frames)), (2 * lam) ** 0.75
    odds, (support, evident, clear) = np.empty(shape, np.float32), np.empty((3, *shape), bool)
    # Guesses blur an edge, so a smaller step counts where few cells are observed.
    sharpness = float(max(np.count_nonzero(cells.shares > 0) / cells.shares.size, 0.3)) ** 2
    noise = sharpness * EDGE_DEVIATIONS**2 * models.variances[0]
    outline_cost = strength * tuning.outline_cost

    def judge(time: int) -> tuple[Change, np.ndarray, np.ndarray]:
        found = Judgement.of(frames[time], background, time, models)
        odds[time], evident[time], clear[time] = found.odds, found.evident, found.unshaded
        edges = cv2.scaleAdd(np.square(found.contrast), sharpness * EDGE_SHARE**2, noise)
        costs = outline_costs(frames[time], background.values[time], edges, outline_cost)
        return found.change, found.odds, costs

    changes, own_odds, costs = map(list, zip(*parallel_map(judge, times), strict=True))
    links = TimeLinks.of(changes, odds, models.variances[0])
    briefs = np.float32(strength * tuning.brief_cost) * links.brief
    for cost, brief in zip(costs, briefs, strict=True):
        if brief.any():
            cost += Grid(shape[1:], BLOCK).blocky(brief)
    denoise(odds, costs, links.places, strength * tuning.time_cost)

    def read(time: int) -> tuple[float, float]:
        marked = support[time] = odds[time] > 0
        # What an object encloses may be a part of it that L has begun to follow.
        clear[time] &= ~grown(filled(marked), MARGIN)
        return energy(marked, own_odds[time], costs[time])

    fit, tv = np.sum(parallel_map(read, times), axis=0).tolist()
    return Labels(changes, support, evident, clear, fit, tv)
