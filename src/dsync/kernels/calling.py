"""Calls a kernel's machine code, wherever it came from."""

import ctypes
from collections.abc import Callable
from typing import Any

from dsync.kernels.forms import Form

Entry = Callable[[tuple[Any, ...]], int]
# numba's own calling convention: a status, then places for the result and for an exception.
_NATIVE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


def entry_at(address: int, name: str, form: Form) -> Entry:
    native = _NATIVE(address)

    def entry(arguments: tuple[Any, ...]) -> int:
        words = form.words(arguments)
        frame = (ctypes.c_int64 * (len(words) + 2))(0, 0, *words)
        start = ctypes.addressof(frame)
        if native(start, start + 8, start + 16):
            raise IndexError(f"kernel {name} failed a bounds check")
        return int(frame[0])

    return entry
