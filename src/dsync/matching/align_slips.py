"""Decides where the exact alignment follows bit slips instead of bytes."""

import numpy as np

from dsync.base import bits, spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, rows
from dsync.matching.align_bits import MOST_EDITS, follow_bits
from dsync.matching.align_index import Reference

# A piece this long settles that its stretch has not slipped by bits.
_SETTLED_BITS = 1024
_FEWEST_REGION_BITS = 24
# Byte-aligned data pays for the search in these samples only.
_SAMPLES = 64
_SAMPLE_BITS = 384


def with_slips(
    old: Reference, new: U8, size_bytes: int, shift: int, pieces: Pieces, most_pieces: int
) -> Pieces | None:
    """Replace the pieces of each unsettled region by bit-level ones, where those cost less.

    `shift` is the likely one at the start, in bits. None means that there are too many pieces.
    """
    settled = pieces[pieces[:, 2] >= _SETTLED_BITS]
    regions = spans.complement(spans.targets(settled), 8 * size_bytes)
    regions = regions[bits.lengths(regions) >= _FEWEST_REGION_BITS]
    shifts = np.r_[shift, settled[:, 1] - settled[:, 0]]

    def follow(ranges: Ranges) -> Pieces | None:
        likely = shifts[np.searchsorted(settled[:, 0], ranges[:, 0])]
        return _follow(old, new, np.c_[ranges, likely], most_pieces)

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
    return merged if len(merged) <= most_pieces else None


def _sample(regions: Ranges) -> Ranges:
    """Short ranges spread evenly over the regions' bits."""
    ends = np.cumsum(bits.lengths(regions))
    marks = np.arange(_SAMPLES) * ends[-1] // _SAMPLES
    owner = np.searchsorted(ends, marks, "right")
    starts = regions[owner, 1] - (ends[owner] - marks)
    return spans.intersect(regions, spans.union(rows(starts, starts + _SAMPLE_BITS)))


def _follow(old: Reference, new: U8, regions: I64, most_pieces: int) -> Pieces | None:
    waves = np.zeros((MOST_EDITS + 1, 2 * MOST_EDITS + 3), np.int64)
    runs = np.empty((most_pieces, 3), np.int64)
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
