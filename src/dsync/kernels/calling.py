"""Calls a kernel's machine code, wherever it came from."""

import ctypes
from collections.abc import Callable
from typing import Any

from dsync.kernels.forms import Form

# numba's own calling convention: a status, then places for the result and for an exception.
_NATIVE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class MachineCode:
    def __init__(self, address: int, name: str, form: Form) -> None:
        self._native, self._name, self._form = _NATIVE(address), name, form

    def __call__(self, *arguments: Any) -> int:
        words = self._form.words(arguments)
        return self._run((ctypes.c_int64 * (len(words) + 2))(0, 0, *words))

    def bound(self, first: Any) -> Callable[..., int]:
        """All arguments after the first must be integers."""
        rest = self._form.argument_count - 1
        words = self._form.words((first, *[0] * rest))
        frame = (ctypes.c_int64 * (len(words) + 2))(0, 0, *words)
        last_words = slice(len(frame) - rest, None)

        # The frame has only addresses, so `_owner` keeps the arrays alive.
        def call(*integers: int, _owner: Any = first) -> int:
            frame[last_words] = [*integers]
            return self._run(frame)

        return call

    def _run(self, frame: "ctypes.Array[ctypes.c_int64]") -> int:
        start = ctypes.addressof(frame)
        if self._native(start, start + 8, start + 16):
            raise IndexError(f"kernel {self._name} failed a bounds check")
        return int(frame[0])
