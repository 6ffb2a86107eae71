"""For an old file too large to hold: which parts of it a window of the new file should see.

Landmarks are places that their content picks, so both files have them in the same data. A sorted
list of the old file's landmarks stays the same size however large the file is.
"""

from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Ranges, rows
from dsync.codes.bits import GOLDEN
from dsync.kernels.jit import kernel
from dsync.kernels.primitives import shift_right
from dsync.wire.coder import widen

MOST_LANDMARKS = 1 << 22
_CLOSEST_BYTES = 256
# Each byte leaves the rolling hash after this many more.
_HASHED_BYTES = 64
_MARGIN_BYTES = 1 << 18
_ALL_MARGINS_BYTES = 1 << 23


class Landmarks(NamedTuple):
    keys: I64
    places: I64
    """In bytes. Sorted among equal keys."""


def spacing_for(size_bytes: int) -> int:
    """The least distance between landmarks. On average they lie twice as far apart."""
    return max(1 << (size_bytes // MOST_LANDMARKS).bit_length(), _CLOSEST_BYTES)


def find_landmarks(data: U8, start_bytes: int, spacing_bytes: int) -> Landmarks:
    """`data` has no padding, and lies at `start_bytes` in its file."""
    keys, places = np.empty((2, len(data) // spacing_bytes + 1), np.int64)
    count = _scan(data, spacing_bytes, keys, places)
    return Landmarks(keys[:count].copy(), places[:count] + start_bytes)


def merge(parts: list[Landmarks]) -> Landmarks:
    """The landmarks of a file's consecutive parts, sorted by key."""
    keys, places = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(keys, kind="stable")
    return Landmarks(keys[order], places[order])


def relevant_ranges(
    old: Landmarks, old_bytes: int, new: Landmarks, window: tuple[int, int]
) -> Ranges:
    """At most twice the window's size plus the margins, in bytes. `window` is (start, size).

    Each stretch between two shared landmarks may have come from beside either of them.
    """
    places, shifts = _shared(old, new)
    start, size = window
    edges, shifts = np.r_[start, places, start + size], np.r_[0, shifts, 0]
    margin = min(_MARGIN_BYTES, _ALL_MARGINS_BYTES // (2 * len(edges)))
    starts, ends = np.r_[start, edges[:-1]] - margin, np.r_[edges[1:], start + size] + margin
    return spans.union(np.clip(rows(starts + shifts, ends + shifts), 0, old_bytes))


def _shared(old: Landmarks, new: Landmarks) -> tuple[I64, I64]:
    """The places of the new landmarks that old has too, and their shifts.

    Of several equal landmarks, one that keeps the shift of the last unique one is taken.
    """
    first, end = (np.searchsorted(old.keys, new.keys, side) for side in ("left", "right"))
    places, first, end = new.places[end > first], first[end > first], end[end > first]
    unique = np.maximum.accumulate(np.where(end - first == 1, np.arange(len(places)), -1))
    wanted = places + np.where(unique < 0, 0, (old.places[first] - places)[unique])
    last = end - 1
    while (first < last).any():
        middle = first + last >> 1
        below = (old.places[middle] < wanted) & (first < last)
        first, last = np.where(below, middle + 1, first), np.where(below, last, middle)
    return places, old.places[first] - places


@kernel
def _scan(data: U8, spacing_bytes: int, keys: I64, places: I64) -> int:
    count, at, rarity = 0, 0, (1 << 62) // spacing_bytes
    while at < len(data):
        rolling, ready = 0, at + _HASHED_BYTES
        while at < len(data):
            word = (widen(data[at]) + 1) * GOLDEN
            rolling, at = (rolling << 1) + (word ^ shift_right(word, 29)), at + 1
            if shift_right(rolling * GOLDEN, 2) < rarity and at >= ready:
                keys[count], places[count] = rolling, at
                count, at = count + 1, at + spacing_bytes - _HASHED_BYTES
                break
    return count
