"""The buffers of the kernel that codes segments, and the text that slides through them."""

import numpy as np

from dsync.archives.deflate.huffman import SCRATCH_ITEMS
from dsync.archives.deflate.odds import SLOTS, Odds
from dsync.archives.deflate.recipes import RECIPE_BUFFER_BYTES
from dsync.archives.deflate.segments import OUT_BYTES, Rig
from dsync.archives.deflate.state import (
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
    Matcher,
)
from dsync.archives.deflate.symbols import FARTHEST, RECORD_ITEMS, SEGMENT_TOKENS, SYMBOLS
from dsync.base.arrays import I32
from dsync.base.job import Source
from dsync.wire.coder import Coder

# Hashes and comparisons read a little past the end of the text, which counts as zeros.
_ZERO_BYTES = 16


class Workspace:
    def __init__(self, records: I32 | None = None) -> None:
        """Without `records` it decodes."""
        self.state = np.zeros(STATE_ITEMS, np.int64)
        self.coder = Coder(np.zeros(RECIPE_BUFFER_BYTES, np.uint8), np.zeros(4, np.int64))
        text = np.zeros(TEXT_BYTES + _ZERO_BYTES, np.uint8)
        heads, links = np.zeros(2 * HEADS, np.int32), np.zeros(2 * TEXT_BYTES, np.uint16)
        out_bytes = OUT_BYTES + 6 * SEGMENT_TOKENS + 1024 if records is None else 0
        self.rig = Rig(
            Odds(self.coder, np.zeros(SLOTS, np.int64)),
            Matcher(self.state, text, heads, links),
            np.zeros(RECORD_ITEMS + SEGMENT_TOKENS, np.int32),
            np.zeros(SCRATCH_ITEMS, np.int64),
            np.zeros(SYMBOLS + 16, np.int32),
            np.zeros(RECORD_ITEMS, np.int32) if records is None else records,
            np.zeros(out_bytes, np.uint8),
        )
        self._text = text.data
        self._first_state = np.zeros(STATE_ITEMS, np.int64)
        self._first_state[[AT, MARK, FLOOR, ORIGIN]] = HISTORY_BYTES
        self._next = self._end = self._filled = 0
        self.until = 0
        """How far the kernel may go with the text at hand."""

    def open(self, plain: Source, start: int, size: int, model: int) -> None:
        self.state[:] = self._first_state
        self.state[END], self.state[WANTED] = HISTORY_BYTES + size, model
        self._next, self._end, self._filled = start, start + size, HISTORY_BYTES
        self._fill(plain)

    def make_room(self, plain: Source, least_bytes: int) -> None:
        """Slide the text, unless the kernel can go this far in it already."""
        at = self.state.item(AT)
        if self._next == self._end or at + least_bytes <= self.until:
            return
        shift = at - HISTORY_BYTES
        _, _, heads, links = self.rig.matcher
        self._text[: self._filled - shift] = self._text[shift : self._filled]
        first, end = at - FARTHEST, max(self.state.item(INSERTED), at)
        for half in (links, links[TEXT_BYTES:]):
            half[first - shift : end - shift] = half[first:end]
        np.maximum(heads[:HEADS], shift, out=heads[:HEADS])
        heads[:HEADS] -= shift
        self.state[PLACES] -= shift
        self._filled -= shift
        self._fill(plain)

    def _fill(self, plain: Source) -> None:
        count = min(TEXT_BYTES - self._filled, self._end - self._next)
        plain.read_into(self._next, self._text[self._filled : self._filled + count])
        self._next += count
        self._filled += count
        self._text[self._filled : self._filled + _ZERO_BYTES] = bytes(_ZERO_BYTES)
        self.until = self._filled - (0 if self._next == self._end else LOOKAHEAD_BYTES)
