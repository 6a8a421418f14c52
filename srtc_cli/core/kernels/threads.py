"""Spread work over the cores. Kernels release the GIL, so plain threads run them side by side.

Callers cut their work so that the result does not depend on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeVar

from srtc_cli.host.cores import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_NAME = "srtc-solve"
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
    return ThreadPoolExecutor(size, thread_name_prefix=_NAME)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def parallel_map(
    work: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
) -> list[Result]:
    """`work` on every item, with the results in order. A call within `work` uses one thread.

    `at_once` limits the threads, for work that takes much memory.
    """
    items, count = list(items), min(thread_count(), at_once or thread_count())
    if min(count, len(items)) < 2 or threading.current_thread().name.startswith(_NAME):
        return list(map(work, items))
    return list(_pool(count).map(work, items))


def parallel_spans(work: Callable[[int, int], Result], count: int) -> list[Result]:
    """`work(start, stop)` on one even share of range(count) for each thread."""
    shares = max(1, min(thread_count(), count))
    edges = [count * share // shares for share in range(shares + 1)]
    return parallel_map(lambda span: work(*span), pairwise(edges))
