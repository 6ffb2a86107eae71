"""The exact alignment of one window of the new file with the old file."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import zstandard

from dsync.align.index import Reference
from dsync.align.matches import NOTED_SHIFTS, find_matches
from dsync.align.parse import END, MISSES, SHIFT, ParsePrices, Trellis, parse
from dsync.align.slips import with_slips
from dsync.base import spans
from dsync.base.arrays import U8, Pieces, no_rows
from dsync.wire.literals.compressed import entropy_bits

MOST_PIECES = 1 << 19
"""For one window, to bound memory. A window that needs more must be split."""


class AlignEffort(NamedTuple):
    seeds: int
    """The most short seeds in the index of the old file."""
    depth: int
    """How many seeds of one bucket are tried."""
    lanes: int
    attempts: int
    """How many sets of prices are tried."""


EFFORTS = {
    1: AlignEffort(1 << 19, 2, 4, 1),
    2: AlignEffort(1 << 20, 4, 6, 1),
    3: AlignEffort(1 << 21, 6, 8, 1),
    4: AlignEffort(1 << 22, 8, 12, 1),
    5: AlignEffort(1 << 23, 16, 16, 1),
    6: AlignEffort(1 << 23, 24, 16, 2),
    7: AlignEffort(1 << 24, 32, 24, 3),
    8: AlignEffort(1 << 24, 64, 32, 4),
    9: AlignEffort(1 << 24, 128, 32, 5),
}

# Literals are priced below their average cost: what a short piece could replace is also what the
# literals' model predicts best. A run of changes must cost more than literals, or a piece would
# swallow unrelated text.
_USUAL = ParsePrices(
    literal=12,
    repeat=4,
    common=2,
    gap=24,
    piece=64,
    drift=7,
    far=120,
    first_change=44,
    near_change=24,
    next_change=20,
)
_PRICES = (
    _USUAL,
    _USUAL._replace(literal=16, common=5, gap=12, piece=52, drift=5, next_change=22),
    _USUAL._replace(literal=8, common=1, piece=72, next_change=14),
    _USUAL._replace(gap=40, first_change=32, near_change=18, next_change=14),
    _USUAL._replace(literal=22, common=12, piece=48, drift=5, near_change=32, next_change=26),
)

_SEGMENT_BYTES = 1 << 18
_SAMPLES = 16
_SAMPLE_BYTES = 1 << 12


def alignments(
    old: Reference, new: U8, size_bytes: int, shift_bytes: int, effort: AlignEffort
) -> Iterator[Pieces]:
    """Different sets of pieces for the window, which may hold changed bytes.

    The first is likely to be the cheapest. Any with more than MOST_PIECES is left out.
    """
    tried: list[Pieces] = []
    for prices in _price_lists(new[:size_bytes])[: effort.attempts]:
        pieces = _align_bytes(old, new, size_bytes, shift_bytes, effort, prices)
        if pieces is not None:
            pieces = with_slips(old, new, size_bytes, 8 * shift_bytes, pieces, MOST_PIECES)
        if pieces is not None and not any(np.array_equal(pieces, other) for other in tried):
            tried.append(pieces)
            yield pieces


def _price_lists(window: U8) -> tuple[ParsePrices, ...]:
    """In data without patterns, such as noise or DNA, a literal costs exactly its entropy."""
    step = max(len(window) // _SAMPLES, _SAMPLE_BYTES)
    sample = np.concatenate([window[at : at + _SAMPLE_BYTES] for at in range(0, len(window), step)])
    byte_bits = entropy_bits(sample) / len(sample)
    if 8 * len(zstandard.compress(sample.data, 1)) < 0.95 * byte_bits * len(sample):
        return _PRICES
    price = max(round(4 * byte_bits), 1)
    literals = _USUAL._replace(literal=price, repeat=price, common=price, gap=8, drift=4, far=96)
    return (
        literals._replace(first_change=32 + price, near_change=16 + price, next_change=6 + price),
        *_PRICES,
    )


def _align_bytes(
    old: Reference, new: U8, size_bytes: int, shift: int, effort: AlignEffort, prices: ParsePrices
) -> Pieces | None:
    room = min(size_bytes, _SEGMENT_BYTES) + 1
    lanes = np.zeros((effort.lanes, MISSES + 1), np.int64)
    lanes[:, SHIFT] = shift
    trellis = Trellis(lanes, np.empty((room, END + 1), np.int64))
    matches, found = np.empty((2, room, 3), np.int64)
    parts, total = [no_rows(3)], 0
    for start in range(0, size_bytes, _SEGMENT_BYTES):
        end, shift = min(start + _SEGMENT_BYTES, size_bytes), int(lanes[0, SHIFT])
        noted = np.zeros((NOTED_SHIFTS, 2), np.int64)
        count = find_matches(old, new, start, end, shift, effort.depth, noted, matches)
        ordered = matches[np.argsort(matches[:count, 0], kind="stable")]
        count = parse(old, new, start, end, ordered, prices, trellis, found)
        parts.append(8 * found[:count])
        total += count
        if total > MOST_PIECES:
            return None
    return spans.tidy(*parts)
