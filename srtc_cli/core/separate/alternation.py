"""The default method's loop: L, the labels and the class models in turn, on the coarse grid.

With u the support of S, the labels are those that minimise

    Σ −log p(X | no object, L)·(1 − u) − log p(X | object)·u  +  c(λ)·TV(u)

where TV counts the outline of u in each frame, and its changes along the motion. `docs/method.md`
explains each term.
"""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.grid.footage import Cells, Footage
from srtc_cli.core.separate.background.ghosts import Inspection, inspections
from srtc_cli.core.separate.background.lowrank import Background, Fitter
from srtc_cli.core.separate.masks.appearance import colour_codes
from srtc_cli.core.separate.masks.labelling import Labels, label
from srtc_cli.core.separate.masks.learning import learn_objects, learn_scene
from srtc_cli.core.separate.masks.models import ClassModels
from srtc_cli.core.separate.masks.spread import least_variance
from srtc_cli.core.separate.request import Request
from srtc_cli.core.separate.scene import Scene
from srtc_cli.history import Iteration, OnIteration

# The labels have settled when a stage changes under this many times `tol` of the objects' cells,
# for each stage so far. Those are counted as at least the second share of all cells.
SETTLED, FEWEST = 12.0, 0.001
# Earlier windows have done some of the learning: so many frames count as a stage, up to so many.
WARM_START = (3, 5)
# The fewest frames in the time-out. In a time-lapse, what rests for a while is still an object.
LEAST_TIMEOUT = 240


@dataclass(frozen=True)
class CoarseSolution:
    """`scene` is the one that was given, less any ghosts. `models` are learnt from `labels`."""

    scene: Scene
    cells: Cells
    background: Background
    labels: Labels
    models: ClassModels
    inspections: list[Inspection]
    converged: bool


def alternate(
    footage: Footage, scene: Scene, request: Request, *, on_iteration: OnIteration
) -> CoarseSolution:
    """Separate `footage`, starting from `scene`. A plate that the user gave is kept."""
    settings, tuning, fixed = request.settings, request.tuning, request.background is not None
    cells, plate = scene.cells(footage), footage.grid.means(scene.plate.picture)
    fitter, codes = Fitter(cells, plate, tuning), colour_codes(cells.values)
    floor = least_variance(plate, cells.unit, tuning)
    models = earlier = ClassModels.first(
        scene.spread, scene.dimming, floor, settings.threshold, tuning
    )
    clear, support = np.ones(cells.shares.shape, bool), np.zeros(cells.shares.shape, bool)
    rows = np.broadcast_to(plate, cells.values.shape)[..., ::8, :]
    earlier_stages = min(scene.spread.frames // WARM_START[0], WARM_START[1])
    updates_left = 0 if fixed else tuning.ghost_updates
    timeout = max(tuning.timeout / request.frame_seconds, LEAST_TIMEOUT)
    stage = 0
    while True:
        stage += 1
        # While nothing is known to be the scene, L may follow an object and the plate must not.
        blind, last, before = stage == 1, stage == settings.max_iter, rows
        background = fitter.fit(cells, plate, clear, models.variances[0], rigid=fixed or blind)
        labels = label(cells, background, models, settings.lam)
        models = learn_scene(cells, labels, models, earlier)
        changed, rows = (
            _share_changed(support, labels.support),
            background.values[..., ::8, :].copy(),
        )
        on_iteration(_record(stage, labels, changed, before, rows))
        clear, support = labels.clear, labels.support
        found = inspections(cells, background, support, tuning) if last or not blind else []
        wrong = scene.outdated(found, timeout) if updates_left and not last else None
        if wrong:
            scene, updates_left = scene.without_ghosts(footage, background, wrong), updates_left - 1
            changed += _share_changed(support, support & ~wrong.outdated)
        converged = not blind and changed <= SETTLED * (stage + earlier_stages) * settings.tol
        if converged or last:
            return CoarseSolution(scene, cells, background, labels, models, found, converged)
        models = learn_objects(codes, labels, models)
        if wrong:
            plate = footage.grid.means(scene.plate.picture)
            clear = clear & ~wrong.outdated  # The other frames may show what the plate has lost.
            clear[wrong.times] |= wrong.outdated
            if cells.shares.min() < 1:  # Their gaps had the old plate's detail.
                cells = scene.cells(footage)
        del labels, background  # They are as large as the next.


def _share_changed(before: np.ndarray, after: np.ndarray) -> float:
    objects = max(int(np.count_nonzero(before | after)), FEWEST * after.size)
    return int(np.count_nonzero(before != after)) / objects


def _record(
    stage: int, labels: Labels, changed: float, old: np.ndarray, new: np.ndarray
) -> Iteration:
    """`old` and `new` are some rows of L. Each stage has its own models and objective."""
    return Iteration(
        stage={1: "bootstrap", 2: "separation"}.get(stage, f"separation-{stage - 1}"),
        iteration=1,
        objective=labels.objective,
        fit=labels.fit,
        tv=labels.tv,
        rel_change_l=float(np.linalg.norm(new - old) / max(float(np.linalg.norm(old)), 1.0)),
        rel_change_s=changed,
    )
