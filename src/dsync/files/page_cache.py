"""Keeps a very large output from pushing the inputs out of the page cache."""

import os
from contextlib import suppress

# Linux starts writing to the disk at about this share of the memory anyway.
_KEPT_SHARE = 10
# Each step waits until its writes are queued, so it must be short enough for Ctrl-C.
STEP_BYTES = 32 << 20


def kept_bytes() -> int:
    """How much of an output stays cached."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // _KEPT_SHARE


def release_written(descriptor: int, before: int, after: int) -> None:
    """Call when a file has grown. Its new pages start for the disk, and those there are freed."""
    if before // STEP_BYTES == after // STEP_BYTES:
        return
    # It is only advice, and some systems lack the calls.
    with suppress(OSError, AttributeError, ValueError):
        if after > (kept := kept_bytes()):
            os.posix_fadvise(descriptor, kept, after - kept, os.POSIX_FADV_DONTNEED)
