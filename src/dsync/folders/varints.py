"""Whole columns of 64-bit numbers as LEB128."""

import numpy as np

from dsync.base.arrays import I64
from dsync.base.errors import Malformed

_MOST_BYTES = 10


def unsigned(values: I64) -> I64:
    """Zigzag: 0, -1, 1 and so on become 0, 1, 2."""
    return values << 1 ^ values >> 63


def signed(values: I64) -> I64:
    return (values.view(np.uint64) >> np.uint64(1)).view(np.int64) ^ -(values & 1)


def pack_numbers(values: I64) -> bytes:
    rest = np.ascontiguousarray(values).view(np.uint64)
    width = max(-(-int(rest.max(initial=0)).bit_length() // 7), 1)
    digits = np.empty((len(rest), width), np.uint8)
    is_used = np.ones((len(rest), width + 1), np.bool_)
    for place in range(width):
        digits[:, place] = rest & np.uint64(0x7F)
        rest = rest >> np.uint64(7)
        is_used[:, place + 1] = rest != 0
    return (digits | is_used[:, 1:].view(np.uint8) << 7)[is_used[:, :-1]].tobytes()


def unpack_numbers(data: bytes, count: int) -> I64:
    """Those from 2**63 on come back negative."""
    digits = np.frombuffer(data, np.uint8)
    is_last = digits < 0x80
    if np.count_nonzero(is_last) != count or not is_last[-1:].all():
        raise Malformed("a column does not have one number for each entry")
    ends = np.flatnonzero(is_last)
    lengths = np.diff(ends, prepend=-1)
    if (width := lengths.max(initial=0)) > _MOST_BYTES:
        raise Malformed("a number is longer than ten bytes")
    values = digits[ends].astype(np.int64)
    for back in range(1, width):
        longer = np.flatnonzero(lengths > back)
        values[longer] = values[longer] << 7 | digits[ends[longer] - back] & 0x7F
    return values
