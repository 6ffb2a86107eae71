"""Array types, and the padded buffers that kernels read bits from."""

import weakref
from collections import deque
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

U8: TypeAlias = NDArray[np.uint8]
U32: TypeAlias = NDArray[np.uint32]
I32: TypeAlias = NDArray[np.int32]
I64: TypeAlias = NDArray[np.int64]
F64: TypeAlias = NDArray[np.float64]

# The number is of axes. A kernel is compiled for it, and for one axis where none is given.
U32_2D: TypeAlias = Annotated[U32, 2]
I32_2D: TypeAlias = Annotated[I32, 2]
I64_2D: TypeAlias = Annotated[I64, 2]
I64_3D: TypeAlias = Annotated[I64, 3]

Pieces: TypeAlias = I64_2D
"""Rows of (target, source, length), in bits, sorted by target and not overlapping there."""

Ranges: TypeAlias = I64_2D
"""Rows of (start, end), sorted and not overlapping. In bits unless a name says otherwise."""

PAD_BYTES = 32
"""Spare bytes after a buffer's data, so that a kernel may load whole words at its end."""


# The system takes as long to supply fresh pages as to read a file into them, so a few large
# buffers are kept for the next window.
_REUSED_BYTES = 2 << 20
_spare: deque[U8] = deque(maxlen=3)
# Reading a file takes up to half as long again where the buffer starts just past a page's start.
_PAGE_BYTES = 4096


def padded(size_bytes: int, *, unset_bytes: int = 0) -> U8:
    """A buffer of zeros with room for `size_bytes` of data and the padding.

    The caller promises to overwrite the first `unset_bytes`.
    """
    size = size_bytes + PAD_BYTES
    if size < _REUSED_BYTES or not unset_bytes:
        return np.zeros(size, np.uint8)
    try:
        store = _spare.pop()
    except IndexError:
        store = np.empty(0, np.uint8)
    if not size <= len(store) <= 2 * size:
        store = np.empty(size + size // 16, np.uint8)
        store = store[-store.ctypes.data % _PAGE_BYTES :]
    # Slices of this array keep it alive, which they would not if it were itself a slice.
    buffer = np.frombuffer(store.data, np.uint8, size)
    weakref.finalize(buffer, _spare.append, store).atexit = False
    buffer[unset_bytes:] = 0
    return buffer


def padded_copy(data: bytes | U8) -> U8:
    buffer = padded(len(data))
    buffer[: len(data)] = np.frombuffer(data, np.uint8)
    return buffer


def rows(*columns: I64) -> I64:
    """A table with these columns."""
    table = np.empty((len(columns[0]), len(columns)), np.int64)
    for index, column in enumerate(columns):
        table[:, index] = column
    return table


def no_rows(columns: int) -> I64:
    return np.empty((0, columns), np.int64)
