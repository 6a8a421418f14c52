"""How many cores this process can keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from srtc_cli.host.cgroups import own_groups

# The files that give a cgroup's CPU time and then its period, in versions 2 and 1.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that it may run on, or fewer under a quota such as `docker run --cpus`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _tightest_quota(root) or cores or 1)


@cache
def _tightest_quota(root: Path) -> int | None:
    return min(_quotas(root), default=None)


def _quotas(root: Path) -> Iterator[int]:
    """Each quota in cores, rounded up so that all of it can be used."""
    for group in own_groups("cpu", root):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # No such file here, or a quota of "max".
                words = " ".join((group / name).read_text() for name in names).split()
                time, period = map(int, words)
                if time > 0 and period > 0:
                    yield math.ceil(time / period)
