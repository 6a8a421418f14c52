"""Many clips, of which any may fail without stopping the rest."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from srtc_cli.host.process import check_stop
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.messages import explain
from srtc_cli.progress import Event, Tell

# Hears each job's events. A batch's runner yields each job's outcome as it ends.
Watch = Callable[[Job, Event], None]


def attempt(job: Job, tell: Tell) -> Outcome:
    """Run `job`, with a failure as its outcome. Only an interrupt is raised."""
    from srtc_cli.jobs.separate import run_job

    try:
        return run_job(job, tell)
    except Exception as error:
        check_stop()
        return Outcome(job, "failed", error=explain(error), traceback=traceback.format_exc())


def run_in_turn(jobs: Sequence[Job], watch: Watch) -> Iterator[Outcome]:
    for job in jobs:
        yield attempt(job, partial(watch, job))
