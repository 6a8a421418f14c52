"""One clip, from its input to a finished run.

Three things go on at once: a thread decodes the next frames, the calling thread solves a window,
and another thread writes the window before and then its checkpoint.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any, cast

from srtc_cli.core.grid.windows import first_needed
from srtc_cli.core.scene.sample import Pair
from srtc_cli.errors import InputError
from srtc_cli.host.process import check_stop
from srtc_cli.jobs.checkpoint import OUTPUTS, Checkpoint, load_checkpoint
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.jobs.plan import Plan
from srtc_cli.jobs.queues import WriteBehind
from srtc_cli.jobs.reading import Feed, SampleFeed, expected_sample
from srtc_cli.jobs.resume import Start, choose_start, intent_of
from srtc_cli.jobs.sizing import choose_plan
from srtc_cli.jobs.storing import RunWriter
from srtc_cli.jobs.summary import describe
from srtc_cli.jobs.totals import Totals
from srtc_cli.media.clip import Clip
from srtc_cli.media.piped import open_pipe
from srtc_cli.media.writers import Format, format_warning
from srtc_cli.messages import explain
from srtc_cli.progress import Progress, Tell
from srtc_cli.source.bounds import DEFAULT_FPS
from srtc_cli.source.joined import open_joined
from srtc_cli.source.prescan import display_range
from srtc_cli.source.selection import STDIN, Selection
from srtc_cli.source.stream import open_source
from srtc_cli.store.folder import Record, RunFolder, claim
from srtc_cli.store.journal import Journal
from srtc_cli.store.layout import STREAM, plays_sound


def run_job(job: Job, tell: Tell) -> Outcome:
    """Carry out `job`. `tell` may be called from any thread, and may raise to stop the job."""
    started = perf_counter()
    with claim(job.output) as folder:
        start, job, intent = choose_start(job, intent_of(job), folder)
        if start is Start.FINISHED:
            record = dict(folder.finished or {})
            return Outcome(job, "done" if record.get("run_id") == job.run_id else "skipped", record)
        stored = load_checkpoint(folder.work) if start is Start.CHECKPOINT else None
        attempt = _Attempt(job, stored, tell, started)
        try:
            return Outcome(job, "done", attempt.complete(intent, folder))
        except BaseException as error:
            attempt.abandon(error)
            raise


def _open_input(job: Job, folder: RunFolder) -> AbstractContextManager[Clip]:
    if job.input == STDIN:
        if job.selection.channel is not None:
            raise InputError(
                "--channel takes a stack's channel, and a stream is no stack: leave it out."
            )
        return open_pipe(folder.path / STREAM)
    return nullcontext(open_joined(job.pieces or [job.input], job.selection.channel))


class _Attempt:
    """Connects a job's source, the engine and the run's folder."""

    def __init__(self, job: Job, stored: Checkpoint | None, tell: Tell, started: float) -> None:
        self._job, self._stored, self._tell, self._started = job, stored, tell, started
        self._journal = Journal(tell)
        self._totals = stored.totals if stored else Totals()
        self._writer: RunWriter | None = None

    def complete(self, intent: Record, folder: RunFolder) -> dict[str, Any]:
        self._tell(Progress(self._totals.frames, None, "reading"))
        opened = perf_counter()
        with _open_input(self._job, folder) as clip:
            self._job = job = self._job.for_input(clip.natural_format)
            intent = {**intent, "settings": job.options()}
            folder.check_room(intent, [*job.sources().values(), *job.spared])
            selection = job.selection
            if intent.get("old_defaults") and clip.taken is not None:
                selection = replace(selection, fps=selection.fps or DEFAULT_FPS)
            self._open_source(clip, selection)
            self._totals.seconds["read"] += perf_counter() - opened
            return self._run(intent, folder)

    def _run(self, intent: Record, folder: RunFolder) -> dict[str, Any]:
        job, totals, journal = self._job, self._totals, self._journal
        source, plan = self._source, self._plan
        skip = first_needed(totals.frames, plan.window)
        expected = None if self._stored else expected_sample(job, source, plan.window)
        ahead = plan.read_ahead(job.needs_pictures or job.settings.quality == "plain")
        with (
            closing(Feed(source, skip, totals.frames, ahead)) as feed,
            closing(SampleFeed(source, expected)) as sample,
        ):

            def clock() -> dict[str, float]:
                return {"read": feed.reader.seconds, "total": perf_counter() - self._started}

            state = self._stored.states.get(OUTPUTS, {}) if self._stored else {}
            self._writer = RunWriter(
                job, intent, folder, source, plan, totals, state, journal, clock
            )
            self._solve(feed, sample, self._writer)
        if feed.error:
            raise feed.error
        return self._writer.finish()

    def abandon(self, error: BaseException) -> None:
        interrupted = not isinstance(error, Exception)
        self._journal.close("Interrupted." if interrupted else f"error: {explain(error)}")
        if self._writer:
            self._writer.abandon(error)

    def _open_source(self, clip: Clip, selection: Selection) -> None:
        job, totals, warn = self._job, self._totals, self._journal.warn
        for text in totals.warnings:
            warn(text)
        self._source = source = open_source(clip, selection, job.loss, strict=job.strict, warn=warn)
        if job.loss.find_defects:  # The plan refuses a search that would not fit.
            _ = self._plan, source.defects
        if not totals.display_range:
            nominal = [0.0, float(source.white)] if source.white else None
            totals.display_range = nominal or display_range(source, check_stop)
        if not (source.playback.has_sound and plays_sound(job.outputs, job.format)):
            source.forgo_sound()
        lossy = format_warning(cast(Format, job.format), source.dtype)
        if lossy and "recovered" in job.outputs:
            warn(lossy)

    @cached_property
    def _plan(self) -> Plan:
        stored = self._stored.plan if self._stored else None
        return choose_plan(self._job, self._source, stored, self._journal.warn)

    def _solve(self, feed: Feed, sample: SampleFeed, writer: RunWriter) -> None:
        # Imported only now, so that frames are decoded while the solver loads.
        from srtc_cli.core.engine.clip import EngineState
        from srtc_cli.jobs.solving import compile_notice, open_engine

        totals, stored = self._totals, self._stored
        carry = stored.carry if stored else None
        state = EngineState(totals.frames, totals.windows, totals.seconds["solve"], carry)
        with ExitStack() as stack:
            behind = stack.enter_context(closing(WriteBehind()))

            def check() -> None:
                check_stop()
                behind.check()

            job, source, plan = self._job, self._source, self._plan
            engine = open_engine(job, source, plan, state, sample, self._tell, check)
            stream: Iterable[Pair] = feed
            news = f"Resuming after {totals.frames} frames."
            if not stored:
                news, stream = describe(source, feed, plan.window)
            writer.begin(news)
            stack.enter_context(compile_notice(self._journal.note))
            for solved in engine.run(stream):
                sample.close()  # The first window may have had no use for it.
                withheld = feed.take_withheld(len(solved.frames))
                behind.submit(partial(writer.store, solved, withheld))
                del solved  # It is as large as the next, so the writer alone holds it.
                if plan.in_turns:
                    behind.wait()
            behind.wait()
