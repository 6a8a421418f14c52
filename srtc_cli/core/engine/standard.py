"""`standard` and `best` on one scene of a window: recall it, separate it coarsely, finish it."""

from srtc_cli.core.engine.finishing import finish
from srtc_cli.core.engine.results import Results
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.sample import Sampler
from srtc_cli.core.separate.alternation import alternate
from srtc_cli.core.separate.full_size import FullSize
from srtc_cli.core.separate.recall import Segment
from srtc_cli.core.separate.request import Request
from srtc_cli.core.separate.scene import Scene
from srtc_cli.core.separate.warnings import warnings_of


def solve_standard(
    footage: Footage, known: list[Scene], sampler: Sampler | None, request: Request, out: Results
) -> tuple[list[Scene], bool]:
    """Fill `out`. `known` is what the last window left, which may be another scene.

    Returns the scene after these frames, if they showed one, with any spare; and if it was known.
    """
    grid, settings, given = footage.grid, request.settings, request.given_plate(footage.levels)
    segment, fixed = Segment.of(footage, request.tuning), given is not None
    known = segment.recalled(known, fixed=fixed)
    scene = known[0] if known else segment.first(sampler, given)
    scene = scene.revealed(footage, request.tuning)

    solution = alternate(footage, scene, request, on_iteration=out.log.record)
    background, labels, models = solution.background, solution.labels, solution.models
    delivered, roi = out.keep.stop - out.keep.start, request.roi_cells(grid)
    scene = solution.scene.updated(footage, background, labels, models, delivered, fixed=fixed)
    if segment.seen:
        out.log.warnings += warnings_of(solution, roi, request)
    out.thresholds[:] = settings.threshold or models.threshold(roi)
    out.log.converged &= solution.converged
    out.log.objective += 0 if settings.quality == "plain" else labels.objective
    finish(FullSize(footage, solution, scene.plate, request), out)
    return [scene, *known[1:]] if segment.seen else [], bool(known)
