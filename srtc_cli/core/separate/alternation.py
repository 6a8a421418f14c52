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
# The first stage only learns the models, and skips frames if it is left with so many.
LEAST_FRAMES = 6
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
    fitter, floor = Fitter(cells, plate, tuning), least_variance(plate, cells.unit, tuning)
    models = earlier = ClassModels.first(
        scene.spread, scene.dimming, floor, settings.threshold, tuning
    )
    earlier_stages = min(scene.spread.frames // WARM_START[0], WARM_START[1])
    updates_left = 0 if fixed else tuning.ghost_updates
    timeout = max(tuning.timeout / request.frame_seconds, LEAST_TIMEOUT)
    step = min(tuning.first_step, len(footage) // LEAST_FRAMES) if settings.max_iter > 1 else 1
    some = cells.every(max(step, 1))
    clear, support = np.ones(some.shares.shape, bool), np.zeros(some.shares.shape, bool)
    rows, stage, apart = np.broadcast_to(plate, some.values.shape)[..., ::8, :], 0, 1
    while True:
        stage += 1
        # While nothing is known to be the scene, L may follow an object and the plate must not.
        blind, last = stage == 1, stage == settings.max_iter
        background = fitter.fit(
            some, plate, clear, models.variances[0], apart=apart, rigid=fixed or blind
        )
        labels = label(some, background, models, settings.lam)
        models = learn_scene(some, labels, models, earlier)
        changed = _share_changed(support, labels.support[::apart])
        on_iteration(_record(stage, labels, changed, rows, background.values[::apart, :, ::8]))
        clear, support, rows = labels.clear, labels.support, background.values[:, :, ::8].copy()
        found = inspections(cells, background, support, tuning) if last or not blind else []
        wrong = scene.outdated(found, timeout) if updates_left and not last else None
        if wrong:
            scene, updates_left = scene.without_ghosts(footage, background, wrong), updates_left - 1
            changed += _share_changed(support, support & ~wrong.outdated)
        converged = not blind and changed <= SETTLED * (stage + earlier_stages) * settings.tol
        if converged or last:
            return CoarseSolution(scene, cells, background, labels, models, found, converged)
        models = learn_objects(some, labels, models)
        if wrong:
            plate = footage.grid.means(scene.plate.picture)
            clear = clear & ~wrong.outdated  # The other frames may show what the plate has lost.
            clear[wrong.times] |= wrong.outdated
            if cells.shares.min() < 1:  # Their gaps had the old plate's detail.
                cells = scene.cells(footage)
        some, apart = cells, some.step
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
