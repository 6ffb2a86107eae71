"""Notices a change to a file by its size and times, however coarse its file system's clock is."""

import os
import time

# The system's own clock for file times may tick only 100 times a second.
SYSTEM_TICK_NS = 10_000_000
SECOND_NS = 1_000_000_000
# Linux can hold a writer up for 200 ms, until the disk has caught up.
_APPEND_TICKS = 25


def stamp_of(status: os.stat_result) -> tuple[int, ...]:
    # A writer can set the modification time back, but not the change time.
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def has_grown(descriptor: int, size: int) -> bool:
    """For a file whose stamp has changed. An append sets the times first, and the size after."""
    for _ in range(_APPEND_TICKS):
        if (now := os.fstat(descriptor).st_size) != size:
            return now > size
        time.sleep(SYSTEM_TICK_NS / SECOND_NS)
    return False


def await_next_tick(status: os.stat_result) -> None:
    """Wait until a write would show. One in the same tick as the last would leave the times."""
    now_ns, wait_ns = time.time_ns(), 0
    # Both count, since FAT has no change time and may give the time of creation for it.
    for time_ns in (status.st_mtime_ns, status.st_ctime_ns):
        tick_ns = _tick_of(time_ns) + SYSTEM_TICK_NS
        if abs(now_ns - time_ns) < tick_ns:
            wait_ns = max(wait_ns, time_ns + tick_ns - now_ns)
    if wait_ns:
        time.sleep(wait_ns / SECOND_NS)


def _tick_of(time_ns: int) -> int:
    """The longest tick that can give this time: FAT's, that of HFS+ and ext3, or exFAT's."""
    ticks = 2 * SECOND_NS, SECOND_NS, SECOND_NS // 100
    return next((tick for tick in ticks if time_ns % tick == 0), 0)
