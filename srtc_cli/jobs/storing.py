"""What a job leaves in its folder, in order: its intent, each window and checkpoint, run.json."""

from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import TYPE_CHECKING, Any

from srtc_cli.errors import InputError
from srtc_cli.jobs.checkpoint import (
    CARRY,
    OUTPUTS,
    Arrays,
    Checkpoint,
    has_checkpoint,
    save_checkpoint,
)
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.outputs import Outputs
from srtc_cli.jobs.plan import Plan
from srtc_cli.jobs.reading import Withheld
from srtc_cli.jobs.resume import BAD_INPUT
from srtc_cli.jobs.summary import describe_loss, idle_flags, run_record
from srtc_cli.jobs.totals import Totals
from srtc_cli.messages import size_text
from srtc_cli.source.stream import Source
from srtc_cli.store.folder import Record, RunFolder
from srtc_cli.store.journal import Journal
from srtc_cli.store.layout import LOG
from srtc_cli.store.record import write_run

if TYPE_CHECKING:
    from srtc_cli.core.engine.clip import SolvedWindow


class RunWriter:
    """One attempt's writes to a locked folder. While windows are solved, it alone counts `totals`.

    `clock` gives the seconds that it cannot time itself, by their names in run.json.
    """

    def __init__(
        self,
        job: Job,
        intent: Record,
        folder: RunFolder,
        source: Source,
        plan: Plan,
        totals: Totals,
        state: Arrays,
        journal: Journal,
        clock: Callable[[], dict[str, float]],
    ) -> None:
        self._job, self._intent, self._folder, self._source = job, intent, folder, source
        self._plan, self._totals, self._journal, self._clock = plan, totals, journal, clock
        self._earlier = dict(totals.seconds)
        self._outputs = Outputs(job, source, folder, totals, state, journal.warn)
        self._begun = False
        if totals.windows:
            self._outputs.check_stored()

    def begin(self, news: str) -> None:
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

    def store(self, solved: "SolvedWindow", withheld: list[Withheld]) -> None:
        """Write a window, and then the checkpoint that vouches for it."""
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

    def finish(self) -> dict[str, Any]:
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
        self._totals.seconds["write"] += perf_counter() - writing_since
        for name, seconds in self._clock().items():
            self._totals.seconds[name] = self._earlier[name] + seconds
