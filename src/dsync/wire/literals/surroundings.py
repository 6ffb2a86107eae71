"""The known bytes around a window's gaps, which serve as context for its literals.

All ranges here are in bytes. Context is named by its reach: the power of two within which a known
byte must lie of some gap.
"""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, padded_copy
from dsync.codes import bits

MOST_REACH = 25
"""The reach that takes in a whole window. At 0 there is no context."""


def whole_bytes(ranges_bits: Ranges) -> Ranges:
    """The bytes that lie wholly inside the ranges, once those that touch are joined."""
    return spans.union((spans.union(ranges_bits) + np.array([7, 0])) >> 3)


def within(gaps: Ranges, known: Ranges, reach: int) -> Ranges:
    distance = 1 << reach >> 1
    return spans.intersect(known, spans.union(gaps + np.array([-distance, distance])))


def reach_for(gaps: Ranges, size_bytes: int, budget_bytes: int) -> int:
    """The furthest reach that is sure to keep within the budget."""
    between = gaps[1:, 0] - gaps[:-1, 1]
    for reach in range(1, MOST_REACH + 1):
        distance = 1 << reach - 1
        outer = min(gaps[0, 0], distance) + min(size_bytes - gaps[-1, 1], distance)
        if outer + np.minimum(between, 2 * distance).sum() > budget_bytes:
            return reach - 1
    return MOST_REACH


def gather(window: U8, ranges: Ranges) -> U8:
    if len(ranges) == 1:
        return window[ranges[0, 0] : ranges[0, 1]]
    return bits.gather(window, 8 * ranges)[: spans.total(ranges)]


def scatter(window: U8, ranges: Ranges, data: bytes | memoryview) -> None:
    if len(ranges) == 1:
        window[ranges[0, 0] : ranges[0, 1]] = np.frombuffer(data, np.uint8)
    else:
        bits.scatter(window, 8 * ranges, padded_copy(bytes(data)))
