"""The algebra of ranges and pieces: set operations, composition, and packing end to end."""

import numpy as np

from dsync.base.arrays import I64, Pieces, Ranges, no_rows, rows
from dsync.base.errors import Malformed

# Only queries that overlap each other can give more parts than there are rows. A hostile message
# could make those a part for every bit.
_MOST_SURPLUS_PARTS = 1 << 20


def span(start: int, end: int) -> Ranges:
    return np.array([[start, end]], np.int64) if end > start else no_rows(2)


def lengths(ranges: Ranges) -> I64:
    return ranges[:, 1] - ranges[:, 0]


def offsets(sizes: I64) -> I64:
    """Where each of these sizes starts when they are laid end to end."""
    return np.cumsum(sizes) - sizes


def total(ranges: Ranges) -> int:
    return int(lengths(ranges).sum())


def targets(pieces: Pieces) -> Ranges:
    return rows(pieces[:, 0], pieces[:, 0] + pieces[:, 2])


def sources(pieces: Pieces) -> Ranges:
    """In the pieces' order, so they may be unsorted and may overlap."""
    return rows(pieces[:, 1], pieces[:, 1] + pieces[:, 2])


def union(*tables: Ranges, bridge: int = 0) -> Ranges:
    """Any ranges, sorted and merged where they lie at most `bridge` apart."""
    ranges = np.concatenate(tables)
    ranges = ranges.compress(ranges[:, 1] > ranges[:, 0], axis=0)
    if len(ranges) < 2:
        return ranges
    # Sorted apart, the starts and the ends still tell where no range covers a place.
    ranges.sort(axis=0, kind="stable")
    kept = np.ones(ranges.shape, np.bool_)
    kept[1:, 0] = kept[:-1, 1] = ranges[1:, 0] > ranges[:-1, 1] + bridge
    return ranges[kept].reshape(-1, 2)


def complement(ranges: Ranges, size: int) -> Ranges:
    """What sorted ranges leave of 0 to `size`."""
    between: Ranges = np.concatenate(([0], ranges.ravel(), [size])).reshape(-1, 2)
    return between.compress(between[:, 1] > between[:, 0], axis=0)


def distinct(*values: I64) -> I64:
    """Sorted. `np.unique` would import numpy's masked arrays, which slows every start."""
    ordered = np.sort(np.concatenate(values))
    return ordered[np.flatnonzero(np.diff(ordered, prepend=ordered[:1] - 1))]


def spread(counts: I64) -> tuple[I64, I64]:
    """For rows that hold `counts` items each: every item's row, and its place in that row."""
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]


def overlaps(queries: Ranges, ranges: Ranges) -> tuple[I64, I64, Ranges]:
    """Every part that any queries share with sorted ranges: query index, range index, part."""
    first = ranges[:, 1].searchsorted(queries[:, 0], "right")
    last = ranges[:, 0].searchsorted(queries[:, 1], "left")
    counts = np.maximum(last - first, 0) * (queries[:, 1] > queries[:, 0])
    if counts.sum() > len(queries) + len(ranges) + _MOST_SURPLUS_PARTS:
        raise Malformed("its matches fall into too many parts")
    query, place = spread(counts)
    index = first[query] + place
    starts = np.maximum(queries[query, 0], ranges[index, 0])
    return query, index, rows(starts, np.minimum(queries[query, 1], ranges[index, 1]))


def intersect(ranges: Ranges, others: Ranges) -> Ranges:
    return overlaps(ranges, others)[2]


def subtract(ranges: Ranges, others: Ranges) -> Ranges:
    """Ranges that touch stay apart."""
    return intersect(ranges, complement(others, 1 << 62))


def clip(pieces: Pieces, ranges: Ranges) -> Pieces:
    """The parts of the pieces whose targets lie in the ranges."""
    piece, _, part = overlaps(targets(pieces), ranges)
    shift = pieces[piece, 1] - pieces[piece, 0]
    return rows(part[:, 0], part[:, 0] + shift, lengths(part))


def compose(outer: Pieces, inner: Pieces) -> Pieces:
    """Pieces from A to B, and pieces from B to C, as pieces from A to C."""
    first, second, part = overlaps(sources(outer), targets(inner))
    target = part[:, 0] - outer[first, 1] + outer[first, 0]
    return rows(target, part[:, 0] - inner[second, 0] + inner[second, 1], lengths(part))


def within(pieces: Pieces, source_bits: int) -> Pieces:
    """The parts of the pieces whose sources lie in a file of this size."""
    return compose(pieces, np.array([[0, 0, source_bits]]))


def invert(pieces: Pieces) -> I64:
    """Targets and sources swapped. The result needs `tidy` before it counts as pieces."""
    return np.ascontiguousarray(pieces[:, [1, 0, 2]])


def tidy(*tables: I64) -> Pieces:
    """Any rows of (target, source, length) as pieces: sorted, trimmed and joined."""
    pieces: I64 = np.concatenate(tables)
    starts, places, sizes = pieces.take(np.lexsort((-pieces[:, 2], pieces[:, 0])), axis=0).T
    ends, shifts = starts + sizes, places - starts
    starts = np.maximum(starts, np.concatenate(([0], np.maximum.accumulate(ends)))[:-1])
    kept = starts < ends
    starts, ends, shifts = starts[kept], ends[kept], shifts[kept]
    apart = np.ones(len(starts) + 1, np.bool_)
    apart[1:-1] = (starts[1:] != ends[:-1]) | (shifts[1:] != shifts[:-1])
    starts, ends, shifts = starts[apart[:-1]], ends[apart[1:]], shifts[apart[:-1]]
    return rows(starts, starts + shifts, ends - starts)


def packing(ranges: Ranges) -> Pieces:
    """From the ranges laid end to end, to where they came from."""
    sizes = lengths(ranges)
    return rows(offsets(sizes), ranges[:, 0], sizes)


def packed_places(ranges: Ranges, places: I64) -> I64:
    """How much of the sorted ranges lies before each place."""
    if not len(ranges):
        return np.zeros_like(places)
    sizes = lengths(ranges)
    index = np.maximum(np.searchsorted(ranges[:, 0], places, "right") - 1, 0)
    packed: I64 = offsets(sizes)[index] + np.clip(places - ranges[index, 0], 0, sizes[index])
    return packed


def first_bits(ranges: Ranges, most_bits: int) -> Ranges:
    """The ranges, cut off once they add up to the limit."""
    kept = clip(packing(ranges), span(0, most_bits))
    return sources(kept)


def block_pieces(blocks: I64, places: I64, block_bits: int) -> Pieces:
    """From numbered blocks to their places."""
    return tidy(rows(blocks * block_bits, places, np.full(len(blocks), block_bits)))
