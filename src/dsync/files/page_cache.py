"""Advice to the page cache, so that a very large file does not push everything else out of it."""

import os
import resource
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dsync.base.machine import memory_bytes
from dsync.files.flushing import start_write_back

# Linux starts writing to the disk at about this share of the memory anyway.
_KEPT_OUTPUT = 0.1
# A smaller input fits beside its other version and an output, and the next command may want it.
_KEPT_INPUT = 0.25
# Each step waits until its writes are queued, so it must be short enough for Ctrl-C.
STEP_BYTES = 32 << 20
WRITE_BACK_BYTES = 4 << 20
# Reading ahead counts some of each step towards the one before.
_FETCHED_SHARE = 0.75
_SECTOR_BYTES = 512
# It is only advice, and some systems lack the calls.
_REFUSALS = OSError, AttributeError, ValueError


def fetched_bytes() -> int:
    """What this thread has asked of the disks so far."""
    if sys.platform != "linux":
        return 0
    return _SECTOR_BYTES * resource.getrusage(resource.RUSAGE_THREAD).ru_inblock


class InputPages:
    """Frees what reading brought into the cache. What was there already is another program's."""

    def __init__(self, descriptor: int, size: int) -> None:
        self._descriptor, self._large, self._released = descriptor, False, 0
        self._fetched: Counter[int] = Counter()
        with suppress(*_REFUSALS):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_SEQUENTIAL)
            self._large = size > _KEPT_INPUT * memory_bytes()

    @contextmanager
    def reading(self, offset: int) -> Iterator[None]:
        before = fetched_bytes() if self._large else 0
        yield
        if self._large:
            fetched = fetched_bytes() - before
            self._fetched[offset // STEP_BYTES] += fetched

    def release(self, end: int) -> None:
        for step in range(self._released, end // STEP_BYTES):
            self._released = step + 1
            if self._fetched.pop(step, 0) >= _FETCHED_SHARE * STEP_BYTES:
                _drop(self._descriptor, step * STEP_BYTES, STEP_BYTES)


def release_written(descriptor: int, size: int) -> None:
    """Call after a write of this size. New pages start for the disk, and late ones are freed."""
    with suppress(*_REFUSALS):
        end = os.lseek(descriptor, 0, os.SEEK_CUR)
        if end % WRITE_BACK_BYTES < size:
            start_write_back(descriptor)
        if end % STEP_BYTES < size and end > (kept := int(_KEPT_OUTPUT * memory_bytes())):
            _drop(descriptor, kept, end - kept)


def _drop(descriptor: int, offset: int, size: int) -> None:
    with suppress(*_REFUSALS):
        os.posix_fadvise(descriptor, offset, size, os.POSIX_FADV_DONTNEED)
