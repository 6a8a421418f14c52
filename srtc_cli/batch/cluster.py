"""--scheduler: a batch spread over the workers of a Dask cluster, one task a clip.

When a worker dies, Dask gives its task to another, which finds the run's own checkpoint on the
shared storage and goes on from there. Dask gives a task up after a few deaths, but it counts each
death against every task that was assigned to that worker, even one that never started. So a clip
fails only for deaths that it was alone with.
"""

import json
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from srtc_cli.batch.serial import Watch, attempt
from srtc_cli.core.kernels.threads import limit_threads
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
# Seconds that a batch waits for its last worker to come back, or for the scheduler to speak again.
DESERTED_SECONDS = 300.0
# Seconds to wait for a dead worker's lock. NFS frees it when its lease of 90 seconds runs out.
_LOCK_SECONDS = 180.0
# Seconds between two progress messages from one task, and between two looks at anything polled.
_BEAT = 0.5
# Workers that must die with a clip as their only running task for it to need no further trial.
_GUILTY_DEATHS = 3

_KILLER = "Every worker that took this clip died: give workers more memory, then --resume."


def run_on_cluster(jobs: Sequence[Job], address: str, watch: Watch) -> Iterator[Outcome]:
    with _connect(address) as client:
        yield from _ClusterBatch(client, address, jobs, watch).outcomes()


class _ClusterBatch:
    """Futures are polled, and every call to the scheduler has a time limit, so nothing can hang."""

    def __init__(self, client: "Client", address: str, jobs: Sequence[Job], watch: Watch) -> None:
        self._client, self._address, self._watch = client, address, watch
        self._topic = f"srtc-{jobs[0].run_id}"
        self._open = {job.run_id: job for job in jobs}
        self._futures: dict[str, Future] = {}
        # Clips that Dask gave up. Each gets a trial with no other beside it, after the rest.
        self._suspects: deque[str] = deque()
        self._on_trial: str | None = None
        self._lone_starts: Counter[str] = Counter()
        self._news: SimpleQueue[dict[str, Any]] = SimpleQueue()
        self._last_sign_of_life: float | None = None
        self._told_of_waiting = False

    def outcomes(self) -> Iterator[Outcome]:
        self._check_cluster()
        self._client.subscribe_topic(self._topic, lambda stamped: self._news.put(stamped[1]))
        for run_id in self._open:
            self._submit(run_id, "srtc")
        while self._open:
            if not self._futures:
                self._on_trial = self._suspects.popleft()
                self._submit(self._on_trial, "srtc-alone")
            if not self._listen():
                self._check_cluster()
            for run_id in [run_id for run_id, future in self._futures.items() if future.done()]:
                if outcome := self._collect(run_id):
                    del self._open[run_id]
                    yield outcome

    def _submit(self, run_id: str, name: str) -> None:
        self._futures[run_id] = self._client.submit(
            _work, self._open[run_id], self._topic, __version__, key=f"{name}-{run_id}"
        )

    def _listen(self) -> bool:
        """Pass on the workers' messages for one beat. Returns whether there were any."""
        deadline, heard = time.monotonic() + _BEAT, False
        with suppress(Empty):
            while (left := deadline - time.monotonic()) > 0:
                message = self._news.get(timeout=left)
                heard, self._last_sign_of_life = True, time.monotonic()
                if message["kind"] == "alone":
                    self._lone_starts[message["run_id"]] += 1
                elif job := self._open.get(message["run_id"]):
                    kind = Note if message["kind"] == "Note" else Progress
                    self._watch(job, kind(**json.loads(message["fields"])))
        return heard

    def _ask(self, request: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.sync(request, *arguments, callback_timeout=CONNECT_SECONDS)

    def _check_cluster(self) -> None:
        """A first worker may wait for hours in a queue, so only a loss of all has a time limit."""
        if self._client.status == "closed":
            raise SrtcError(
                f"The scheduler at {self._address} is gone: start it again, then add --resume."
            )
        try:
            # This leaves out workers that have paused for lack of memory.
            if self._client.scheduler and self._ask(self._client.scheduler.ncores_running):
                self._last_sign_of_life, self._told_of_waiting = time.monotonic(), False
                return
            problem = f"The scheduler at {self._address} has no workers that can take a clip"
        except OSError:
            problem = f"The scheduler at {self._address} does not answer"
            self._last_sign_of_life = self._last_sign_of_life or time.monotonic()
        if not self._told_of_waiting:
            self._told_of_waiting = True
            self._watch(next(iter(self._open.values())), Note(f"{problem}: waiting.", warning=True))
        if (
            self._last_sign_of_life
            and time.monotonic() - self._last_sign_of_life > DESERTED_SECONDS
        ):
            raise SrtcError(f"{problem}: start the cluster again, then add --resume.")

    def _collect(self, run_id: str) -> Outcome | None:
        """The outcome of a task that has ended, or None if its clip is not settled yet."""
        from distributed import CancelledError, KilledWorker

        job, future = self._open[run_id], self._futures[run_id]
        outcome = None
        try:
            outcome = replace(self._ask(self._client.gather, future), job=job)
        except TimeoutError:  # Its worker has just left, with the result.
            return None
        except KilledWorker:
            if run_id == self._on_trial or self._lone_starts[run_id] >= _GUILTY_DEATHS:
                outcome = Outcome(job, "failed", error=_KILLER)
            else:
                self._suspects.append(run_id)
        except CancelledError:
            problem = (
                "The scheduler dropped this clip: check that it still runs, then add --resume."
            )
            outcome = Outcome(job, "failed", error=problem)
        except Exception as error:
            problem = f"{explain(error)} Check that every worker has srtc {__version__} installed."
            outcome = Outcome(job, "failed", error=problem)
        self._futures.pop(run_id).release()  # Or the scheduler would compute it again.
        return outcome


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
        # As ASCII. A file's name may not be Unicode, and Dask ends a worker that sends such text.
        fields = json.dumps(asdict(event))
        message = {"run_id": job.run_id, "kind": type(event).__name__, "fields": fields}
        worker.log_event(topic, message)

    threads, limit = worker.state.nthreads, worker.memory_manager.memory_limit
    if threads == 1:
        worker.log_event(topic, {"run_id": job.run_id, "kind": "alone"})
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
