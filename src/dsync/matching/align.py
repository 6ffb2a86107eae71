"""The exact alignment of one window of the new file with the old file."""

from collections.abc import Iterator

import numpy as np

from dsync.base import bits, spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, no_rows, rows
from dsync.matching.align_bits import MOST_EDITS, follow_bits
from dsync.matching.align_index import Reference
from dsync.matching.align_matches import NOTED_SHIFTS, find_matches
from dsync.matching.align_parse import END, MISSES, SHIFT, Prices, Trellis, parse

MOST_PIECES = 1 << 19
"""For one window, to bound memory. A window that needs more must be split."""

PRICES = Prices(
    literal=20,
    repeat=4,
    gap=16,
    piece=48,
    drift=5,
    far=96,
    first_change=48,
    near_change=32,
    next_change=24,
)

_SEGMENT_BYTES = 1 << 18
_LANES = 12
_DEPTH = 8

# A piece this long settles that its stretch has not slipped by bits.
_SETTLED_BITS = 1024
_FEWEST_REGION_BITS = 24
_SAMPLES = 64
_SAMPLE_BITS = 384


def seeds_for(level: int) -> int:
    return 1 << 23


def alignments(
    old: Reference, new: U8, size_bytes: int, shift_bytes: int, level: int
) -> Iterator[Pieces]:
    pieces = align(old, new, size_bytes, shift_bytes, level)
    if pieces is not None:
        yield pieces


def align(old: Reference, new: U8, size_bytes: int, shift_bytes: int, level: int) -> Pieces | None:
    """Pieces, which may hold changed bytes, or None if there would be over MOST_PIECES."""
    pieces = _align_bytes(old, new, size_bytes, shift_bytes, level)
    return None if pieces is None else _align_bits(old, new, size_bytes, 8 * shift_bytes, pieces)


def _align_bytes(old: Reference, new: U8, size_bytes: int, shift: int, level: int) -> Pieces | None:
    room = min(size_bytes, _SEGMENT_BYTES) + 1
    trellis = Trellis(np.zeros((_LANES, MISSES + 1), np.int64), np.empty((room, END + 1), np.int64))
    trellis.lanes[:, SHIFT] = shift
    matches, found = np.empty((2, room, 3), np.int64)
    parts, total = [no_rows(3)], 0
    for start in range(0, size_bytes, _SEGMENT_BYTES):
        end, shift = min(start + _SEGMENT_BYTES, size_bytes), int(trellis.lanes[0, SHIFT])
        noted = np.zeros((NOTED_SHIFTS, 2), np.int64)
        count = find_matches(old, new, start, end, shift, _DEPTH, noted, matches)
        ordered = matches[np.argsort(matches[:count, 0], kind="stable")]
        count = parse(old, new, start, end, ordered, PRICES, trellis, found)
        parts.append(8 * found[:count])
        total += count
        if total > MOST_PIECES:
            return None
    return spans.tidy(*parts)


def _align_bits(
    old: Reference, new: U8, size_bytes: int, shift: int, pieces: Pieces
) -> Pieces | None:
    """Replace the pieces of each unsettled region by bit-level ones, where those cost less."""
    settled = pieces[pieces[:, 2] >= _SETTLED_BITS]
    regions = spans.complement(spans.targets(settled), 8 * size_bytes)
    regions = regions[bits.lengths(regions) >= _FEWEST_REGION_BITS]
    shifts = np.r_[shift, settled[:, 1] - settled[:, 0]]

    def follow(ranges: Ranges) -> Pieces | None:
        likely = shifts[np.searchsorted(settled[:, 0], ranges[:, 0])]
        return _follow(old, new, np.c_[ranges, likely])

    sample = follow(_sample(regions)) if len(regions) else None
    if sample is None or not (_slipped(sample) & (sample[:, 2] >= _SAMPLE_BITS // 4)).any():
        return pieces
    runs = follow(regions)
    if runs is None:
        return None
    slipped_bits = _sum_by_region(regions, runs, runs[:, 2] * _slipped(runs))
    better = _saving_bits(regions, runs) > _saving_bits(regions, spans.clip(pieces, regions))
    chosen = regions[better & (4 * slipped_bits > bits.lengths(regions))]
    kept = spans.clip(pieces, spans.complement(chosen, 8 * size_bytes))
    merged = _bridge_flips(spans.tidy(kept, spans.clip(runs, chosen)))
    return merged if len(merged) <= MOST_PIECES else None


def _sample(regions: Ranges) -> Ranges:
    """Short ranges spread evenly over the regions' bits."""
    ends = np.cumsum(bits.lengths(regions))
    marks = np.arange(_SAMPLES) * ends[-1] // _SAMPLES
    owner = np.searchsorted(ends, marks, "right")
    starts = regions[owner, 1] - (ends[owner] - marks)
    return spans.intersect(regions, spans.union(rows(starts, starts + _SAMPLE_BITS)))


def _follow(old: Reference, new: U8, regions: I64) -> Pieces | None:
    waves = np.zeros((MOST_EDITS + 1, 2 * MOST_EDITS + 3), np.int64)
    runs = np.empty((MOST_PIECES, 3), np.int64)
    count = follow_bits(old, new, np.ascontiguousarray(regions), waves, runs)
    return None if count < 0 else spans.tidy(runs[:count])


def _slipped(pieces: Pieces) -> I64:
    return np.asarray(pieces[:, 1] - pieces[:, 0] & 7 > 0, np.int64)


def _sum_by_region(regions: Ranges, pieces: Pieces, values: I64) -> I64:
    sums = np.r_[0, np.cumsum(values)][np.searchsorted(pieces[:, 0], regions)]
    return bits.lengths(sums)


def _saving_bits(regions: Ranges, pieces: Pieces) -> I64:
    """Roughly what the pieces save in each region, against literals."""
    drifts = np.abs(np.diff(pieces[:, 1] - pieces[:, 0], prepend=0))
    return _sum_by_region(regions, pieces, pieces[:, 2] * 5 // 8 - 10 - np.frexp(drifts)[1])


def _bridge_flips(pieces: Pieces) -> Pieces:
    """Join pieces of one shift across a flipped bit, which is cheaper as a change."""
    steps = pieces[1:, :2] - pieces[:-1, :2] - pieces[:-1, 2:]
    pieces[:-1, 2] += (steps == 1).all(axis=1)
    return spans.tidy(pieces)
