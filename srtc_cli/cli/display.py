"""What `srtc separate` shows on stderr: a few plain lines, or on a terminal also bars."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic

import click

from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.messages import printable
from srtc_cli.progress import Event, Note, Progress

# Seconds before a clip's first progress line in a log. Each wait is twice the one before,
# up to the second figure, so that even a day's run leaves a short log.
_FIRST_WAIT, _LONGEST_WAIT = 10.0, 600.0


class Pace:
    """A clip's time to go, from its mean speed since solving began in this attempt."""

    def __init__(self) -> None:
        self._start: tuple[float, float] | None = None

    def time_left(self, progress: Progress, now: float) -> float | None:
        if progress.total is None:
            return None
        work = progress.done / progress.total if progress.work is None else progress.work
        self._start = began, before = self._start or (now, work)
        if work <= before:
            return None
        return (now - began) * (1 - work) / (work - before)


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"


def frames_text(progress: Progress) -> str:
    total = "" if progress.total is None else f" of {progress.total}"
    return f"{int(progress.done)}{total} frames"


def shown(path: Path) -> str:
    """`path` from the current folder if it lies there."""
    with suppress(ValueError, OSError):
        return str(path.relative_to(Path.cwd()))
    return str(path)


def _name(job: Job) -> str:
    return job.label or shown(job.input)


class Display:
    """Plain lines. Any thread may call `watch`."""

    def __init__(self, *, batch: bool, quiet: bool, debug: bool) -> None:
        self._batch, self._quiet, self._debug = batch, quiet, debug
        self._lock = threading.Lock()
        self._paces: dict[str, Pace] = {}
        self._due: dict[str, tuple[float, float]] = {}
        self._warned: set[tuple[str, str]] = set()

    def watch(self, job: Job, event: Event) -> None:
        with self._lock:
            if isinstance(event, Note):
                self._note(job, event)
            elif not self._quiet:
                pace = self._paces.setdefault(job.run_id, Pace())
                self._advance(job, event, pace.time_left(event, monotonic()))

    def finish(self, outcome: Outcome) -> None:
        job = outcome.job
        if outcome.status == "done":  # A cluster may deliver the outcome before the last events.
            for text in outcome.record["warnings"]:
                self.watch(job, Note(text, warning=True))
        if outcome.error is not None:
            if self._debug and outcome.traceback:
                for line in outcome.traceback.splitlines():
                    self.say(line)
            self.say(f"error: {self._about(job)}{outcome.error}", "red")
        elif not self._quiet:
            first, *details = _summary(outcome)
            self.say(self._about(job) + first, "green")
            for line in [] if self._batch else details:
                self.say(line)

    def sum_up(self, outcomes: Sequence[Outcome]) -> None:
        statuses = [outcome.status for outcome in outcomes]
        failed = [_name(outcome.job) for outcome in outcomes if outcome.status == "failed"]
        counts = (f"{statuses.count(name)} {name}" for name in ("done", "skipped", "failed"))
        if failed or not self._quiet:
            self.say(f"{len(outcomes)} clips: {', '.join(counts)}.")
        for name in failed:
            self.say(f"  failed: {name}", "red")

    def say(self, line: str, colour: str | None = None) -> None:
        with suppress(OSError):  # A reader that has left, such as `head`, must not end the run.
            click.echo(printable(line), err=True)

    def _about(self, job: Job) -> str:
        return f"{_name(job)}: " if self._batch else ""

    def _note(self, job: Job, note: Note) -> None:
        if not note.warning:
            if not self._quiet:
                self.say(self._about(job) + note.text)
        elif (job.run_id, note.text) not in self._warned:
            self._warned.add((job.run_id, note.text))
            self.say(f"warning: {self._about(job)}{note.text}", "yellow")

    def _advance(self, job: Job, progress: Progress, time_left: float | None) -> None:
        now = monotonic()
        due, wait = self._due.setdefault(job.run_id, (now + _FIRST_WAIT, _FIRST_WAIT))
        if now >= due:
            wait = min(2 * wait, _LONGEST_WAIT)
            self._due[job.run_id] = now + wait, wait
            left = "" if time_left is None else f", about {clock(time_left)} left"
            self.say(f"{self._about(job)}{frames_text(progress)}{left}.")


def _summary(outcome: Outcome) -> list[str]:
    record, folder = outcome.record, shown(outcome.job.output)
    if outcome.status == "skipped":
        return [f"Already finished in {folder}."]
    frames, seconds = record["frames"], max(record["seconds"]["total"], 0.001)
    facts = {
        "Missing": f"{record['missing_ratio']:.1%} of the pixels",
        "Foreground": f"{record['foreground_ratio']:.1%}, at threshold {record['threshold']:.3g}",
        "Solver": "converged" if record["converged"] else "stopped at --max-iter",
    }
    if "recovered_psnr" in record:
        facts["Recovery"] = f"{record['recovered_psnr']:.1f} dB PSNR"
    return [
        f"Wrote {frames} frames to {folder} in {seconds:.1f} s ({frames / seconds:.1f} a second).",
        *(f"  {name:<11} {value}" for name, value in facts.items()),
    ]
