from types import SimpleNamespace

import psutil
import pytest

from srtc_cli.host.memory import free_memory

MACHINE = 10_000
V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, MACHINE),
        ({"proc/self/cgroup": "0::/", f"{V2}/memory.max": "max"}, MACHINE),
        (
            {
                "proc/self/cgroup": "0::/slice/job",
                f"{V2}/slice/job/memory.max": "5000",
                f"{V2}/slice/job/memory.current": "100",
                f"{V2}/slice/memory.max": "1000",
                f"{V2}/slice/memory.current": "700",
                f"{V2}/slice/memory.stat": "anon 500\ninactive_file 200\n",
            },
            500,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/unseen\n0::/",
                f"{V1}/memory.limit_in_bytes": "2000",
                f"{V1}/memory.usage_in_bytes": "900",
                f"{V1}/memory.stat": "inactive_file 1\ntotal_inactive_file 300\n",
            },
            1400,
        ),
        (
            {
                "proc/self/cgroup": "4:memory:/",
                f"{V1}/memory.limit_in_bytes": "9223372036854771712",
                f"{V1}/memory.usage_in_bytes": "900",
            },
            MACHINE,
        ),
        (
            {
                "proc/self/cgroup": "0::/",
                f"{V2}/memory.max": "4000",
                f"{V2}/memory.current": "3900",
                f"{V2}/memory.stat": "anon 300\nfile 3500\nshmem 500\nactive_file 2950\n"
                "inactive_file 50\nslab_reclaimable 100",
            },
            3200,
        ),
        (
            {
                "proc/self/cgroup": "4:memory:/",
                f"{V1}/memory.limit_in_bytes": "2000",
                f"{V1}/memory.usage_in_bytes": "1900",
                f"{V1}/memory.stat": "total_active_file 1000\ntotal_inactive_file 300",
            },
            1400,
        ),
        *(
            (
                {
                    "proc/self/cgroup": "0::/",
                    f"{V2}/memory.max": most,
                    f"{V2}/memory.high": high,
                    f"{V2}/memory.current": "700",
                },
                free,
            )
            for most, high, free in [("max", "1000", 300), ("900", "1000", 200), ("900", "600", 0)]
        ),
    ],
    ids=[
        *("no cgroups", "v2 unlimited", "v2 limited above", "v1 container", "v1 unlimited"),
        *("v2 warm cache", "v1 warm cache", "high alone", "max below high", "past high"),
    ],
)
def test_the_tightest_limit_counts(files, free, monkeypatch, tmp_path):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=MACHINE))
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert free_memory(tmp_path) == free
