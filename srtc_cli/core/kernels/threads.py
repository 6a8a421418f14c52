"""Spread work over the cores. Kernels release the GIL, so plain threads run them side by side.

Callers cut their work so that the result does not depend on the number of threads.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import TypeVar

from srtc_cli.host.cores import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: int | None = None


def thread_count() -> int:
    """The limit if one was set, or else the cores that this process may use."""
    return usable_cores() if _limit is None else _limit


def limit_threads(count: int | None) -> None:
    """Use at most `count` threads from now on; None lifts the limit."""
    global _limit
    _limit = count


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="srtc-solve")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on every item, with the results in order. The calling thread does its share.

    The pool's own `map` wakes the caller for each item, which slows the separation by a fifth.
    """
    waiting, most = deque(enumerate(items)), thread_count()
    results: dict[int, Result] = {}

    def drain() -> None:
        try:
            for place, item in _taken(waiting):
                results[place] = work(item)
        finally:
            waiting.clear()  # After an error, the other threads begin nothing more.

    count = min(most, len(waiting))
    helpers = [_pool(most - 1).submit(drain) for _ in range(count - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():  # One that never began is not waited for.
            helper.result()
    return [results.pop(place) for place in range(len(results))]


def _taken(waiting: deque[Item]) -> Iterator[Item]:
    """Each item goes to just one of the threads that share the queue."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def parallel_spans(work: Callable[[int, int], Result], count: int) -> list[Result]:
    """`work(start, stop)` on one even share of range(count) for each thread."""
    shares = max(1, min(thread_count(), count))
    edges = [count * share // shares for share in range(shares + 1)]
    return parallel_map(lambda span: work(*span), pairwise(edges))
