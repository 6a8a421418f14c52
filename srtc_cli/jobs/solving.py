"""Set the engine up for a job, and report how far it is. Importing this loads the solver."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache

import cv2

from srtc_cli.core.engine.carry import Carry
from srtc_cli.core.engine.clip import Engine, EngineState
from srtc_cli.core.grid.sample import Sampler
from srtc_cli.core.grid.tiles import tiles
from srtc_cli.core.grid.windows import Window
from srtc_cli.core.kernels.jit import on_compilation
from srtc_cli.core.separate.request import Request
from srtc_cli.history import Iteration
from srtc_cli.host.process import limit_blas_threads
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.plan import Plan
from srtc_cli.jobs.totals import Totals
from srtc_cli.progress import Progress, Tell
from srtc_cli.source.region import region_of
from srtc_cli.source.stream import Source

COMPILING = "Compiling the solver for this machine. Later runs start at once."
# Share of a block's time that has typically passed once a stage reports. These stages deliver
# their iterations in one burst, so counting those would tell nothing.
_STAGE_SHARES = {"bootstrap": 0.3, "separation": 0.5, "completion": 0.75, "motion": 0.98}
# The plain model reports as it goes, and is typically half way after this many iterations.
_HALF_WAY = 5


def block_share(record: Iteration) -> float:
    """How many of a window's blocks are solved when `record` arrives, with a fraction."""
    stage, _, block = record.stage.partition("/")
    within = record.iteration / (record.iteration + _HALF_WAY)
    return int(block or 1) - 1 + _STAGE_SHARES.get(stage.partition("-")[0], within)


def request_of(job: Job, source: Source, plan: Plan) -> Request:
    return Request(
        settings=job.settings,
        roi=region_of(source, job.roi),
        background=None if job.background is None else source.read_picture(job.background),
        max_voxels=plan.max_voxels,
        pictures=job.needs_pictures,
        repairs="objects" in job.outputs,
        frame_seconds=source.playback.period,
        foreground="foreground" in job.outputs,
        model="model" in job.outputs,
    )


def open_engine(
    job: Job,
    source: Source,
    plan: Plan,
    totals: Totals,
    carry: Carry | None,
    sampler: Sampler,
    tell: Tell,
    check: Callable[[], None],
) -> Engine:
    """The engine for `job`. It calls `check` at every iteration, which may raise to stop it."""
    request = request_of(job, source, plan)
    # The solver spreads its own work over the cores, in a way that their number cannot change.
    cv2.setNumThreads(1)
    limit_blas_threads()
    meter = _Meter(source, plan, tell)
    return Engine(
        request,
        plan.window,
        EngineState(totals.frames, totals.windows, totals.seconds["solve"], carry),
        sampler=None if source.live else sampler,
        on_iteration=lambda _: check(),
        watcher=meter,
    )


class _Meter:
    """Turns the engine's steps into `Progress`."""

    def __init__(self, source: Source, plan: Plan, tell: Tell) -> None:
        self._total, self._size, self._tell = source.estimate, plan.window, tell
        tile_pixels = plan.max_voxels and plan.max_voxels // plan.window
        self._blocks = len(tiles(source.height, source.width, tile_pixels))
        self._number, self._share = 0, 0.0

    def started(self, window: Window, number: int) -> None:
        self._number, self._share = number, 0.0
        self._report(window, 0.0, "solving")

    def iterated(self, window: Window, record: Iteration) -> None:
        # A scene cut adds blocks, which must not take the bar past the window's end.
        self._share = max(self._share, min(block_share(record) / self._blocks, 1.0))
        self._report(window, self._share, "solving")

    def finished(self, window: Window) -> None:
        self._report(window, 1.0, "writing")

    def _report(self, window: Window, share: float, activity: str) -> None:
        kept = window.keep.stop - window.keep.start
        # A video's length is only an estimate, which the frames already read may pass.
        total = self._total and max(self._total, window.first + len(window.frames))
        work = total and (self._number + share) / (self._number + 1 + self._after(window, total))
        self._tell(Progress(window.done - kept * (1 - share), total, activity, work))

    def _after(self, window: Window, total: int) -> int:
        """How many windows follow. The last takes as long as any, however few frames it adds."""
        margin = len(window.frames) - window.keep.stop
        unread = total - window.first - len(window.frames)
        return max(1, math.ceil(unread / (self._size - 2 * margin))) if margin else 0


def compile_notice(note: Callable[[str], None]) -> AbstractContextManager[None]:
    """Call `note` once if a kernel is compiled inside the block."""
    return on_compilation(cache(lambda: note(COMPILING)))
