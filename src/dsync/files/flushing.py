"""Gets what was written onto the disk, and hears of it if that fails."""

import errno
import fcntl
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from dsync.base.forks import loading
from dsync.files.refusals import REFUSED, UNSUPPORTED, succeeds

_SYNC_FILE_RANGE_WRITE = 2
# Some systems refuse for a folder, or for a descriptor that is not open for writing.
_NOT_FOR_FOLDERS = REFUSED | {errno.EBADF}


def flush(descriptor: int) -> None:
    _sync(descriptor, UNSUPPORTED)


def flush_own(descriptor: int) -> None:
    """Not for a caller's file, on which closing any descriptor would drop the caller's locks."""
    flush(descriptor)
    # Some network and FUSE file systems report a full disk only when a descriptor is closed.
    os.close(os.dup(descriptor))


@contextmanager
def name_flusher(folder: str, descriptor: int) -> Iterator[Callable[[], None]]:
    """Give a function that makes an open file's new name in this folder last.

    The folder is opened beforehand, so that a lack of descriptors shows while nothing is changed.
    """
    try:
        listing = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except PermissionError:
        # A drop box cannot be opened. With a journal, the file's change of links brings its name.
        listing = os.dup(descriptor)
    try:
        yield lambda: flush_folder(listing)
    finally:
        with suppress(OSError):
            os.close(listing)


def flush_folder(descriptor: int) -> None:
    _sync(descriptor, _NOT_FOR_FOLDERS)


def can_flush_all() -> bool:
    return _from_libc("syncfs") is not None


def flush_all(descriptor: int) -> None:
    """Flush the whole file system that the descriptor is on, which needs `can_flush_all`."""
    with loading:
        import ctypes

    if _from_libc("syncfs")(descriptor) and (number := ctypes.get_errno()) not in UNSUPPORTED:
        raise OSError(number, os.strerror(number))


def _sync(descriptor: int, excused: Collection[int]) -> None:
    # On macOS, fsync leaves the data in the drive's cache.
    full = getattr(fcntl, "F_FULLFSYNC", None)
    if full is None or not succeeds(lambda: fcntl.fcntl(descriptor, full)):
        succeeds(lambda: os.fsync(descriptor), excused)


def start_write_back(descriptor: int) -> None:
    """Send new pages on their way, so that `flush` waits little. A failure shows only there."""
    if call := _sync_file_range():
        call(descriptor, 0, 0, _SYNC_FILE_RANGE_WRITE)


@cache
def _sync_file_range() -> Callable[[int, int, int, int], int] | None:
    with loading:
        import ctypes

    call: Any = _from_libc("sync_file_range")
    if call:
        call.argtypes = ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_uint
    return call  # type: ignore[no-any-return]


@cache
def _from_libc(name: str) -> Any:
    with loading:
        import ctypes

    return getattr(ctypes.CDLL(None, use_errno=True), name, None)
