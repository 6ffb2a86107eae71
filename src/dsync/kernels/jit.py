"""Kernels: functions that numba compiles once, and that later runs load without numba.

Importing numba takes longer than most whole commands, so a kernel's machine code is kept in the
user's cache folder and loaded by llvmlite alone. Where that fails, numba runs the kernel itself.

A kernel takes integers, C-contiguous arrays and named tuples of these, and returns an integer or
nothing. It may call other kernels by their bare names, and those may take and return anything.
It must not allocate or raise. It runs without the GIL, and without bounds checks unless
NUMBA_BOUNDSCHECK=1.
"""

import ctypes
from functools import cache, update_wrapper
from types import FunctionType
from typing import Any, cast

import numpy as np

from dsync.base.forks import loading
from dsync.kernels.definition import Definition, Function
from dsync.kernels.loader import Entry, load

# numpy's ABI puts the data's address first in an array. `ctypes.data` takes ten times as long.
_WORD_AT, _DATA_OFFSET = ctypes.c_ssize_t.from_address, object.__basicsize__


class Kernel(Definition):
    """A definition that Python can call. Its machine code is loaded at the first call."""

    def __init__(self, function: FunctionType, *, inline: bool = False) -> None:
        super().__init__(function, inline=inline)
        self._entries: dict[str, Entry] = {}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> int:
        words: list[int] = []
        classes: dict[str, type] = {}
        call = _flatten(arguments, words, classes)
        if call not in self._entries:
            with loading:
                if call not in self._entries:
                    self._entries[call] = load(self, call, classes)
        return self._entries[call](arguments, words)


def kernel(function: Function) -> Function:
    return cast(Function, Kernel(cast(FunctionType, function)))


def inline(function: Function) -> Function:
    """In place of `kernel`, for one that must always be inlined into its callers."""
    return cast(Function, Kernel(cast(FunctionType, function), inline=True))


def _flatten(values: tuple[Any, ...], words: list[int], classes: dict[str, type]) -> str:
    """Append the values to `words`, and return the source text that rebuilds them from there."""
    parts = []
    for value in values:
        at = len(words)
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise TypeError("a kernel takes only C-contiguous arrays")
            words += (_WORD_AT(id(value) + _DATA_OFFSET).value, *value.shape)
            parts.append(_array_text(at, value.ndim, value.dtype.type))
        elif isinstance(value, tuple):
            classes[type(value).__name__] = type(value)
            parts.append(f"{type(value).__name__}({_flatten(value, words, classes)})")
        else:
            words.append(value.__index__())
            parts.append(f"w[{at}]")
    return ",".join(parts)


@cache
def _array_text(at: int, dimensions: int, item: type) -> str:
    shape = "".join(f"w[{at + 1 + axis}]," for axis in range(dimensions))
    return f"array_at(w[{at}],({shape}),np.{item.__name__})"
