"""Puts an object file's code into this process's memory, through llvmlite."""

import ctypes
import errno
import mmap
from functools import cache
from typing import Any

from dsync.base.errors import DsyncError
from dsync.kernels.processor import host, target_machine

LINKING_BYTES = 4 << 20


@cache
def link(code: bytes, name: str) -> int:
    """The address of the function of this name."""
    import llvmlite.binding as llvm

    require_executable_memory()
    # LLVM would crash if 'ulimit -v' were this near.
    mmap.mmap(-1, LINKING_BYTES, mmap.MAP_PRIVATE).close()
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return int(_engine().get_function_address(name))


@cache
def _engine() -> Any:
    """It is never freed, as a daemon thread may be in its code when the process ends."""
    import llvmlite.binding as llvm

    machine = target_machine(host())
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@cache
def require_executable_memory() -> None:
    """Without it, LLVM would crash."""
    protect = ctypes.CDLL(None, use_errno=True).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page:
        address = ctypes.addressof(ctypes.c_char.from_buffer(page))
        failed = protect(address, mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_EXEC)
    if failed and ctypes.get_errno() in (errno.EACCES, errno.EPERM):
        raise DsyncError(
            "this process is denied executable memory, which this install of dsync needs; "
            "turn off systemd's MemoryDenyWriteExecute for it, or allow SELinux's execmem"
        )
