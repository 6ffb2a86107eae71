"""Tables about gaps: where they are, what lies opposite, and how a delta treats each."""

from enum import IntEnum

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, Ranges, rows
from dsync.base.errors import Malformed
from dsync.wire.limits import MOST_GAPS, most_rows
from dsync.wire.tables import decode_table, encode_table


class Treatment(IntEnum):
    DESCRIBED = 0
    SPELLED = 1
    DEFERRED = 2
    OLD_SHORTER = 3
    """A VT syndrome, for an old stretch that is one symbol shorter than the gap."""
    OLD_LONGER = 4


def _steps(ranges: I64) -> I64:
    """From each start or end to the next."""
    return np.diff(ranges.ravel(), prepend=0).reshape(-1, 2)


def _places(steps: I64, unit: int, most: int) -> I64:
    if np.abs(steps).max(initial=0) > most // unit:
        raise Malformed("a gap lies out of range")
    # A step is in range, so the first sum that is not has not yet overflowed.
    places: I64 = np.cumsum(steps * unit).reshape(-1, 2)
    if ((places < 0) | (places > most)).any():
        raise Malformed("a gap lies out of range")
    return places


def encode_gaps(gaps: Ranges, facing: I64 | None = None, unit: int = 1) -> bytes:
    """`facing` holds the places opposite each gap's start and end."""
    table = _steps(gaps)
    if facing is not None:
        table = np.c_[table, _steps(facing) - rows(0 * table[:, 1], table[:, 1])]
    return encode_table(table // unit)


def decode_gaps(
    data: bytes, size_bits: int, facing_bits: int = 0, unit: int = 1
) -> tuple[Ranges, I64]:
    """With no bits to face them, there are no such columns, and all places are 0."""
    table = decode_table(data, 4 if facing_bits else 2, min(MOST_GAPS, most_rows(size_bits)))
    if (table[:, :2] < (0, 1)).any():
        raise Malformed("its gaps are empty or out of order")
    gaps = _places(table[:, :2], unit, size_bits)
    if not facing_bits:
        return gaps, np.zeros_like(gaps)
    return gaps, _places(rows(table[:, 2], table[:, 3] + table[:, 1]), unit, facing_bits)


def encode_treatments(treatments: I64) -> bytes:
    return encode_table(treatments[:, None]) if treatments.any() else b""


def decode_treatments(data: bytes, gaps: Ranges, symbol_bits: int) -> I64:
    if len(gaps) > MOST_GAPS // 2:
        raise Malformed("a window has more gaps than the limit")
    treatments = decode_table(data, 1, len(gaps))[:, 0] if data else np.zeros(len(gaps), np.int64)
    if len(treatments) != len(gaps) or ((treatments < 0) | (treatments > max(Treatment))).any():
        raise Malformed("its treatments do not fit its gaps")
    if (spans.lengths(gaps)[treatments >= Treatment.OLD_SHORTER] < 2 * symbol_bits).any():
        raise Malformed("a gap is too short for a syndrome")
    return treatments
