"""Finds where changed pages lie in the old file, so that the journal need not hold them.

The engine's own matches are not used. They may lead into other files or unpacked archives, and a
local copy has none.
"""

from functools import cached_property

import numpy as np

from dsync.align import landmarks
from dsync.align.alignment import EFFORTS, alignments
from dsync.align.index import index_reference
from dsync.base import spans
from dsync.base.arrays import U8, Pieces, Ranges, no_rows, rows
from dsync.base.job import Source
from dsync.files.holes import PAGE_BYTES
from dsync.inplace.programs import runs_of
from dsync.protocol.fetch import fetch
from dsync.protocol.windows import read_window, split

PAGE_BITS = 8 * PAGE_BYTES

_MOST_TOUCHED_BYTES = PAGE_BYTES // 8
# A shorter piece may save less than the pages that have to be saved for it.
_FEWEST_PIECE_BITS = 8 * 64
_SEEDS = 1 << 17


class Moves:
    def __init__(self, old: Source) -> None:
        self._old, self._shift_bytes = old, 0

    def find(
        self, new: U8, there: U8, start: int, size: int, is_changed: np.ndarray, spare_bytes: float
    ) -> Pieces:
        """For a stretch of the new file, which is padded to whole pages. Targets count from it.

        `there` is the old file at the same place. Pages of up to `spare_bytes` need no search.
        """
        count = len(is_changed)
        pages, old_pages = (each[: count * PAGE_BYTES].reshape(count, -1) for each in (new, there))
        is_lost = is_changed & pages.view(np.uint64).any(axis=1)
        if self._shift_bytes and (found := self._as_before(pages, start, is_lost)) is not None:
            return self._within_old(found, size)
        lost = np.flatnonzero(is_lost)
        is_near = np.zeros(count, np.bool_)
        is_near[lost] = _differences(pages[lost], old_pages[lost]) <= _MOST_TOUCHED_BYTES
        found = _shifted(PAGE_BITS * runs_of(is_near), 8 * start)
        is_lost &= ~is_near
        if self._old.size and np.count_nonzero(is_lost) * PAGE_BYTES > spare_bytes:
            far = spans.clip(self._search(new, start, size), PAGE_BITS * runs_of(is_lost))
            found = spans.tidy(found, far)
        return self._within_old(found, size)

    def _as_before(self, pages: U8, start: int, is_lost: np.ndarray) -> Pieces | None:
        """If all lost pages have moved just as far as the last piece did."""
        source = start + self._shift_bytes
        if not 0 <= source < self._old.size:
            return None
        moved = read_window(self._old, source, pages.size)[: pages.size].reshape(pages.shape)
        is_wrong = (pages.view(np.uint64) != moved.view(np.uint64)).any(axis=1)
        if (is_wrong & is_lost).any():
            return None
        return _shifted(PAGE_BITS * runs_of(is_lost), 8 * source)

    def _search(self, new: U8, start: int, size: int) -> Pieces:
        own = landmarks.find_landmarks(new[:size], start, landmarks.spacing_for(self._old.size))
        ranges = 8 * landmarks.relevant_ranges(self._landmarks, self._old.size, own, (start, size))
        if not len(ranges):
            return no_rows(3)
        reference = index_reference(fetch(self._old, ranges), spans.total(ranges) // 8, _SEEDS)
        likely = spans.packed_places(ranges, np.array([8 * (start + self._shift_bytes)])) // 8
        pieces = next(alignments(reference, new, size, int(likely[0]), EFFORTS[1]), no_rows(3))
        pieces = spans.compose(pieces[pieces[:, 2] >= _FEWEST_PIECE_BITS], spans.packing(ranges))
        if len(pieces):
            self._shift_bytes = int(pieces[-1, 1] - pieces[-1, 0]) // 8 - start
        return pieces

    def _within_old(self, pieces: Pieces, size: int) -> Pieces:
        room = np.minimum(8 * size - pieces[:, 0], 8 * self._old.size - pieces[:, 1])
        cut = rows(pieces[:, 0], pieces[:, 1], np.minimum(pieces[:, 2], room))
        return cut[cut[:, 2] > 0]

    @cached_property
    def _landmarks(self) -> landmarks.Landmarks:
        spacing = landmarks.spacing_for(self._old.size)
        return landmarks.merge(
            [
                landmarks.find_landmarks(read_window(self._old, start, size)[:size], start, spacing)
                for start, size in split(self._old.size)
            ]
        )


def _differences(pages: U8, others: U8) -> np.ndarray:
    """The number of bytes in which each pair of pages differs."""
    counts: np.ndarray = np.bitwise_count((pages != others).view(np.uint64)).sum(axis=1)
    return counts


def _shifted(ranges: Ranges, shift_bits: int) -> Pieces:
    return rows(ranges[:, 0], ranges[:, 0] + shift_bits, spans.lengths(ranges))
