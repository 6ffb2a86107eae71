"""Runs that are no proof of themselves, because they are mostly filler.

The scan looks two blocks up at once. One of them matches by chance every so often, and the other
rules that out, unless it is filler such as zeros, which lies beside many blocks and at many places.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsync.base.arrays import I64, U8
from dsync.codes.bits import equal_bits
from dsync.kernels.jit import kernel


class Filler(NamedTuple):
    """Its arrays have an entry for each block, or none at all if no two blocks are equal."""

    twin: I64
    """The next block with the same fingerprint, or the number of blocks."""
    witness: I64
    """The first block after the next that has no equal, or the number of blocks."""
    unsure: U8
    """2 if it is filler before various blocks, or else 1 if such filler follows it."""
    leads: int
    """How many different blocks filler follows."""


def filler_of(values: I64, adjacent: I64) -> Filler:
    """`adjacent` lists the blocks that the next one follows without a gap."""
    count, order = len(values), np.argsort(values, kind="stable")
    same = np.flatnonzero(np.diff(values[order]) == 0)
    if not len(same):
        return Filler(same, same, np.empty(0, np.uint8), 0)
    twin, unique = np.full(count, count), np.minimum(np.arange(count + 2), count)
    twin[order[same]] = order[same + 1]
    unique[order[same]] = unique[order[same + 1]] = count
    witness = np.minimum.accumulate(unique[::-1])[::-1][2:].copy()

    unsure = np.zeros(count, np.uint8)
    firsts = adjacent[(unique[adjacent] == count) | (unique[adjacent + 1] == count)]
    before_filler, leads = _beside_various(values[firsts + 1], values[firsts])
    unsure[firsts[before_filler]] = 1
    unsure[firsts[_beside_various(values[firsts], values[firsts + 1])[0]]] = 2
    return Filler(twin, witness, unsure, max(leads, 1))


def _beside_various(values: I64, neighbours: I64) -> tuple[NDArray[np.bool_], int]:
    """Whether each value has more than one neighbour, and how many such pairs there are.

    A block in a mere copy of other data always has the same neighbour, and is no filler.
    """
    order = np.lexsort((neighbours, values))
    new_value = np.diff(values[order], prepend=-1) != 0
    new_pair = new_value | (np.diff(neighbours[order], prepend=-1) != 0)
    kind = np.cumsum(new_value) - 1
    various = np.empty(len(order), np.bool_)
    various[order] = np.bincount(kind, new_pair)[kind] > 1
    return various, int(np.count_nonzero(new_pair & various[order]))


def unsure_blocks(filler: Filler, starts: I64, block_bits: int, stream: U8, matches: I64) -> I64:
    """For each row of (described, found, length), how many of its first blocks may be chance.

    `starts` are the blocks' places in the described stream.
    """
    counts = np.zeros(len(matches), np.int64)
    if not len(filler.twin):
        return counts
    first = np.searchsorted(starts, matches[:, 0])
    end = first + matches[:, 2] // block_bits
    runs = np.flatnonzero((end > first + 1) & (filler.witness[first] >= end))
    first, end = first[runs], end[runs]
    twin, unsure = filler.twin[first], filler.unsure[first]
    # A block that comes again within its run has matched twice.
    again = twin < end
    second_again = (twin == first + 1) | (filler.twin[first + 1] < end)
    counts[runs] = np.where((unsure == 2) & ~second_again, 2, (unsure > 0) & ~again)
    # Chance may also have given other data the filler's own fingerprint, which the bytes show.
    places = matches[runs[again], 1]
    equal = np.empty(len(places), np.uint8)
    _compare(stream, places, places + (twin - first)[again] * block_bits, block_bits, equal)
    counts[runs[again][equal == 0]] = 2
    return counts


@kernel
def _compare(stream: U8, places: I64, others: I64, size_bits: int, equal: U8) -> None:
    for row in range(len(places)):
        equal[row] = equal_bits(stream, places[row], stream, others[row], size_bits) == size_bits
