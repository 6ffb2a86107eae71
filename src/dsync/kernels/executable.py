"""Whether this process can put code into memory and run it. If not, LLVM would crash it."""

import ctypes
import errno
import mmap
from functools import cache

from dsync.base.errors import DsyncError

LINKING_BYTES = 4 << 20


def require_room_to_link() -> None:
    """Raises the system's error if 'ulimit -v' is that near."""
    mmap.mmap(-1, LINKING_BYTES, mmap.MAP_PRIVATE).close()


@cache
def require_executable_memory() -> None:
    protect = ctypes.CDLL(None, use_errno=True).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page:
        address = ctypes.addressof(ctypes.c_char.from_buffer(page))
        failed = protect(address, mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_EXEC)
    if failed and ctypes.get_errno() in (errno.EACCES, errno.EPERM):
        raise DsyncError(
            "this process is denied executable memory, which dsync's compiled code needs; "
            "turn off systemd's MemoryDenyWriteExecute for it, or allow SELinux's execmem"
        )
