"""Decides where the exact alignment follows bit slips instead of bytes."""

from typing import NamedTuple

import numpy as np

from dsync.align.bit_edits import MOST_EDITS, follow_bits
from dsync.align.index import Reference
from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, rows

# A piece this long settles that its stretch has not slipped by bits.
_SETTLED_BITS = 1024
# Slipped data that repeats itself has long byte matches in the wrong places, so once slips are
# known, a second round doubts longer pieces too.
_LONG_SETTLED_BITS = 1 << 17
_FEWEST_REGION_BITS = 24
# Byte-aligned data pays for the search in these samples only.
_SAMPLES = 64
_SAMPLE_BITS = 384


class _Search(NamedTuple):
    old: Reference
    new: U8
    size_bits: int
    shift: int
    """The likely one at the window's start."""
    most_pieces: int


def with_slips(
    old: Reference, new: U8, size_bytes: int, shift: int, pieces: Pieces, most_pieces: int
) -> Pieces | None:
    """Replace pieces by bit-level ones wherever those cost less, or None if that takes too many."""
    search = _Search(old, new, 8 * size_bytes, shift, most_pieces)
    if not _has_slips(search, pieces):
        return pieces
    improved = _improve(search, pieces, _SETTLED_BITS)
    if improved is None:
        return None
    again = _improve(search, improved, _LONG_SETTLED_BITS)
    return improved if again is None else again


def _has_slips(search: _Search, pieces: Pieces) -> bool:
    settled, regions = _unsettled(search, pieces, _SETTLED_BITS)
    runs = _follow(search, settled, _sample(regions)) if len(regions) else None
    return runs is not None and bool((_slipped(runs) & (runs[:, 2] >= _SAMPLE_BITS // 4)).any())


def _unsettled(search: _Search, pieces: Pieces, settled_bits: int) -> tuple[Pieces, Ranges]:
    """The pieces that stand, and the regions between them."""
    settled = pieces[pieces[:, 2] >= settled_bits]
    regions = spans.complement(spans.targets(settled), search.size_bits)
    return settled, regions[spans.lengths(regions) >= _FEWEST_REGION_BITS]


def _improve(search: _Search, pieces: Pieces, settled_bits: int) -> Pieces | None:
    settled, regions = _unsettled(search, pieces, settled_bits)
    runs = _follow(search, settled, regions)
    if runs is None:
        return None
    slipped_bits = _sum_by_region(regions, runs, runs[:, 2] * _slipped(runs))
    joined = spans.clip(_bridge_flips(runs), regions)
    better = _saving_bits(regions, joined) > _saving_bits(regions, spans.clip(pieces, regions))
    chosen = regions[better & (4 * slipped_bits > spans.lengths(regions))]
    kept = spans.clip(pieces, spans.complement(chosen, search.size_bits))
    merged = _bridge_flips(spans.tidy(kept, spans.clip(runs, chosen)))
    return merged if len(merged) <= search.most_pieces else None


def _sample(regions: Ranges) -> Ranges:
    """Short ranges spread evenly over the regions' bits."""
    ends = np.cumsum(spans.lengths(regions))
    marks = np.arange(_SAMPLES) * ends[-1] // _SAMPLES
    owner = np.searchsorted(ends, marks, "right")
    starts = regions[owner, 1] - (ends[owner] - marks)
    return spans.intersect(regions, spans.union(rows(starts, starts + _SAMPLE_BITS)))


def _follow(search: _Search, settled: Pieces, regions: Ranges) -> Pieces | None:
    """Equal runs in the regions. Each region starts from the shift of the piece before it."""
    shifts = np.r_[search.shift, settled[:, 1] - settled[:, 0]]
    starts = rows(*regions.T, shifts[np.searchsorted(settled[:, 0], regions[:, 0])])
    waves = np.zeros((MOST_EDITS + 1, 2 * MOST_EDITS + 3), np.int64)
    runs = np.empty((search.most_pieces, 3), np.int64)
    count = follow_bits(search.old, search.new, starts, waves, runs)
    return None if count < 0 else spans.tidy(runs[:count])


def _slipped(pieces: Pieces) -> I64:
    return np.asarray(pieces[:, 1] - pieces[:, 0] & 7 > 0, np.int64)


def _sum_by_region(regions: Ranges, pieces: Pieces, values: I64) -> I64:
    sums = np.r_[0, np.cumsum(values)][np.searchsorted(pieces[:, 0], regions)]
    return spans.lengths(sums)


def _saving_bits(regions: Ranges, pieces: Pieces) -> I64:
    """Roughly what the pieces save in each region, against literals."""
    drifts = np.abs(np.diff(pieces[:, 1] - pieces[:, 0], prepend=0))
    return _sum_by_region(regions, pieces, pieces[:, 2] * 5 // 8 - 10 - np.frexp(drifts)[1])


def _bridge_flips(pieces: Pieces) -> Pieces:
    """Join pieces of one shift across a flipped bit, which is cheaper as a change."""
    steps = pieces[1:, :2] - pieces[:-1, :2] - pieces[:-1, 2:]
    longer = pieces.copy()
    longer[:-1, 2] += (steps == 1).all(axis=1)
    return spans.tidy(longer)
