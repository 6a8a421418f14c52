"""The Linux control groups whose limits bind this process, as in a container or a Slurm job."""

from collections.abc import Iterator
from pathlib import Path


def own_groups(controller: str, root: Path) -> Iterator[Path]:
    """Folders that may hold a limit, from this process's own groups up to the root.

    Versions 1 and 2 can be mounted together. The names of their files tell them apart.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        # A shared mount, such as cpu,cpuacct, usually has a link for each of its controllers.
        for mount in {controllers, controller} if controllers else {""}:
            # In a container the group's own folder is mounted as the root, which is tried too.
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / mount / level
