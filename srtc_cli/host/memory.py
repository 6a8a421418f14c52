"""How much memory this process may still take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from srtc_cli.host.cgroups import own_groups

# Share of the free memory that a run takes by default. The rest is for the page cache, and
# for other programs to grow into.
SAFE_SHARE = 0.6

# For each limit of a cgroup: the file of its use, and the lines of memory.stat for cache that the
# kernel gives back under pressure. Past memory.high a process is not killed, but it crawls.
_V1 = "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
_V2 = "memory.current", ("active_file", "inactive_file", "slab_reclaimable")
_LIMITS = {"memory.limit_in_bytes": _V1, "memory.max": _V2, "memory.high": _V2}


def default_budget() -> int:
    """Bytes that a run may use when --max-memory is not given, this process's own included."""
    return int(SAFE_SHARE * free_memory() + psutil.Process().memory_info().rss)


def free_memory(root: Path = Path("/")) -> int:
    """Bytes free on the machine, or under the tightest container limit."""
    return min([int(psutil.virtual_memory().available), *_cgroup_room(root)])


def _cgroup_room(root: Path) -> Iterator[int]:
    for group in own_groups("memory", root):
        for limit, (usage, caches) in _LIMITS.items():
            with suppress(OSError, ValueError):  # No such file here, or a limit of "max".
                yield max(0, int((group / limit).read_text()) - _held(group, usage, caches))


def _held(group: Path, usage: str, caches: tuple[str, ...]) -> int:
    """Bytes that the group uses and cannot give back."""
    held = int((group / usage).read_text())
    with suppress(OSError, ValueError):
        stat = dict(
            line.split() for line in (group / "memory.stat").read_text().splitlines() if line
        )
        held -= sum(int(stat.get(name, 0)) for name in caches)
    return max(0, held)
