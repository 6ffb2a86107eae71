"""Sparse files: holes are not read, and pages of zeros are not written."""

import errno
import os
from collections.abc import Iterator

from dsync.base.forks import loading
from dsync.files.descriptors import read_at, write_all
from dsync.files.refusals import succeeds

PAGE_BYTES = 4096
_ZEROS = memoryview(bytes(1 << 18))


def has_holes(status: os.stat_result) -> bool:
    return hasattr(os, "SEEK_DATA") and status.st_blocks * 512 < status.st_size


def read_sparse(descriptor: int, offset: int, buffer: memoryview) -> bool:
    """Like `read_at`. Reading a hole would fill the page cache with zeros, so it is skipped."""
    done = 0
    while done < len(buffer):
        start, end = _next_data(descriptor, offset + done)
        start, end = min(start - offset, len(buffer)), min(end - offset, len(buffer))
        if end <= done:
            return False
        _clear(buffer[done:start])
        if not read_at(descriptor, offset + start, buffer[start:end]):
            return False
        done = end
    return True


def _next_data(descriptor: int, offset: int) -> tuple[int, int]:
    """The first stretch of data from the offset on. After the last, an empty one at the end."""
    try:
        start = os.lseek(descriptor, offset, os.SEEK_DATA)
        return start, os.lseek(descriptor, start, os.SEEK_HOLE)
    except OSError as error:
        size = os.fstat(descriptor).st_size
        # Any other error means that this file system does not tell where its holes are.
        return (size if error.errno == errno.ENXIO else offset), size


def _clear(buffer: memoryview) -> None:
    for start in range(0, len(buffer), len(_ZEROS)):
        part = buffer[start : start + len(_ZEROS)]
        part[:] = _ZEROS[: len(part)]


def append_sparse(descriptor: int, data: memoryview) -> None:
    """Write at the descriptor's position, which must be the end of a regular file."""
    if len(data) < PAGE_BYTES:
        write_all(descriptor, data)
        return
    offset = os.lseek(descriptor, 0, os.SEEK_CUR)
    runs, done = list(zero_runs(data, -offset % PAGE_BYTES)), 0
    if runs and _extend(descriptor, offset + runs[-1][1]):
        for start, end in runs:
            write_all(descriptor, data[done:start])
            os.lseek(descriptor, offset + end, os.SEEK_SET)
            done = end
    write_all(descriptor, data[done:])


def _extend(descriptor: int, size: int) -> bool:
    """Some file systems refuse to, and some say yes and do nothing. They get the zeros written."""
    return succeeds(lambda: os.ftruncate(descriptor, size)) and os.fstat(descriptor).st_size == size


def zero_runs(data: memoryview, head_bytes: int) -> Iterator[tuple[int, int]]:
    """Runs of zero pages. The partial pages at both ends count as pages."""
    # Commands that only read, such as `info`, start without numpy.
    with loading:
        import numpy as np

    values = np.frombuffer(data, np.uint8)
    tail = len(data) - (len(data) - head_bytes) % PAGE_BYTES
    pages = values[head_bytes:tail].view(np.uint64).reshape(-1, PAGE_BYTES // 8)
    # Three words rule out nearly every page of data without reading the rest of it.
    zero = (pages[:, 0] | pages[:, PAGE_BYTES // 16] | pages[:, -1]) == 0
    if np.count_nonzero(zero) > len(pages) // 4:
        zero = np.bitwise_or.reduce(pages, axis=1) == 0
    else:
        zero[zero] = np.bitwise_or.reduce(pages[zero], axis=1) == 0
    first, last = [False, not values[:head_bytes].any()], [not values[tail:].any(), False]
    changes = np.flatnonzero(np.diff(np.concatenate((first, zero, last))))
    edges = np.clip(head_bytes + (changes - 1) * PAGE_BYTES, 0, len(data)).tolist()
    return (run for run in zip(edges[::2], edges[1::2], strict=True) if run[1] > run[0])
