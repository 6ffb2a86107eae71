"""Numbers of up to 62 bits each, packed end to end with the highest bit first."""

import numpy as np

from dsync.base import bits
from dsync.base.arrays import I64, U8, Ranges, padded, padded_copy, rows


def _slots(widths: I64) -> Ranges:
    """Where the low bits of big-endian words lie."""
    ends = 64 * np.arange(1, len(widths) + 1)
    return rows(ends - widths, ends)


def packed_bytes(widths: I64) -> int:
    return (int(widths.sum()) + 7) // 8


def pack(values: I64, widths: I64) -> bytes:
    """The low bits of each value, and then zeros up to a whole byte."""
    words = padded_copy(values.astype(">i8").tobytes())
    return bits.gather(words, _slots(widths))[: packed_bytes(widths)].tobytes()


def unpack(data: bytes, widths: I64) -> I64:
    """`data` must have `packed_bytes(widths)` bytes."""
    starts = bits.offsets(widths)
    return read_fields(padded_copy(data), rows(starts, starts + widths))


def read_fields(buffer: U8, ranges: Ranges) -> I64:
    widths, words = bits.lengths(ranges), padded(8 * len(ranges))
    bits.copy_pieces(words, buffer, rows(_slots(widths)[:, 0], ranges[:, 0], widths))
    return words[: 8 * len(ranges)].view(">i8").astype(np.int64)
