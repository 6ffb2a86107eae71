"""Tunes how the C library and Python free memory, which a library may not do to its host."""

import ctypes
import gc
from contextlib import suppress

# glibc's mallopt settings. By default each large array gets fresh pages from the system and gives
# them back, which takes a fifth of the time on large files.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_SETTINGS = {_TRIM_THRESHOLD: 128 << 20, _MMAP_THRESHOLD: 32 << 20, _ARENA_MAX: 1}
# More objects than all imports make. Searching those for cycles takes a tenth of a short command,
# and no array waits for a search to be freed.
_OBJECTS_BETWEEN_SEARCHES = 100_000


def seek_cycles_rarely() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)


def keep_freed_memory() -> None:
    """Other C libraries lack the call, or ignore it."""
    with suppress(OSError, AttributeError):
        for setting, value in _SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, value)
