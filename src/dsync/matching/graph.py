"""The matching graph and its longest path (the paper's section IV).

A vertex says that some bits of the described stream may lie at some place in the searched one. An
edge joins two vertices that keep their order in both. The paper's graph allows only edges that
lose bits, and counts vertices. Here an edge may lose or gain, at a price, and a jump joins any
two vertices, which is how a path follows moved and repeated blocks.

Vertices are taken in order, and each looks back only while an earlier one could still improve
it. Scores grow along the true path, so that is a few steps, and time is near-linear.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, I64_2D
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import leading_zeros

DESCRIBED, FOUND, LENGTH, GAIN = range(4)
"""The columns of a table of vertices. Rows are sorted by FOUND."""

NEVER = 1 << 40
_SLIP_CLASSES = 65


class EdgePrices(NamedTuple):
    """What an edge takes from a path's score. None is negative, and NEVER forbids the edge."""

    lost: I64
    """By the bit length of how many bits the searched stream lacks between two vertices."""
    gained: I64
    """Likewise for the bits that it has in surplus."""
    jump: int
    start: int
    reach: int
    """The most vertices to look back over. The path is exact if this never binds."""


def any_edits(symbol_bits: int, places: int, reach: int) -> EdgePrices:
    """A slip costs the bits that it takes to name it, and a jump those to name one of `places`."""
    jump = places.bit_length()
    length = np.maximum(np.arange(_SLIP_CLASSES) - (symbol_bits.bit_length() - 1), 0)
    slip = np.minimum(length + (length > 0), jump)
    return EdgePrices(slip, slip, jump, jump, reach)


def longest_path(vertices: I64, prices: EdgePrices) -> I64:
    """The rows on the path with the highest score, in order. Empty if no score is positive."""
    work = np.empty((4, len(vertices)), np.int64)
    count = _longest_path(vertices, prices, work)
    return work[3, :count][::-1].copy()


@routine
def _price(vertices: I64, prices: EdgePrices, before: int, after: int) -> int:
    found = vertices[after, FOUND] - vertices[before, FOUND]
    described = vertices[after, DESCRIBED] - vertices[before, DESCRIBED]
    if min(found, described) < vertices[before, LENGTH]:
        return NEVER if 0 <= found < vertices[before, LENGTH] >> 1 else prices.jump
    if found > described:
        return int(prices.gained[64 - leading_zeros(found - described)])
    return int(prices.lost[64 - leading_zeros(described - found)])


@kernel
def _longest_path(vertices: I64_2D, prices: EdgePrices, work: I64_2D) -> int:
    score, parent, leader, path = work[0], work[1], work[2], work[3]
    for vertex in range(len(vertices)):
        best, chosen = -prices.start, -1
        if vertex:
            ahead = leader[vertex - 1]
            offer = score[ahead] - _price(vertices, prices, ahead, vertex)
            if offer > best:
                best, chosen = offer, ahead
        before = vertex - 1
        while before >= max(vertex - prices.reach, 0) and score[leader[before]] > best:
            if score[before] > best:
                offer = score[before] - _price(vertices, prices, before, vertex)
                if offer > best:
                    best, chosen = offer, before
            before -= 1
        score[vertex], parent[vertex] = best + vertices[vertex, GAIN], chosen
        leads = vertex == 0 or score[vertex] > score[leader[vertex - 1]]
        leader[vertex] = vertex if leads else leader[vertex - 1]
    count = 0
    last = leader[len(vertices) - 1] if len(vertices) else -1
    if last >= 0 and score[last] > 0:
        while last >= 0:
            path[count] = last
            count, last = count + 1, parent[last]
    return count
