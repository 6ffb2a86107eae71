"""What a journal says: the steps that make the changed pages, and the order to take them in."""

from typing import ClassVar

import numpy as np
import zstandard
from xxhash import xxh3_64_digest

from dsync.base import spans
from dsync.base.arrays import I64, I64_2D, U8, Pieces, Ranges, padded
from dsync.base.errors import Malformed
from dsync.base.job import Source
from dsync.files.holes import PAGE_BYTES
from dsync.protocol.fetch import fetch_into
from dsync.wire import limits
from dsync.wire.pieces import decode_pieces, encode_pieces
from dsync.wire.records import Record, fixed, number, string

MOST_CELL_BYTES = 4 << 20
MOST_STEP_BYTES = 4 * MOST_CELL_BYTES
MOST_TABLE_BYTES = 1 << 30
MOST_JOURNAL_BYTES = 4 * limits.MOST_FILE_BYTES
TIME_BIAS_NS = 1 << 63
"""A time is stored with this added, so that 0 can stand for none."""

CELL, PLACE, SIZE, BATCH = range(4)
"""The columns of the steps: which cell, where its record is, how long that is, and when."""
PAGE, SLOT, PAGES = range(3)
"""Those of the saves, before their BATCH: which old page, to which slot, and how many."""


def runs_of(marks: np.ndarray) -> Ranges:
    """Where an array of booleans is true."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


class PageStep(Record, kw_only=True):
    """Makes the changed pages of one cell, laid end to end."""

    TAG: ClassVar[int] = 1
    pages: bytes = string("framing")
    """A bit for each page of the cell, set if it changes."""
    pieces: bytes = string("framing")
    """From the old file."""
    residue: bytes = string("framing")
    """What those leave wrong, as an XOR under zstd. Empty if nothing."""
    check: bytes = fixed(8)

    @classmethod
    def of(cls, is_changed: np.ndarray, pieces: Pieces, data: U8, residue: U8) -> "PageStep":
        return cls(
            pages=np.packbits(is_changed).tobytes(),
            pieces=encode_pieces(pieces, 0) if len(pieces) else b"",
            residue=zstandard.compress(residue.data, 1) if residue.any() else b"",
            check=xxh3_64_digest(data.data),
        )

    def build(self, cell_bytes: int, old: Source) -> tuple[Ranges, U8]:
        """The places of its pages in the cell, in bytes, and their contents."""
        if len(self.pages) > -(-cell_bytes // (8 * PAGE_BYTES)):
            raise Malformed("a step is longer than its cell")
        is_changed = np.unpackbits(np.frombuffer(self.pages, np.uint8)).view(np.bool_)
        ranges = spans.intersect(PAGE_BYTES * runs_of(is_changed), spans.span(0, cell_bytes))
        size = spans.total(ranges)
        data = padded(size)
        if self.pieces:
            fetch_into(data, old, decode_pieces(self.pieces, 8 * size, 8 * old.size))
        if self.residue:
            residue = _expanded(self.residue, size)
            if len(residue) != size:
                raise Malformed("a step is cut short")
            data[:size] ^= np.frombuffer(residue, np.uint8)
        if xxh3_64_digest(data[:size].data) != self.check:
            raise Malformed("a step does not give the pages that it should")
        return ranges, data[:size]


class Program(Record, kw_only=True):
    TAG: ClassVar[int] = 2
    label: bytes = string("framing")
    """Of the file or the disk, as `label_of` gives it."""
    purpose: bytes = string("framing")
    """Tells the delta that it came from. Empty for a sync."""
    old_size: int = number(limits.MOST_FILE_BYTES)
    new_size: int = number(limits.MOST_FILE_BYTES)
    old_time: int = number(2 * TIME_BIAS_NS)
    new_time: int = number(2 * TIME_BIAS_NS)
    check: bytes = fixed(16)
    """The XXH3-128 of the new size, and the new cells that have a step or start in the old file."""
    is_sparse: int = number(1)
    cell_bytes: int = number(MOST_CELL_BYTES, PAGE_BYTES)
    steps: bytes = string("framing")
    """A table, sorted by cell."""
    saves: bytes = string("framing")
    """A table, sorted by page."""
    fresh: bytes = string("framing")
    """A table of the ranges of pages that have no room on the disk yet."""

    def validate(self) -> None:
        if self.cell_bytes & self.cell_bytes - 1:
            raise Malformed("the size of its cells is no power of two")


class Schedule:
    """A program's tables, checked."""

    def __init__(self, program: Program) -> None:
        self.steps, self.saves = _table(program.steps, 4), _table(program.saves, 4)
        self.fresh = _table(program.fresh, 2)
        steps, saves = self.steps, self.saves
        self.batches = int(steps[:, BATCH].max(initial=-1)) + 1
        self.slots = int((saves[:, SLOT] + saves[:, PAGES]).max(initial=0))
        old_pages, new_pages = (-(-n // PAGE_BYTES) for n in (program.old_size, program.new_size))
        ends = saves[:, PAGE] + saves[:, PAGES]
        if not (
            (np.diff(steps[:, CELL]) > 0).all()
            and (steps[:, CELL] < -(-program.new_size // program.cell_bytes)).all()
            and (steps[:, SIZE] <= MOST_STEP_BYTES).all()
            and self.batches <= len(steps)
            and (saves[1:, PAGE] >= ends[:-1]).all()
            and (ends <= old_pages).all()
            and (saves[:, BATCH] < self.batches).all()
            and self.slots <= old_pages
            and (self.fresh <= new_pages).all()
            and (spans.lengths(self.fresh) > 0).all()
        ):
            raise Malformed("its tables contradict each other")
        self._steps, self._saves = _ByBatch(steps), _ByBatch(saves)

    def steps_of(self, batch: int) -> list[list[int]]:
        return self._steps.rows(batch)

    def saves_of(self, batch: int) -> list[list[int]]:
        return self._saves.rows(batch)


class _ByBatch:
    def __init__(self, table: I64_2D) -> None:
        self._table = table[np.argsort(table[:, BATCH], kind="stable")]
        self._batches: I64 = self._table[:, BATCH].copy()

    def rows(self, batch: int) -> list[list[int]]:
        first, end = self._batches.searchsorted((batch, batch + 1))
        found: list[list[int]] = self._table[first:end].tolist()
        return found


def packed_table(table: I64_2D) -> bytes:
    """Column after column, each number as its step from the one above, under zstd."""
    steps = np.diff(table, axis=0, prepend=0).T.astype("<i8")
    return zstandard.compress(steps.tobytes(), 1) if len(table) else b""


def _table(data: bytes, columns: int) -> I64_2D:
    plain = _expanded(data, MOST_TABLE_BYTES) if data else b""
    if len(plain) % (8 * columns):
        raise Malformed("a table is cut short")
    steps = np.frombuffer(plain, "<i8").reshape(columns, -1)
    table: I64_2D = np.ascontiguousarray(steps.cumsum(axis=1, dtype=np.int64).T)
    if ((table < 0) | (table > MOST_JOURNAL_BYTES)).any():
        raise Malformed("a table has a number that is over the limit")
    return table


def _expanded(data: bytes, most_bytes: int) -> bytes:
    try:
        if 0 <= zstandard.frame_content_size(data) <= most_bytes:
            return zstandard.decompress(data)
    except zstandard.ZstdError:
        pass
    raise Malformed("a compressed part is unsound, or over the limit in size")
