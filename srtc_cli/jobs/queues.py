"""Reading and writing beside the solve, each in a thread with a bounded backlog."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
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
        self.seconds = 0.0
        self._limit = limit
        self._ready: deque[Item] = deque()
        self._changed = threading.Condition()
        self._ended = self._closed = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(
            target=self._fill, args=(items,), name="srtc-read", daemon=True
        )
        self._thread.start()

    def __iter__(self) -> Iterator[Item]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._ready or self._ended)
                if not self._ready:
                    break
                item = self._ready.popleft()
                self._changed.notify_all()
            yield item
        if self._error is not None:
            raise self._error

    def close(self, patience: float = _PATIENCE) -> None:
        """Stop reading, close the generator, and let go of what was never asked for."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(patience)
        self._ready.clear()

    def _fill(self, items: Generator[Item, None, None]) -> None:
        try:
            with closing(items):
                started = perf_counter()
                for item in items:
                    self.seconds += perf_counter() - started
                    if not self._offer(item):
                        return
                    started = perf_counter()
        except BaseException as error:
            self._error = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify_all()

    def _offer(self, item: Item) -> bool:
        with self._changed:
            self._ready.append(item)
            self._changed.notify_all()
            self._changed.wait_for(lambda: len(self._ready) < self._limit or self._closed)
            return not self._closed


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
