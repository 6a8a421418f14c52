"""Choose who runs a batch: this process, worker processes, or a Dask cluster."""

from collections.abc import Generator, Sequence

from srtc_cli.batch.serial import Watch, run_in_turn
from srtc_cli.jobs.job import Job, Outcome


def run_batch(
    jobs: Sequence[Job], side_by_side: int, scheduler: str | None, watch: Watch
) -> Generator[Outcome, None, None]:
    """Each job's outcome as it ends. Close it if it is left unfinished."""
    if scheduler is not None:
        from srtc_cli.batch.cluster import run_on_cluster

        yield from run_on_cluster(jobs, scheduler, watch)
    elif side_by_side > 1 and len(jobs) > 1:
        from srtc_cli.batch.workers import run_side_by_side

        yield from run_side_by_side(jobs, side_by_side, watch)
    else:
        yield from run_in_turn(jobs, watch)
