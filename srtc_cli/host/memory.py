"""How much memory this process may still take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# Share of the free memory that a run takes by default. The rest is for the page cache, and
# for other programs to grow into.
SAFE_SHARE = 0.6

# A cgroup's limit, its use, and the line of memory.stat for page cache that it can give back.
_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
_V2 = ("memory.max", "memory.current", "inactive_file")


def default_budget() -> int:
    """Bytes that a run may use when --max-memory is not given, this process's own included."""
    return int(SAFE_SHARE * free_memory() + psutil.Process().memory_info().rss)


def free_memory(root: Path = Path("/")) -> int:
    """Bytes free on the machine, or under the tightest container limit."""
    return min([int(psutil.virtual_memory().available), *_cgroup_room(root)])


def _cgroup_room(root: Path) -> Iterator[int]:
    """The room under each limit, from this process's own groups up to the root."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # In a container the group's own folder is mounted as the root, which is tried too.
        mount = root / "sys/fs/cgroup" / ("memory" if controllers else "")
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # No such group here, or a limit of "max".
                yield _room(mount / level, *(_V1 if controllers else _V2))


def _room(group: Path, limit: str, usage: str, cache: str) -> int:
    room = int((group / limit).read_text()) - int((group / usage).read_text())
    with suppress(OSError, ValueError):
        words = (group / "memory.stat").read_text().split()
        room += int(words[words.index(cache) + 1])
    return max(0, room)
