"""One clip, from its input to a finished run.

Three things go on at once: a thread decodes the next frames, the calling thread solves a window,
and another thread writes the window before and then its checkpoint.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import replace
from functools import cached_property, partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, cast

from srtc_cli.core.grid.sample import Pair
from srtc_cli.core.grid.windows import first_needed
from srtc_cli.errors import InputError
from srtc_cli.host.process import check_stop
from srtc_cli.jobs.checkpoint import (
    CARRY,
    OUTPUTS,
    Checkpoint,
    has_checkpoint,
    load_checkpoint,
    save_checkpoint,
)
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.jobs.outputs import Outputs
from srtc_cli.jobs.plan import Plan
from srtc_cli.jobs.queues import WriteBehind
from srtc_cli.jobs.reading import Feed, SampleFeed, Withheld, expected_sample
from srtc_cli.jobs.resume import BAD_INPUT, Start, choose_start, intent_of
from srtc_cli.jobs.sizing import choose_plan
from srtc_cli.jobs.summary import describe, describe_loss, idle_flags, run_record
from srtc_cli.jobs.totals import Totals
from srtc_cli.media.clip import Clip
from srtc_cli.media.piped import open_pipe
from srtc_cli.media.writers import Format, format_warning
from srtc_cli.messages import explain, size_text
from srtc_cli.progress import Progress, Tell
from srtc_cli.source.bounds import DEFAULT_FPS
from srtc_cli.source.joined import open_joined
from srtc_cli.source.prescan import display_range
from srtc_cli.source.selection import STDIN
from srtc_cli.source.stream import open_source
from srtc_cli.store.folder import Record, RunFolder, claim
from srtc_cli.store.journal import Journal
from srtc_cli.store.layout import LOG, STREAM, plays_sound
from srtc_cli.store.record import write_run

if TYPE_CHECKING:
    from srtc_cli.core.engine.clip import SolvedWindow


def run_job(job: Job, tell: Tell) -> Outcome:
    """Carry out `job`. `tell` may be called from any thread, and may raise to stop the job."""
    started = perf_counter()
    with claim(job.output) as folder:
        start, job, intent = choose_start(job, intent_of(job), folder)
        if start is Start.FINISHED:
            record = dict(folder.finished or {})
            return Outcome(job, "done" if record.get("run_id") == job.run_id else "skipped", record)
        stored = load_checkpoint(folder.work) if start is Start.CHECKPOINT else None
        attempt = _Attempt(job, intent, folder, stored, tell, started)
        try:
            return Outcome(job, "done", attempt.complete())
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
    """What a job leaves in its locked folder: its intent, each window and checkpoint, run.json."""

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
        self._tell, self._journal, self._started = tell, Journal(tell), started
        self._totals = stored.totals if stored else Totals()
        self._earlier, self._begun = dict(self._totals.seconds), False

    def complete(self) -> dict[str, Any]:
        totals, stored = self._totals, self._stored
        self._tell(Progress(totals.frames, None, "reading"))
        opened = perf_counter()
        with _open_input(self._job, self._folder) as clip:
            self._open_source(clip)
            self._earlier["read"] += perf_counter() - opened
            job, source, plan = self._job, self._source, self._plan
            skip = first_needed(totals.frames, plan.window)
            expected = None if stored else expected_sample(job, source, plan.window)
            ahead = plan.read_ahead(job.needs_pictures or job.settings.quality == "plain")
            self._feed = Feed(source, skip, totals.frames, ahead)
            with closing(self._feed), closing(SampleFeed(source, expected)) as sample:
                state = stored.states.get(OUTPUTS, {}) if stored else {}
                self._outputs = Outputs(
                    job, source, self._folder, totals, state, self._journal.warn
                )
                if stored:
                    self._outputs.check_stored()
                self._solve(sample)
            if self._feed.error:
                raise self._feed.error
            return self._finish()

    def _open_source(self, clip: Clip) -> None:
        self._job = job = self._job.for_input(clip.natural_format)
        self._intent = {**self._intent, "settings": job.options()}
        self._folder.check_room(self._intent, [*job.sources().values(), *job.spared])
        selection, totals, warn = job.selection, self._totals, self._journal.warn
        if self._intent.get("old_defaults") and clip.taken is not None:
            selection = replace(selection, fps=selection.fps or DEFAULT_FPS)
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

    def _solve(self, sample: SampleFeed) -> None:
        # Imported only now, so that frames are decoded while the solver loads.
        from srtc_cli.jobs.solving import compile_notice, open_engine

        totals, source, plan, feed = self._totals, self._source, self._plan, self._feed
        carry = self._stored.carry if self._stored else None
        with closing(WriteBehind()) as behind, compile_notice(self._journal.note):

            def check() -> None:
                check_stop()
                behind.check()

            engine = open_engine(self._job, source, plan, totals, carry, sample, self._tell, check)
            stream: Iterable[Pair] = feed
            news = f"Resuming after {totals.frames} frames."
            if not self._stored:
                news, stream = describe(source, feed, plan.window)
            self._begin(news)
            for solved in engine.run(stream):
                sample.close()  # The first window may have had no use for it.
                behind.submit(partial(self._store, solved, feed.take_withheld(len(solved.frames))))
                del solved  # It is as large as the next, so the writer alone holds it.
                if plan.in_turns:
                    behind.wait()
            behind.wait()

    def _begin(self, news: str) -> None:
        """Take the folder over. Until now, a failure leaves it as it was found."""
        folder, intent, plan, journal = self._folder, self._intent, self._plan, self._journal
        self._begun = True
        if self._totals.windows:
            began = (folder.unfinished() or intent)["version"]
            if began != intent["version"]:
                journal.warn(
                    f"srtc {began} began this run and srtc {intent['version']} continues "
                    "it, so its frames may differ from those of an unbroken run."
                )
            (folder.work / BAD_INPUT).unlink(missing_ok=True)
        else:
            folder.discard()
        folder.declare(intent)
        journal.open(folder.target / LOG)
        journal.log(f"srtc {intent['version']} on {self._job.input}")
        journal.note(news)
        self._name_idle_flags(None)
        tiles = f", in tiles of up to {plan.max_voxels} voxels" if plan.max_voxels else ""
        memory = size_text(plan.peak_bytes)
        journal.log(f"Windows of {plan.window} frames{tiles}, within {memory} of memory.")

    def _store(self, solved: "SolvedWindow", withheld: list[Withheld]) -> None:
        """Write a window, and then its checkpoint. No other thread changes `totals` meanwhile."""
        started, totals = perf_counter(), self._totals
        for text in solved.warnings:
            self._journal.warn(text)
        self._outputs.store(solved, withheld)
        totals.seconds["solve"] = solved.state.seconds
        self._update_totals(started)
        states = {CARRY: solved.result.carry, OUTPUTS: self._outputs.state()}
        save_checkpoint(self._folder.work, Checkpoint(self._plan, totals, states))
        self._outputs.cut_clips()
        state = "converged" if solved.result.converged else "stopped at --max-iter"
        self._journal.log(
            f"Window {totals.windows - 1} {state}; {totals.frames} frames are stored."
        )

    def _finish(self) -> dict[str, Any]:
        """Join the clips, write run.json and publish the run. Returns the record."""
        started = perf_counter()
        self._outputs.finish()
        self._name_idle_flags(self._totals)
        if self._job.loss.find_loss or any(self._totals.lost_frames.values()):
            self._journal.note(describe_loss(self._totals))
        self._update_totals(started)
        record = run_record(self._intent, self._source, self._plan, self._totals)
        self._journal.log(f"Writing run.json after {self._totals.seconds['total']:.1f} s.")
        write_run(self._folder.target, record)
        self._begun = False  # From here on there is nothing to abandon.
        self._folder.publish()
        return record

    def abandon(self, error: BaseException) -> None:
        """Keep finished windows for --resume, or else as clips. With none, leave no trace."""
        interrupted = not isinstance(error, Exception)
        self._journal.close("Interrupted." if interrupted else f"error: {explain(error)}")
        if not self._begun:
            return
        with suppress(OSError):
            if not has_checkpoint(self._folder.work):
                self._folder.discard()
            elif not self._source.is_repeatable:
                self._outputs.salvage()
                error.add_note(
                    f"The first {self._totals.frames} frames are in {self._folder.target}."
                )
            elif isinstance(error, InputError):
                (self._folder.work / BAD_INPUT).touch()
            else:
                error.add_note("The finished windows are kept: add --resume to go on.")

    def _name_idle_flags(self, totals: Totals | None) -> None:
        for text in idle_flags(self._job, self._intent["auto_format"], totals):
            self._journal.warn(text)

    def _update_totals(self, writing_since: float) -> None:
        self._totals.warnings = list(self._journal.warnings)
        seconds, now = self._totals.seconds, perf_counter()
        seconds["write"] += now - writing_since
        seconds["read"] = self._earlier["read"] + self._feed.reader.seconds
        seconds["total"] = self._earlier["total"] + now - self._started
