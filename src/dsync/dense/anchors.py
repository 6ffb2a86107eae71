"""Anchors: a few long pivots, which show where to look for the short ones after a jump."""

import numpy as np

from dsync.base.arrays import I32, I64, U8, rows
from dsync.codes.bits import GOLDEN, read_bits, read_fields
from dsync.kernels.jit import kernel
from dsync.kernels.primitives import shift_right
from dsync.wire.dense_grid import Grid

ANCHOR_BITS = 32
_ANCHORED_BITS = 56
# An anchor with more copies than this says little about where it came from.
_FEW_COPIES = 4


def anchor_starts(grid: Grid, period: int) -> I64:
    starts = grid.starts(grid.points[::period])
    return starts[starts + _ANCHORED_BITS <= grid.size_bits]


def anchors(window: U8, starts: I64) -> I64:
    """Hashes that are long enough to be looked up anywhere, with no neighbour to vouch for them."""
    words = read_fields(window, rows(starts, starts + _ANCHORED_BITS))
    return words * GOLDEN >> 64 - ANCHOR_BITS & (1 << ANCHOR_BITS) - 1


def find_anchors(values: I64, expected: I64, old: U8, old_bits: int) -> I64:
    """For each anchor the copy in `old` that is nearest to its expected place, or -1."""
    table = np.full(32 << len(values).bit_length(), -1, np.int32)
    table[values & len(table) - 1] = np.arange(len(values))
    places, copies = np.full(len(values), -1, np.int64), np.zeros(len(values), np.int64)
    _scan(places, copies, table, values, expected, old, old_bits)
    if copies.any():
        places[copies > max(_FEW_COPIES, np.percentile(copies[copies > 0], 25))] = -1
    return places


@kernel
def _scan(
    places: I64, copies: I64, table: I32, values: I64, expected: I64, old: U8, old_bits: int
) -> None:
    for at in range(old_bits - _ANCHORED_BITS + 1):
        value = shift_right(read_bits(old, at, _ANCHORED_BITS) * GOLDEN, 64 - ANCHOR_BITS)
        index = table[value & len(table) - 1]
        if index >= 0 and values[index] == value:
            aim = expected[index]
            if not copies[index] or abs(at - aim) < abs(places[index] - aim):
                places[index] = at
            copies[index] += 1
