"""How much of the machine this process may use: less than it has, in a container or a service."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

MEMBERSHIP = "/proc/self/cgroup"
CGROUPS = "/sys/fs/cgroup"
# What `diff`, which needs the most, takes for a large file: at least, and for each thread.
BASE_BYTES = 192 << 20
THREAD_BYTES = 128 << 20


def usable_threads() -> int:
    """One a core, as far as the share of processor time and the memory go."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    fitting = (memory_bytes() - BASE_BYTES) // THREAD_BYTES
    return max(min([cores or 1, fitting, *_core_quotas()]), 1)


@cache
def memory_bytes() -> int:
    limits = [
        _numbers(folder, name)
        for folder in _cgroups("memory")
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes")
    ]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([installed, *(limit[0] for limit in limits if limit)])


@cache
def _core_quotas() -> list[int]:
    shares = (
        _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for folder in _cgroups("cpu")
    )
    return [math.ceil(share[0] / share[1]) for share in shares if len(share) == 2]


def _cgroups(controller: str) -> Iterator[str]:
    """The folders of this process's control groups, and of all above them, whose limits bind too.

    A container may see its own group at the top, under a path that only the host has.
    """
    with suppress(OSError, ValueError), open(MEMBERSHIP, errors="surrogateescape") as file:
        for _, controllers, path in (line.rstrip("\n").split(":", 2) for line in file):
            if not controllers or controller in controllers.split(","):
                names = [name for name in path.split("/") if name]
                for depth in range(len(names) + 1):
                    yield os.path.join(CGROUPS, controllers and controller, *names[:depth])


def _numbers(folder: str, *names: str) -> list[int]:
    """What these files hold. Nothing if one is missing, or says "max" or -1 for no limit."""
    words: list[bytes] = []
    for name in names:
        try:
            with open(os.path.join(folder, name), "rb") as file:
                words += file.read().split()
        except OSError:
            return []
    return list(map(int, words)) if all(word.isdigit() and int(word) for word in words) else []
