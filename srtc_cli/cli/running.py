"""Run a command's jobs, with plain lines or bars to show how far they are."""

import os
import sys
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import click

from srtc_cli.batch.serial import Watch, run_in_turn
from srtc_cli.cli.display import Display
from srtc_cli.cli.options import Debug
from srtc_cli.jobs.job import Job, Outcome


@contextmanager
def open_display(jobs: Sequence[Job], *, batch: bool, quiet: bool) -> Iterator[Display]:
    debug = click.get_current_context().ensure_object(Debug).on
    terminal = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    if quiet or not terminal:
        yield Display(batch=batch, quiet=quiet, debug=debug)
        return
    from srtc_cli.cli.bars import Bars

    display = Bars(len(jobs), batch=batch, debug=debug)
    with display.live:
        yield display


def run_jobs(
    jobs: Sequence[Job], flags: Mapping[str, Any], display: Display, outcomes: dict[str, Outcome]
) -> None:
    """Add each job's outcome under its run id as it ends, so that an interrupt loses none."""
    with closing(_runner(jobs, flags["side_by_side"], flags["scheduler"], display.watch)) as ended:
        for outcome in ended:
            outcomes[outcome.job.run_id] = outcome
            display.finish(outcome)


def _runner(
    jobs: Sequence[Job], side_by_side: int, scheduler: str | None, watch: Watch
) -> Generator[Outcome, None, None]:
    if scheduler is not None:
        from srtc_cli.batch.cluster import run_on_cluster

        yield from run_on_cluster(jobs, scheduler, watch)
    elif side_by_side > 1 and len(jobs) > 1:
        from srtc_cli.batch.workers import run_side_by_side

        yield from run_side_by_side(jobs, side_by_side, watch)
    else:
        yield from run_in_turn(jobs, watch)
