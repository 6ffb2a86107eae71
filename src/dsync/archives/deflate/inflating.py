"""Reads a raw deflate stream from a source, with flat memory."""

from collections import deque
from typing import NamedTuple

import numpy as np

from dsync.archives.deflate.parsing import (
    AT_BITS,
    ENDED,
    HEADER_BYTES,
    INVALID,
    MADE,
    OPENING,
    OVERRUN_BYTES,
    PARSER_STATE_ITEMS,
    STARVED,
    TABLES_ITEMS,
    Parser,
    parse,
)
from dsync.archives.deflate.symbols import FARTHEST
from dsync.base.arrays import I32
from dsync.base.job import Source, Write
from dsync.kernels.jit import bound

SPARE_WORKSPACES = 8
"""Buffers are kept for the next stream, since a tiny one takes less time than making them."""

# A stream's end is not known, so reads start small and grow.
_FIRST_READ_BYTES, _MOST_READ_BYTES = 1 << 13, 1 << 18
_WRITE_BYTES = 1 << 19


class Inflated(NamedTuple):
    packed_bytes: int
    plain_bytes: int


class StreamReader:
    """Feeds the parser from a source. It can be opened again, for another stream."""

    def __init__(self, records: I32 | None = None) -> None:
        """It lists the segments in `records` if there are any, and else makes the contents."""
        self.parser = Parser(
            np.zeros(PARSER_STATE_ITEMS, np.int64),
            np.zeros(_MOST_READ_BYTES + 2 * HEADER_BYTES + 16, np.uint8),
            np.zeros(TABLES_ITEMS, np.int32),
            np.zeros(FARTHEST + _WRITE_BYTES + OVERRUN_BYTES if records is None else 0, np.uint8),
            np.zeros(0, np.int32) if records is None else records,
        )
        self._parse = bound(parse, self.parser)
        self.state, self._packed = self.parser.state.data, self.parser.packed.data
        self._next = self._end = self._held_bytes = self._read_bytes = 0

    def open(self, source: Source, start: int, end: int) -> None:
        self.parser.state.fill(0)
        self._next, self._end = start, end
        self._held_bytes, self._read_bytes = 0, _FIRST_READ_BYTES
        self._refill(source)

    def advance(self, source: Source, most_made: int) -> int:
        """Parse until the output is FULL, or the stream has ENDED or proves INVALID."""
        while True:
            outcome = self._parse(self._held_bytes, self._next >= self._end, most_made)
            if outcome != STARVED:
                return outcome
            self._refill(source)

    @property
    def place(self) -> int:
        """Where in the source the first untouched byte is."""
        return self._next - self._held_bytes + (self.state[AT_BITS] + 7 >> 3)

    def _refill(self, source: Source) -> None:
        used, bits = divmod(self.state[AT_BITS], 8)
        kept = self._held_bytes - used
        count = max(min(self._read_bytes, self._end - self._next), 0)
        self._packed[:kept] = self._packed[used : self._held_bytes]
        source.read_into(self._next, self._packed[kept : kept + count])
        self.state[AT_BITS] = bits
        self._next += count
        self._held_bytes = kept + count
        self._read_bytes = min(4 * self._read_bytes, _MOST_READ_BYTES)


_spare: deque[StreamReader] = deque(maxlen=SPARE_WORKSPACES)


def inflate(packed: Source, start: int, end: int, write: Write, most_bytes: int) -> Inflated | None:
    """Write the contents of the stream that starts at `start` and must end by `end`.

    None if it is invalid, cut short or holds over `most_bytes`. Some may have been written by then.
    """
    try:
        reader = _spare.pop()
    except IndexError:
        reader = StreamReader()
    try:
        reader.open(packed, start, end)
        plain_bytes = _write_contents(reader, packed, write, most_bytes)
        return None if plain_bytes is None else Inflated(reader.place - start, plain_bytes)
    finally:
        _spare.append(reader)


def _write_contents(
    reader: StreamReader, packed: Source, write: Write, most_bytes: int
) -> int | None:
    state, plain = reader.state, reader.parser.plain.data
    total = kept = 0
    while True:
        outcome = reader.advance(packed, kept + min(_WRITE_BYTES, most_bytes - total + 1))
        made = state[MADE]
        total += made - kept
        if outcome == INVALID or total > most_bytes:
            return None
        if made > kept:
            write(plain[kept:made])
        if outcome == ENDED:
            return total
        kept = min(made, FARTHEST)
        plain[:kept] = plain[made - kept : made]
        state[MADE], state[OPENING] = kept, kept - total
