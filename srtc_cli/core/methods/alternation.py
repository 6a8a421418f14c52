"""The default method's loop: L, the labels and the beliefs in turn, on the coarse grid.

With u the support of S, the labels are those that minimise

    Σ −log p(X | no object, L)·(1 − u) − log p(X | object)·u  +  c(λ)·TV(u)

where TV counts the outline of u in each frame, and its changes along the motion. `docs/method.md`
explains each term.
"""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.background.lowrank import Background, first_background, fit_background
from srtc_cli.core.background.outdated import Inspection, inspections
from srtc_cli.core.grid.footage import Cells, Footage
from srtc_cli.core.masks.beliefs import Beliefs
from srtc_cli.core.masks.labelling import Labeller, Labels
from srtc_cli.core.masks.learning import learn
from srtc_cli.core.methods.scene import Scene
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings

# The labels have settled when a stage changes under this many times `tol` of the objects' cells,
# for each stage so far. Those are counted as at least the second share of all cells.
SETTLED, FEWEST = 12.0, 0.001
# Earlier windows have done some of the learning: so many frames count as a stage, up to so many.
PRACTICE = (3, 5)
# Times that ghosts are taken out of the plate in one window.
MOST_MENDS = 2


@dataclass(frozen=True)
class CoarseSolution:
    """`scene` is the one that was given, less any ghosts. `beliefs` are learnt from `labels`."""

    scene: Scene
    cells: Cells
    background: Background
    labels: Labels
    beliefs: Beliefs
    inspections: list[Inspection]
    converged: bool


def alternate(
    footage: Footage, scene: Scene, settings: Settings, *, fixed: bool, on_iteration: OnIteration
) -> CoarseSolution:
    """Separate `footage`, starting from `scene`. A `fixed` plate is the user's, and is kept."""
    cells, plate = scene.cells(footage), footage.grid.means(scene.plate.picture)
    labeller, background = Labeller(cells, settings.lam), first_background(cells, plate)
    beliefs = earlier = scene.beliefs(plate, cells.unit, settings.threshold)
    clear, support = np.ones(cells.shares.shape, bool), np.zeros(cells.shares.shape, bool)
    practice, mends = min(scene.spread.frames // PRACTICE[0], PRACTICE[1]), 0
    stage = 0
    while True:
        stage += 1
        # While nothing is known to be the scene, L may follow an object and the plate must not.
        blind, last, before = stage == 1, stage == settings.max_iter, background
        background = fit_background(
            cells, plate, clear, beliefs.variance, before, rigid=fixed or blind
        )
        labels = labeller.label(background, beliefs)
        beliefs = learn(labeller, labels, beliefs, earlier)
        changed = _share_changed(support, labels.support)
        on_iteration(_record(stage, labels, changed, before, background))
        clear, support = labels.clear, labels.support
        found = inspections(cells, background, support) if last or not blind else []
        wrong = None if fixed or last or mends == MOST_MENDS else scene.outdated(found)
        if wrong:
            scene, mends = scene.mended(footage, background, wrong), mends + 1
            changed += _share_changed(support, support & ~wrong.outdated)
        converged = not blind and changed <= SETTLED * (stage + practice) * settings.tol
        if converged or last:
            return CoarseSolution(scene, cells, background, labels, beliefs, found, converged)
        if wrong:
            plate = footage.grid.means(scene.plate.picture)
            clear = clear & ~wrong.outdated  # The other frames may show what the plate has lost.
            clear[wrong.times] |= wrong.outdated
            if cells.shares.min() < 1:  # Their gaps had the old plate's detail.
                cells = scene.cells(footage)
                labeller = Labeller(cells, settings.lam)
        del labels  # They are as large as the next.


def _share_changed(before: np.ndarray, after: np.ndarray) -> float:
    objects = max(int(np.count_nonzero(before | after)), FEWEST * after.size)
    return int(np.count_nonzero(before != after)) / objects


def _record(
    stage: int, labels: Labels, changed: float, before: Background, after: Background
) -> Iteration:
    """Each stage has beliefs of its own, and so an objective of its own."""
    old, new = before.values[..., ::4, :], after.values[..., ::4, :]
    return Iteration(
        stage={1: "bootstrap", 2: "separation"}.get(stage, f"separation-{stage - 1}"),
        iteration=1,
        objective=labels.objective,
        fit=labels.fit,
        tv=labels.tv,
        rel_change_l=float(np.linalg.norm(new - old) / max(float(np.linalg.norm(old)), 1.0)),
        rel_change_s=changed,
    )
