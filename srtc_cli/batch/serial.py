"""Many clips, of which any may fail without stopping the rest."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from srtc_cli.host.process import check_stop
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.messages import explain
from srtc_cli.progress import Event, Note, Tell
from srtc_cli.scoring.measures import Truths, pooled

# Hears each job's events. A batch's runner yields each job's outcome as it ends.
Watch = Callable[[Job, Event], None]


@dataclass(frozen=True, kw_only=True)
class ScoredJob(Job):
    """Whoever runs it also scores it. Its outcome's record then has the measures as `scores`."""

    truths: Truths


def attempt(job: Job, tell: Tell) -> Outcome:
    """Run `job`, with a failure as its outcome. Only an interrupt is raised."""
    from srtc_cli.jobs.separate import run_job

    try:
        outcome = run_job(job, tell)
        if isinstance(job, ScoredJob):
            return replace(outcome, record=outcome.record | {"scores": _score(job, tell)})
        return outcome
    except Exception as error:
        check_stop()
        return Outcome(job, "failed", error=explain(error), traceback=traceback.format_exc())


def _score(job: ScoredJob, tell: Tell) -> dict[str, float | None]:
    from srtc_cli.scoring.evaluate import evaluate
    from srtc_cli.scoring.results import FinishedRun
    from srtc_cli.store.scores import save_scores

    run = FinishedRun(job.output)
    scores = evaluate(run, job.truths, lambda text: tell(Note(text, warning=True)))
    save_scores(job.output, run.record, scores)
    return pooled(scores)


def run_in_turn(jobs: Sequence[Job], watch: Watch) -> Iterator[Outcome]:
    for job in jobs:
        yield attempt(job, partial(watch, job))
