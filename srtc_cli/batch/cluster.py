"""--scheduler: a batch spread over the workers of a Dask cluster, one task a clip.

When a worker dies, Dask gives its task to another, which finds the run's own checkpoint on the
shared storage and goes on from there.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from srtc_cli.batch.serial import Watch, attempt
from srtc_cli.core.grid.threads import limit_threads
from srtc_cli.errors import SrtcError
from srtc_cli.host.memory import SAFE_SHARE, default_budget
from srtc_cli.jobs.job import Job, Outcome
from srtc_cli.messages import explain
from srtc_cli.progress import Event, Note, Progress
from srtc_cli.store.folder import is_held, latest_run
from srtc_cli.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

# Seconds to wait for the scheduler to answer.
CONNECT_SECONDS = 10.0
# Seconds to wait for a dead worker's lock. NFS frees it when its lease of 90 seconds runs out.
_LOCK_SECONDS = 180.0
# Seconds between two progress messages from one task, and between two looks at anything polled.
_BEAT = 0.5


def run_on_cluster(jobs: Sequence[Job], address: str, watch: Watch) -> Iterator[Outcome]:
    topic = f"srtc-{jobs[0].run_id}"
    by_id = {job.run_id: job for job in jobs}
    news: SimpleQueue[Any] = SimpleQueue()
    with _connect(address) as client:
        if not client.nthreads():
            waiting = f"The scheduler at {address} has no workers yet: waiting for one."
            watch(jobs[0], Note(waiting, warning=True))
        client.subscribe_topic(topic, lambda stamped: news.put(stamped[1]))
        pending = {}
        for job in jobs:
            future = client.submit(_work, job, topic, __version__, key=f"srtc-{job.run_id}")
            pending[future] = job
            future.add_done_callback(news.put)
        while pending:
            try:
                item = news.get(timeout=_BEAT)
            except Empty:
                _require_running(client, address)
                continue
            if isinstance(item, dict):
                if (job := by_id[item["run_id"]]) in pending.values():
                    kind = Note if item["kind"] == "Note" else Progress
                    watch(job, kind(**item["fields"]))
            else:
                yield _outcome(item, pending.pop(item))


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError as error:
        raise SrtcError(
            "--scheduler needs Dask, which is not installed: in srtc's source folder, "
            'run pip install ".[cluster]".'
        ) from error
    # Dask logs tracebacks for the same failures that it raises.
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SrtcError(
            f"Cannot reach a Dask scheduler at {address} ({error}): check that `dask scheduler` "
            "runs there, and give its address as tcp://HOST:PORT."
        ) from error


def _require_running(client: "Client", address: str) -> None:
    if client.status == "closed":
        raise SrtcError(f"The scheduler at {address} is gone: start it again, then add --resume.")


def _outcome(future: "Future", job: Job) -> Outcome:
    from distributed import CancelledError, KilledWorker

    try:
        return replace(future.result(), job=job)
    except KilledWorker:
        problem = "Every worker that took this clip died: give workers more memory, then --resume."
    except CancelledError:
        problem = "The scheduler dropped this clip: check that it still runs, then add --resume."
    except Exception as error:
        problem = f"{explain(error)} Check that every worker has srtc {__version__} installed."
    finally:
        future.release()  # Or the scheduler would compute it again if its worker left.
    return Outcome(job, "failed", error=problem)


class _Cancelled(BaseException):
    """No client wants this task any more."""


def _work(job: Job, topic: str, version: str) -> Outcome:
    """One clip on a worker, with that worker's threads and its share of the worker's memory."""
    from distributed import get_worker

    if version != __version__:
        raise SrtcError(f"A worker has srtc {__version__}.")
    worker = get_worker()
    key, next_beat = worker.get_current_task(), 0.0

    def tell(event: Event) -> None:
        nonlocal next_beat
        if isinstance(event, Progress):
            # Dask cannot stop a running task; it only marks it.
            if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
                raise _Cancelled
            if time.monotonic() < next_beat:
                return
            next_beat = time.monotonic() + _BEAT
        message = {"run_id": job.run_id, "kind": type(event).__name__, "fields": asdict(event)}
        worker.log_event(topic, message)

    threads, limit = worker.state.nthreads, worker.memory_manager.memory_limit
    limit_threads(threads)
    budget = min(default_budget(), int(SAFE_SHARE * limit) if limit else 2**62) // threads
    _await_own_lock(job)
    with suppress(_Cancelled):
        return attempt(replace(job, memory_share=budget), tell)
    return Outcome(job, "failed", error="Interrupted: add --resume to go on.")


def _await_own_lock(job: Job) -> None:
    """An earlier attempt at this very job may hold the folder for a while after its death."""
    deadline = time.monotonic() + _LOCK_SECONDS
    with suppress(OSError, SrtcError):  # The job itself says what is wrong with the folder.
        while (latest_run(job.output) or {}).get("run_id") == job.run_id:
            if not is_held(job.output) or time.monotonic() > deadline:
                return
            time.sleep(_BEAT)
