"""Runs the kernel that codes segments, and slides the text through its buffer."""

import numpy as np

from dsync.archives.deflate.coding.segments import code_segments
from dsync.archives.deflate.coding.state import (
    AT,
    END,
    FLOOR,
    HEADS,
    HISTORY_BYTES,
    INSERTED,
    LOOKAHEAD_BYTES,
    MARK,
    ORIGIN,
    PLACES,
    STATE_ITEMS,
    TEXT_BYTES,
    WANTED,
    ZERO_BYTES,
    lay_out,
    new_arena,
)
from dsync.archives.deflate.recipes import CODED_BYTES
from dsync.archives.deflate.symbols import FARTHEST, RECORD_ITEMS
from dsync.base.job import Source
from dsync.kernels.jit import bound

_ZEROS = bytes(ZERO_BYTES)
_FIRST_STATE = np.zeros(STATE_ITEMS, np.int64)
_FIRST_STATE[[AT, MARK, FLOOR, ORIGIN]] = HISTORY_BYTES


class Workspace:
    def __init__(self, record_items: int = RECORD_ITEMS) -> None:
        arena = new_arena(record_items)
        self.rig, self._code = lay_out(arena), bound(code_segments, arena)
        self.coder = self.rig.odds.coder
        # A memoryview reads and writes an item several times as quickly as its array.
        self.state, self._text = self.rig.matcher.state.data, self.rig.matcher.text.data
        self._first_state = _FIRST_STATE.data
        self._next = self._end = self._filled = 0
        self.until = 0
        """How far the kernel may go with the text at hand."""

    def open(self, plain: Source, start: int, size: int, model: int) -> None:
        self.state[:] = self._first_state
        self.state[END], self.state[WANTED] = HISTORY_BYTES + size, model
        self._next, self._end, self._filled = start, start + size, HISTORY_BYTES
        self._fill(plain)

    def run(self, until: int, most_coded_bytes: int = CODED_BYTES) -> int:
        return self._code(until, most_coded_bytes)

    def make_room(self, plain: Source, least_bytes: int) -> None:
        """Slide the text, unless the kernel can go this far in it already."""
        at = self.state[AT]
        if self._next == self._end or at + least_bytes <= self.until:
            return
        shift = at - HISTORY_BYTES
        _, _, heads, links = self.rig.matcher
        self._text[: self._filled - shift] = self._text[shift : self._filled]
        first, end = at - FARTHEST, max(self.state[INSERTED], at)
        for half in (links, links[TEXT_BYTES:]):
            half[first - shift : end - shift] = half[first:end]
        np.maximum(heads[:HEADS], shift, out=heads[:HEADS])
        heads[:HEADS] -= shift
        self.rig.matcher.state[PLACES] -= shift
        self._filled -= shift
        self._fill(plain)

    def _fill(self, plain: Source) -> None:
        count = min(TEXT_BYTES - self._filled, self._end - self._next)
        plain.read_into(self._next, self._text[self._filled : self._filled + count])
        self._next += count
        self._filled += count
        self._text[self._filled : self._filled + ZERO_BYTES] = _ZEROS
        self.until = self._filled - (0 if self._next == self._end else LOOKAHEAD_BYTES)
