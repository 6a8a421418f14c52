"""`separate` and `separate_windows`: the command's readers and engine, with no folder."""

import inspect
import math
import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from functools import partial
from itertools import chain, islice
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from srtc_cli import arrays
from srtc_cli.api.inputs import Given, GivenFile, GivenFrames, is_path
from srtc_cli.api.separation import Separation
from srtc_cli.api.tables import FrameTrace, Records, follow, follow_clip
from srtc_cli.core.engine.clip import Engine, SolvedWindow
from srtc_cli.core.grid.sample import Pair
from srtc_cli.core.grid.windows import SMALLEST_WINDOW
from srtc_cli.core.loss.coverage import Coverage
from srtc_cli.errors import InputError, SettingError
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.host.memory import free_memory
from srtc_cli.jobs.job import Job
from srtc_cli.messages import size_text
from srtc_cli.settings import Fill, Quality, Settings, Solver
from srtc_cli.source.selection import Loss, Selection

ArrayOrPath = ArrayLike | os.PathLike[str]
Frames = ArrayOrPath | Iterator[ArrayLike]

_CLIPS = ("recovered", "background", "foreground", "masks")
# Share of the free memory that results may take. The rest is for the solver.
_RESULTS_SHARE = 0.8
# Arguments that say how a file is read. An array is its caller's to slice and to mark.
_OF_FILES = (
    "start",
    "end",
    "scale",
    "gray",
    "channel",
    "missing_value",
    "find_defects",
    "find_loss",
)


def separate(
    frames: Frames,
    missing: Frames | None = None,
    *,
    lam: float = Settings.lam,
    rank: tuple[int, int, int] | None = None,
    rho: float = Settings.rho,
    max_iter: int = Settings.max_iter,
    tol: float = Settings.tol,
    solver: Solver = Settings.solver,
    quality: Quality = Settings.quality,
    fill: Fill = Settings.fill,
    threshold: float | None = None,
    min_area: int | None = None,
    roi: ArrayOrPath | None = None,
    background: ArrayOrPath | None = None,
    window: int | None = None,
    fps: float | None = None,
    start: int | float = 0,
    end: int | float | None = None,
    scale: float = 1.0,
    gray: bool = False,
    channel: int | None = None,
    missing_value: float | None = None,
    find_defects: bool = False,
    find_loss: bool | None = None,
    on_iteration: OnIteration | None = None,
) -> Separation:
    """Repair a fixed camera's clip, and split it into background and foreground.

    The default minimises ‖X − S − L‖² + lam·R(S) by tenPAM, with X equal to `frames` wherever they
    are observed. L has a low rank in time, which the data choose. R is a sum of squared differences
    of S in space, in time and along the motion. It and the norm are weighted by local variances
    that are measured on the clip.

    The loop starts from a separation on a coarse grid, which also gives the masks. They are not a
    threshold on S, but the labels of least energy: how unlikely X − L is for the scene, plus the
    length of their outline in space and time.

    `quality="plain"` minimises the published objective, with R = TV, from the same start. Its masks
    are where |S| passes a threshold.

    It prints nothing, writes no file and changes no argument. All results are held in memory;
    `separate_windows` takes a clip of any length.

    Args:
        frames: The path of any input of the command; (T, H, W) or RGB (T, H, W, 3), of integers or
            floats; or an iterator of such frames. NaN is missing.
        missing: True where a pixel is unknown: (T, H, W), (H, W) for every frame, an iterator of
            (H, W), or the path of a mask.
        lam: Weight of R, for 8-bit grey levels at any depth. Higher gives a smoother foreground.
        rank: The most that the Tucker ranks of L may be, along rows, columns and time.
        rho: Weight of the proximal terms. Higher takes shorter steps.
        max_iter: Most outer iterations in a stage.
        tol: A stage stops once an iteration changes its unknowns by less, relatively.
        solver: "primal-dual" (compiled), or "admm" (as published, and slow).
        quality: "plain" (the published model), "standard", or "best" (slower and sharper).
        fill: What goes into the gaps: "video", the best guess of the picture, or "background".
        threshold: The difference from L that is foreground, in grey levels. None follows the noise.
        min_area: Objects of fewer pixels are dropped.
        roi: (H, W), true where masks may be set. With a path for `frames`, it may be one too.
        background: A clean picture of the scene, shaped and scaled like a frame. Likewise.
        window: Frames solved together. None is 80, or down to 24 for large frames.
        fps: The rate that gives the times in `tracks` and `events`. None is the file's, or 25.
        start, end: Of a file's frames: an int is an index, and a float a time in seconds.
        scale, gray, channel, missing_value, find_defects: How a file is read, as by those flags.
        find_loss: None repairs the loss that a file proves, True also what is only likely, and
            False neither.
        on_iteration: Called with the record of each outer iteration.

    Raises:
        SrtcError: If an input or a setting cannot be used, or the results would not fit in
            memory. It is also a ValueError.
    """
    solving = _Solving(locals())
    given = solving.given
    clips = _Clips(given)
    history: list[Iteration] = []
    traces, warnings, thresholds, converged = [], [], 0.0, True
    for part, more, _ in solving.windows(held=clips.nbytes):
        clips.extend(part)
        traces += more
        history += part["history"]
        warnings += part["warnings"]
        thresholds += part["threshold"] * len(more)
        converged &= part["converged"]
    whole, timing = clips.finish(), (given.first_frame, given.period)
    return Separation(
        **whole,
        history=history,
        converged=converged,
        threshold=thresholds / len(traces),
        warnings=warnings,
        first_frame=given.first_frame,
        _follow=partial(follow_clip, whole["recovered"], whole["masks"], traces, *timing),
    )


def separate_windows(
    frames: Frames, missing: Frames | None = None, **options: Any
) -> Generator[Separation, None, None]:
    """As `separate`, with its arguments, but a window at a time and in bounded memory.

    Each `Separation` has the next frames, from its `first_frame` on, with their `objects`. Ids last
    from window to window. A track, an event or a warning comes once, with the window that ends it.
    """
    arguments = inspect.signature(separate).bind(frames, missing, **options)
    arguments.apply_defaults()
    return _followed(_Solving(arguments.arguments))


def _followed(solving: "_Solving") -> Generator[Separation, None, None]:
    """A window waits for the next if the tracker needs later frames to settle its rows."""
    from srtc_cli.core.objects.follower import ObjectFollower

    follower, settled = ObjectFollower(), []
    waiting: deque[dict[str, Any]] = deque()
    with closing(solving.windows(held=0)) as windows:
        for part, traces, last in windows:
            waiting.append(part)
            clip, period = (
                (part["recovered"], part["masks"]),
                solving.given.period if last else None,
            )
            settled += follow(follower, *clip, traces, part["first_frame"], period)
            part["warnings"] += follower.tracker.warnings if last else []
            while waiting and len(settled) >= (count := len(waiting[0]["masks"])):
                yield Separation(**waiting.popleft(), _follow=Records.of_frames(settled[:count]))
                del settled[:count]


class _Solving:
    """One call's arguments, checked."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        frames, missing, window = (arguments[name] for name in ("frames", "missing", "window"))
        if window is not None and (not isinstance(window, Integral) or window < SMALLEST_WINDOW):
            raise SettingError(
                f"window cannot be {window!r}: give a whole number from {SMALLEST_WINDOW} up."
            )
        roi, background = arguments["roi"], arguments["background"]
        job = Job(
            input=Path(frames).absolute() if is_path(frames) else Path(),
            output=Path(),
            settings=Settings(**_fields(Settings, arguments)),
            selection=Selection(**_fields(Selection, arguments | {"frames": None})),
            loss=Loss(**_fields(Loss, arguments), missing_mask=(missing,) * is_path(missing)),
            roi=(Path(roi),) if is_path(roi) else (),
            background=Path(background) if is_path(background) else None,
            outputs=_CLIPS,
            format="npy",
            window=None if window is None else int(window),
        )
        if is_path(frames):
            self.given: Given = GivenFile(job, missing)
        else:
            _refuse_options_of_files(arguments)
            self.given = GivenFrames(job, frames, missing)
        shape, self._pictures = self.given.frame_shape, dict[str, Any]()
        if roi is not None and not job.roi:
            self._pictures["roi"] = arrays.checked_marks(roi, "roi", shape)
        if background is not None and not job.background:
            self._pictures["background"] = arrays.checked_picture(background, shape)
        # For each frame that is read and not delivered, as in `SourceFrame`.
        self._intact: deque[np.ndarray | None] = deque()
        self._on_iteration = arguments["on_iteration"]

    def windows(
        self, held: int
    ) -> Generator[tuple[dict[str, Any], list[FrameTrace], bool], None, None]:
        """For each: the fields of its `Separation`, its frames' traces, and if it is the last."""
        given, coverage, said = self.given, Coverage(), set[str]()
        request, size = given.request(held)
        request = replace(request, **self._pictures)
        engine = Engine(request, size, sampler=given.sampler(), on_iteration=self._on_iteration)
        with closing(self._pairs()) as pairs:
            for solved in _in_one_blas_thread(engine.run(_at_least_two(pairs))):
                for gaps in solved.missing:
                    coverage.add(gaps)
                doubts = [*given.warnings, *solved.warnings]
                if solved.window.is_last:
                    if np.all(coverage.unseen):
                        raise InputError(
                            "Every pixel is missing: check that true means missing, not observed."
                        )
                    doubts += filter(None, [coverage.warning()])
                warnings = [text for text in dict.fromkeys(doubts) if text not in said]
                said.update(warnings)
                part = self._part(solved) | {"warnings": warnings}
                yield part, list(self._traces(solved)), solved.window.is_last

    def _pairs(self) -> Generator[Pair, None, None]:
        with closing(self.given.stream()) as samples:
            for sample in samples:
                self._intact.append(sample.intact)
                yield sample.frame, sample.missing

    def _traces(self, solved: SolvedWindow) -> Iterator[FrameTrace]:
        given, whole_masks = self.given, solved.result.whole_masks
        for at, missing in enumerate(solved.missing):
            index = given.first_frame + solved.span.start + at
            whole = None if solved.roi is None else np.packbits(whole_masks[at], 1)
            yield FrameTrace(
                given.seconds(index), given.pause(index), np.packbits(missing, 1), whole
            )

    def _part(self, solved: SolvedWindow) -> dict[str, Any]:
        result, shape = solved.result, (-1, *self.given.shape)
        # A copy, since it may be the very frames that the next window begins with.
        recovered = np.array(result.recovered)
        for filled, frame in zip(recovered, solved.frames, strict=True):
            if (intact := self._intact.popleft()) is not None:
                np.copyto(filled, frame, where=intact)
        return {
            "recovered": recovered.reshape(shape),
            **{
                name: np.reshape(getattr(result, name), shape)
                for name in ("background", "foreground")
            },
            "masks": result.masks,
            "history": solved.history,
            "converged": bool(result.converged),
            "threshold": float(result.threshold),
            "first_frame": self.given.first_frame + solved.span.start,
        }


def _fields(kind: type, arguments: dict[str, Any]) -> dict[str, Any]:
    return {field.name: arguments[field.name] for field in fields(kind) if field.name in arguments}


def _refuse_options_of_files(arguments: dict[str, Any]) -> None:
    defaults = inspect.signature(separate).parameters
    given = [name for name in _OF_FILES if arguments[name] != defaults[name].default]
    if given := given + [name for name in ("roi", "background") if is_path(arguments[name])]:
        raise SettingError(
            f"{given[0]}={arguments[given[0]]!r} is for a clip in a file: give a path as frames, "
            "or prepare the arrays yourself."
        )


def _at_least_two(pairs: Iterator[Pair]) -> Iterable[Pair]:
    if len(head := list(islice(pairs, 2))) < 2:
        raise InputError("The clip has one frame, and nothing can move in it: give two or more.")
    return chain(head, pairs)


def _in_one_blas_thread(windows: Iterator[SolvedWindow]) -> Iterator[SolvedWindow]:
    """More would sum in another order than the command. The caller's own work keeps them."""
    libraries = ThreadpoolController()
    while True:
        with libraries.limit(limits=1, user_api="blas"):
            solved = next(windows, None)
        if solved is None:
            return
        yield solved


class _Clips:
    """The results for a whole clip, whose length may show only as it is read."""

    def __init__(self, given: Given) -> None:
        types = given.dtype, given.dtype, np.dtype(np.float32), np.dtype(bool)
        forms = list(zip(_CLIPS, [given.shape] * 3 + [given.shape[:2]], types, strict=True))
        self._frame_bytes = sum(math.prod(shape) * dtype.itemsize for _, shape, dtype in forms)
        self._filled, count = 0, given.count or 0
        self.nbytes = self._frame_bytes * count
        with self._room(count, count):
            self._clips = {name: np.empty((count, *shape), dtype) for name, shape, dtype in forms}

    def extend(self, part: dict[str, Any]) -> None:
        start, self._filled = self._filled, self._filled + len(part["masks"])
        if (more := self._filled - len(self._clips["masks"])) > 0:
            with self._room(self._filled, more):
                self.finish()
        for name, clip in self._clips.items():
            clip[start : self._filled] = part[name]

    def finish(self) -> dict[str, np.ndarray]:
        """The clips at the length that is filled. They grow and shrink in place."""
        for clip in self._clips.values():
            clip.resize((self._filled, *clip.shape[1:]), refcheck=False)
        return self._clips

    @contextmanager
    def _room(self, count: int, more: int) -> Iterator[None]:
        """For a block that allocates `more` frames, of `count` in all."""
        refusal = InputError(
            f"The results for {count:,} frames take {size_text(count * self._frame_bytes)}, which "
            "is more memory than is free: loop over separate_windows(), or run `srtc separate` "
            "and open its folder with load_run()."
        )
        if more * self._frame_bytes > _RESULTS_SHARE * free_memory():
            raise refusal
        try:
            yield
        except MemoryError:  # A limit such as `ulimit -v` does not show in the free memory.
            raise refusal from None
