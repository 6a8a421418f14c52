"""The default method's loop: L, the labels and the beliefs in turn, on the coarse grid.

With u the support of S, the labels are those that minimise

    Σ −log p(X | no object, L)·(1 − u) − log p(X | object)·u  +  c(λ)·TV(u)

where TV counts the outline of u in each frame, and its changes along the motion. `docs/method.md`
explains each term.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np

from srtc_cli.core.background.lowrank import Background, first_background, fit_background
from srtc_cli.core.background.outdated import Stretch, stretches
from srtc_cli.core.grid.footage import Cells, Footage
from srtc_cli.core.masks.labelling import Beliefs, Labeller, Labels
from srtc_cli.core.masks.learning import learn
from srtc_cli.core.methods.scene import Scene
from srtc_cli.core.model.objective import relative_change
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings

# The labels have settled when a stage changes under this many times `tol` of the objects' cells,
# for each stage so far. Those are counted as at least the second share of all cells.
SETTLED, FEWEST = 12.0, 0.001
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
    stretches: list[Stretch]
    converged: bool


def alternate(
    footage: Footage, scene: Scene, settings: Settings, *, fixed: bool, on_iteration: OnIteration
) -> CoarseSolution:
    """Separate `footage`, starting from `scene`. A `fixed` plate is the user's, and is kept."""
    cells, plate = scene.coarse(footage)
    labeller, background = Labeller(cells, settings.lam), first_background(cells, plate)
    beliefs = earlier = scene.beliefs(plate, cells.unit, settings.threshold)
    everywhere = np.ones(cells.shares.shape, bool)
    # While it is `blind` to what is scene, L may follow an object and the plate must not.
    blind, stale, clear, support, mends = True, False, everywhere, ~everywhere, 0
    for stage in count(1):
        before, last = background, stage == settings.max_iter
        background = fit_background(
            cells, plate, clear, beliefs.variance, before, rigid=fixed or blind
        )
        labels = labeller.label(background, beliefs)
        beliefs = learn(labeller, labels, beliefs, earlier)
        changed = _share_changed(support, labels.support)
        on_iteration(_record(stage, labels, changed, before, background))
        found = stretches(cells, background, labels.support) if last or not blind else []
        clear, support = labels.clear, labels.support
        if not (fixed or last) and mends < MOST_MENDS and (stretch := scene.outdated(found)):
            scene, mends = scene.mended(footage, background, stretch), mends + 1
            changed += _share_changed(support, support & ~stretch.outdated)
            clear, stale = clear | stretch.outdated, True
        converged = not blind and changed <= SETTLED * stage * settings.tol
        if converged or last:
            break
        if stale:
            cells, plate = scene.coarse(footage)
            labeller = Labeller(cells, settings.lam)
        blind = stale = False
    return CoarseSolution(scene, cells, background, labels, beliefs, found, converged)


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
        rel_change_l=relative_change(
            float(np.square(new - old).sum()), float(np.square(old).sum())
        ),
        rel_change_s=changed,
    )
