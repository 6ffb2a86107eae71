import os

import pytest

from dsync.base import machine
from dsync.base.job import Job

MIB = 1 << 20


@pytest.fixture
def confine(tmp_path, monkeypatch):
    """On a machine of 16 cores and 64 GiB."""

    def write(membership: str, files: dict[str, object]) -> None:
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "CGROUPS", str(tmp_path))
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(16), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 16 * MIB, "SC_PAGE_SIZE": 4096}.get)
    for name in ("memory_bytes", "_core_quotas"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    return write


@pytest.mark.parametrize(
    ("membership", "files", "threads", "mib"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 16, 65536),
        ("0::/", {"cpu.max": "150000 100000"}, 2, 65536),
        ("0::/a/b", {"a/cpu.max": "20000 100000", "a/b/cpu.max": "400000 100000"}, 1, 65536),
        ("0::/a", {"a/memory.max": 1024 * MIB, "a/memory.high": 512 * MIB}, 2, 512),
        ("0::/", {"memory.max": 100 * MIB}, 1, 100),
        (
            "4:memory:/only/the/host\n1:cpu,cpuacct:/only/the/host\n0::/",
            {
                "cpu/cpu.cfs_quota_us": 300_000,
                "cpu/cpu.cfs_period_us": 100_000,
                "memory/memory.limit_in_bytes": 2048 * MIB,
            },
            3,
            2048,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100_000}, 16, 65536),
        ("nonsense", {}, 16, 65536),
    ],
)
def test_a_container_s_limits(confine, membership, files, threads, mib):
    confine(membership, files)
    assert (Job().threads, machine.memory_bytes()) == (threads, mib * MIB)
