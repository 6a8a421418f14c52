"""One clip, from its input to a finished run.

Three things go on at once: a thread decodes the next frames, the calling thread solves a window,
and another thread writes the window before and then its checkpoint.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import cached_property, partial
from time import perf_counter
from typing import Any, cast

import numpy as np

from srtc_cli.core.trust import doubts
from srtc_cli.core.windows import DEFAULT_WINDOW, Window, first_needed, slide
from srtc_cli.errors import InputError, OutputError
from srtc_cli.jobs.checkpoint import Checkpoint, has_checkpoint, load_checkpoint, save_checkpoint
from srtc_cli.jobs.events import Progress, Tell
from srtc_cli.jobs.folder import Record, RunFolder, claim
from srtc_cli.jobs.heap import return_freed_memory
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.jobs.journal import Journal
from srtc_cli.jobs.layout import LOG
from srtc_cli.jobs.messages import explain, size_text
from srtc_cli.jobs.outputs import Outputs, Solved
from srtc_cli.jobs.plan import SHORT_WINDOW, Plan
from srtc_cli.jobs.process import check_stop
from srtc_cli.jobs.queues import ReadAhead, WriteBehind
from srtc_cli.jobs.record import plain, write_run
from srtc_cli.jobs.resume import BAD_INPUT, Start, choose_start, intent_of
from srtc_cli.jobs.scouting import display_range, observed_later
from srtc_cli.jobs.source import Source, open_source
from srtc_cli.jobs.tally import Tally
from srtc_cli.media.writers import Format, format_warning

# Bytes of frames that may be read while the solver is imported, before there is a plan.
_EARLY_BYTES = 32 * 2**20

# A frame, its missing pixels, and the simulated ones as bits.
Read = tuple[np.ndarray, np.ndarray, np.ndarray | None]


def run_job(job: Job, tell: Tell) -> Outcome:
    """Carry out `job`. `tell` may be called from any thread, and may raise to stop the job."""
    started = perf_counter()
    intent = intent_of(job)
    with claim(job.output) as folder:
        start = choose_start(job, intent, folder)
        if start is Start.FINISHED:
            record = dict(folder.finished or {})
            return Outcome(job, "done" if record.get("run_id") == job.run_id else "skipped", record)
        folder.check_room(intent, [*job.sources().values(), *job.spared])
        stored = load_checkpoint(folder.work) if start is Start.CHECKPOINT else None
        run = _Run(job, intent, folder, stored, tell, started)
        try:
            return Outcome(job, "done", run.complete())
        except BaseException as error:
            run.abandon(error)
            raise


class _Run:
    """One attempt at a job, in a locked folder."""

    def __init__(
        self,
        job: Job,
        intent: Record,
        folder: RunFolder,
        stored: Checkpoint | None,
        tell: Tell,
        started: float,
    ) -> None:
        self._job, self._intent, self._folder, self._stored = job, intent, folder, stored
        self._tell, self._journal = tell, Journal(tell)
        self._tally = stored.tally if stored else Tally()
        self._earlier = dict(self._tally.seconds)
        self._started = started
        self._begun = False
        self._simulated: deque[np.ndarray] = deque()

    def complete(self) -> dict[str, Any]:
        job, tally = self._job, self._tally
        self._tell(Progress(tally.frames, None, "reading"))
        for text in tally.warnings:
            self._journal.warn(text)
        opened = perf_counter()
        self._source = source = open_source(
            job.input, job.selection, job.loss, strict=job.strict, warn=self._journal.warn
        )
        if job.loss.find_defects:  # The plan refuses a search that would not fit.
            _ = self._plan, source.defects
        tally.display_range = tally.display_range or display_range(source, check_stop)
        self._earlier["read"] += perf_counter() - opened
        self._outputs = Outputs(job, source, self._folder, tally)
        self._solve_all()
        joining = perf_counter()
        self._outputs.finish()
        tally.seconds["write"] += perf_counter() - joining
        record = self._record()
        self._journal.log(f"Writing run.json after {tally.seconds['total']:.1f} s.")
        write_run(self._folder.target, record)
        self._begun = False  # From here on there is nothing to abandon.
        self._folder.publish()
        return record

    def abandon(self, error: BaseException) -> None:
        """Keep finished windows for --resume. With none, leave the folder as it was found."""
        interrupted = not isinstance(error, Exception)
        self._journal.close("Interrupted." if interrupted else f"error: {explain(error)}")
        if not self._begun:
            return
        with suppress(OSError):
            if not has_checkpoint(self._folder.work):
                self._folder.discard()
            elif isinstance(error, InputError):
                (self._folder.work / BAD_INPUT).touch()
            else:
                error.add_note("The finished windows are kept: add --resume to go on.")

    def _solve_all(self) -> None:
        source, stored, done = self._source, self._stored, self._tally.frames
        skip = first_needed(done, stored.plan.window) if stored else 0
        frame_bytes = source.height * source.width * (source.channels * source.dtype.itemsize + 1)
        early = max(1, min(DEFAULT_WINDOW, _EARLY_BYTES // frame_bytes))
        with ExitStack() as stack:
            self._reader = stack.enter_context(closing(ReadAhead(_read(source, skip), early)))
            self._writer = stack.enter_context(closing(WriteBehind()))
            # Imported only now, so that frames are decoded while Numba loads.
            from srtc_cli.jobs.solving import Solver, compile_notice

            solver = Solver(self._job, source, self._plan, self._tell, self._check)
            if stored:
                solver.carry, solver.windows = stored.carry, stored.tally.windows
                solver.seconds = stored.tally.seconds["solve"]
                self._begin(f"Resuming after {done} frames.")
            self._reader.set_limit(self._plan.read_ahead)
            stack.enter_context(compile_notice(self._journal.note))
            for window in slide(self._pairs(self._reader, done - skip), self._plan.window, done):
                if not self._begun:
                    self._begin(self._describe(window))
                return_freed_memory()
                solved = Solved(window, *solver.solve(window), self._simulated_in(window))
                self._writer.submit(partial(self._store, solved, solver.seconds))
                del solved, window  # Each is as large as the next, so the writer alone holds them.
            self._writer.wait()

    def _pairs(
        self, reads: Iterable[Read], context: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """What `slide` takes. The first `context` frames were delivered by an earlier attempt."""
        for position, (frame, missing, simulated) in enumerate(reads):
            if simulated is not None and position >= context:
                self._simulated.append(simulated)
            yield frame, missing

    def _simulated_in(self, window: Window) -> list[np.ndarray]:
        kept = window.keep.stop - window.keep.start if self._simulated else 0
        return [self._simulated.popleft() for _ in range(kept)]

    def _check(self) -> None:
        check_stop()
        self._writer.check()

    @cached_property
    def _plan(self) -> Plan:
        from srtc_cli.jobs.sizing import plan_job

        job, source = self._job, self._source
        plan = self._stored.plan if self._stored else plan_job(job, source)
        if job.max_memory and plan.peak_bytes > job.max_memory:
            raise OutputError(
                f"The run in {job.output} was planned for {size_text(plan.peak_bytes)} of memory: "
                "allow that with --max-memory, or start again with --force and without --resume."
            )
        if job.window is None and plan.window < min(SHORT_WINDOW, source.estimate or SHORT_WINDOW):
            self._journal.warn(
                f"Memory allows windows of only {plan.window} frames, so slow objects may sink "
                "into the background. Raise --max-memory, or shrink the frames with --scale."
            )
        if "recovered" in job.outputs and (
            text := format_warning(cast(Format, job.format), source.dtype)
        ):
            self._journal.warn(text)
        return plan

    def _describe(self, first: Window) -> str:
        """What the clip is, judged by its first window. Refuses one that cannot be solved."""
        source, count = self._source, len(first.frames)
        if count < 2:
            raise InputError(
                f"{self._job.input} gives only one frame, and a background takes at least two: "
                "give a longer clip, or select more of it."
            )
        share = np.count_nonzero(first.missing) / first.missing.size
        if share == 1 and not observed_later(source, count, check_stop):
            raise InputError(
                f"No pixel is observed in the selected frames of {self._job.input}: check "
                "--missing-value and the mask's polarity (--missing-mask or --observed-mask)."
            )
        kind = "grey" if source.channels == 1 else "colour"
        where = "" if first.keep.stop == count else f" in the first {count} frames"
        return (
            f"{source.width}×{source.height} {kind} at {source.fps:.4g} frames a second; "
            f"{share:.1%} of the pixels{where} are missing."
        )

    def _begin(self, news: str) -> None:
        folder, plan = self._folder, self._plan
        self._begun = True
        if self._stored:
            began = (folder.unfinished() or self._intent)["version"]
            if began != self._intent["version"]:
                self._journal.warn(
                    f"srtc {began} began this run and srtc {self._intent['version']} continues "
                    "it, so its frames may differ from those of an unbroken run."
                )
            folder.declare(self._intent)
            (folder.work / BAD_INPUT).unlink(missing_ok=True)
        else:
            folder.discard()
            folder.declare(self._intent)
        self._journal.open(folder.target / LOG)
        self._journal.log(f"srtc {self._intent['version']} on {self._job.input}")
        self._journal.note(news)
        tiles = f", in tiles of up to {plan.max_voxels} voxels" if plan.max_voxels else ""
        memory = size_text(plan.peak_bytes)
        self._journal.log(f"Windows of {plan.window} frames{tiles}, within {memory} of memory.")

    def _store(self, solved: Solved, solve_seconds: float) -> None:
        """Runs in the writer's thread, which alone touches the tally while windows are solved."""
        started, tally = perf_counter(), self._tally
        self._outputs.store(solved, also=partial(self._doubt, solved))
        tally.seconds["solve"] = solve_seconds
        tally.seconds["write"] += perf_counter() - started
        self._update_tally()
        save_checkpoint(self._folder.work, Checkpoint(self._plan, tally, solved.result.carry))
        state = "converged" if solved.result.converged else "stopped at --max-iter"
        self._journal.log(f"Window {tally.windows - 1} {state}; {tally.frames} frames are stored.")

    def _doubt(self, solved: Solved) -> None:
        for text in doubts(solved.window.frames, solved.window.missing, solved.result.masks):
            self._journal.warn(text)

    def _update_tally(self) -> None:
        self._tally.warnings = list(self._journal.warnings)
        self._tally.seconds["read"] = self._earlier["read"] + self._reader.seconds
        self._tally.seconds["total"] = self._earlier["total"] + perf_counter() - self._started

    def _record(self) -> dict[str, Any]:
        source, tally = self._source, self._tally
        self._update_tally()
        record = {
            **self._intent,
            "frames": tally.frames,
            "first_frame": source.first_index,
            "height": source.height,
            "width": source.width,
            "channels": source.channels,
            "dtype": source.dtype.name,
            "fps": source.fps,
            "plan": vars(self._plan),
            **tally.results(source.height * source.width),
            "warnings": tally.warnings,
            "seconds": {name: round(value, 3) for name, value in tally.seconds.items()},
        }
        return dict(plain(record))


def _read(source: Source, skip: int) -> Generator[Read, None, None]:
    with closing(source.stream(skip)) as samples:
        for sample in samples:
            bits = None if sample.simulated is None else np.packbits(sample.simulated)
            yield sample.frame, sample.missing, bits
