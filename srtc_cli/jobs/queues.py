"""Reading and writing beside the solve, each in a thread with a bounded backlog."""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from queue import SimpleQueue
from time import perf_counter
from typing import Generic, TypeVar

Item = TypeVar("Item")

# Seconds to wait for a reader to stop. One stuck in a read is left to end with the process.
_PATIENCE = 5.0


class ReadAhead(Generic[Item]):
    """Draws up to `limit` items from a generator before they are asked for.

    The generator's error reaches the consumer after the items that came before it.

    Attributes:
        seconds: Time spent inside the generator.
    """

    def __init__(self, items: Generator[Item, None, None], limit: int) -> None:
        self.seconds, self._closed = 0.0, False
        # The last entry is what ended the generator.
        self._ready: SimpleQueue[Item | BaseException] = SimpleQueue()
        self._room = threading.Semaphore(limit)
        self._thread = threading.Thread(None, self._fill, "srtc-read", (items,), daemon=True)
        self._thread.start()

    def __iter__(self) -> Iterator[Item]:
        while not isinstance(item := self._ready.get(), BaseException):
            self._room.release()
            yield item
        if not isinstance(item, StopIteration):
            raise item

    def close(self, patience: float = _PATIENCE) -> None:
        """Stop reading, close the generator, and let go of what was never asked for."""
        self._closed = True
        self._room.release()
        self._thread.join(patience)
        self._ready = SimpleQueue()

    def _fill(self, items: Generator[Item, None, None]) -> None:
        try:
            with closing(items):
                while self._room.acquire() and not self._closed:
                    started = perf_counter()
                    self._ready.put(next(items))
                    self.seconds += perf_counter() - started
        except BaseException as ending:
            self._ready.put(ending)


class WriteBehind:
    """Runs one task at a time in the background, in order, and none after one that failed."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="srtc-write")
        self._pending: Future[None] | None = None

    def submit(self, task: Callable[[], None]) -> None:
        """Wait for the task before, then start this one."""
        self.wait()
        self._pending = self._pool.submit(task)

    def check(self) -> None:
        """Raise the last task's error, if it has failed by now."""
        if self._pending is not None and self._pending.done():
            self.wait()

    def wait(self) -> None:
        if self._pending is not None:
            self._pending.result()

    def close(self) -> None:
        """Let the running task end, whatever becomes of it."""
        self._pool.shutdown()
