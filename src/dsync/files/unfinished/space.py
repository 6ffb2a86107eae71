"""Room on a file system: how much there is, taking it beforehand, and giving it back."""

import errno
import os
import resource
from contextlib import suppress
from functools import cache
from math import inf
from typing import Any

from dsync.base.errors import FileError
from dsync.base.forks import loading
from dsync.files.refusals import UNSUPPORTED

_KEEP_SIZE, _PUNCH_HOLE = 1, 2


def free_bytes(descriptor: int) -> float:
    with suppress(OSError):
        free = os.statvfs(descriptor)
        if free.f_blocks:
            return (free.f_bavail if os.geteuid() else free.f_bfree) * free.f_frsize
    return inf


def require_size(name: str, size: int) -> None:
    most_bytes = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    if most_bytes != resource.RLIM_INFINITY and size > most_bytes:
        raise FileError(
            f"{name} needs {size:,} bytes, but 'ulimit -f' allows {most_bytes:,}; "
            "nothing was changed",
            errno=errno.EFBIG,
        )


def reserve(descriptor: int, start: int, size: int) -> None:
    """Where the system can, see that a later write finds room. The contents stay as they are."""
    _allocate(descriptor, _KEEP_SIZE, start, size)


def punch(descriptor: int, start: int, size: int) -> bool:
    """Make a hole. False if the system cannot."""
    return _allocate(descriptor, _KEEP_SIZE | _PUNCH_HOLE, start, size)


def _allocate(descriptor: int, mode: int, start: int, size: int) -> bool:
    with loading:
        import ctypes

    call = _fallocate()
    while call and size and call(descriptor, mode, start, size):
        if (number := ctypes.get_errno()) in UNSUPPORTED:
            return False
        if number != errno.EINTR:
            raise OSError(number, os.strerror(number))
    return bool(call)


@cache
def _fallocate() -> Any:
    with loading:
        import ctypes

    call = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    if call:
        call.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64
    return call
