"""Turns the new file, as it is rebuilt, into a journal. The old one is only read."""

import errno
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_128

from dsync.base import spans
from dsync.base.arrays import I64_2D, Pieces, Ranges, no_rows, padded
from dsync.base.errors import FileError
from dsync.base.job import image_on
from dsync.codes import bits
from dsync.files.holes import PAGE_BYTES
from dsync.files.names import reporting
from dsync.files.unfinished import space
from dsync.files.unfinished.leftovers import Hoard
from dsync.inplace import ordering
from dsync.inplace.applying import save_pages
from dsync.inplace.journals import PageJournal
from dsync.inplace.moves import PAGE_BITS, Moves
from dsync.inplace.programs import (
    MOST_CELL_BYTES,
    PAGES,
    SLOT,
    TIME_BIAS_NS,
    PageStep,
    Program,
    packed_table,
    runs_of,
)
from dsync.inplace.subjects import Subject
from dsync.protocol.fetch import fetch_into
from dsync.protocol.windows import check_size

UNCHANGED = "nothing was changed"
# Beyond so many ranges that steps read, which bounds the memory, pages go into the journal whole.
_MOST_READS = 1 << 21
# For the file system's own records, and the program.
_SLACK_BYTES = 64 << 10


class Grain(NamedTuple):
    """Sizes in bytes, which suit the size of a file."""

    cell: int
    """Of the part that one step is for. Smaller cells make shorter cycles."""
    batch: int
    """What is written between two flushes, if there is room to save as much."""
    plain: int
    """Until the journal has this size, pages go into it with no search for them."""

    @classmethod
    def of(cls, size: int) -> "Grain":
        return cls(
            cell=min(max(1 << (size >> 13).bit_length(), 32 << 10), MOST_CELL_BYTES),
            batch=min(max(size // 16, 256 << 10), 16 << 20),
            plain=min(max(size // 128, 256 << 10), 64 << 20),
        )


class Drafter:
    def __init__(
        self, subject: Subject, new_size: int, open_journal: Callable[[], PageJournal], place: str
    ) -> None:
        """The journal is opened once it is needed. `place` names it in errors."""
        check_size(subject)
        if subject.is_disk and new_size > subject.size:
            raise FileError(
                f"{subject.name} has room for {subject.size:,} bytes, but {new_size:,} are needed; "
                f"{UNCHANGED}",
                errno=errno.ENOSPC,
            )
        self.hoard: Hoard | None = None
        """It gets each cell that has new data, whole, since the engine matches long blocks."""
        self.growth_bytes = 0
        """The room that the file itself will take beyond what it has."""
        self._subject, self._new_size, self._grain = subject, new_size, Grain.of(new_size)
        self._open_journal, self._place = open_journal, place
        self._journal: PageJournal | None = None
        self._moves = Moves(image_on(subject, 2 * new_size))
        self._lap_bytes = min(new_size + -new_size % PAGE_BYTES, MOST_CELL_BYTES)
        self._new, self._there = padded(self._lap_bytes), padded(self._lap_bytes)
        self._start = self._filled = self._read_count = 0
        self._check = xxh3_128(new_size.to_bytes(8, "little"))
        self._steps: list[tuple[int, int, int, int]] = []
        """The cell of each, its record's place and size, and the pages that it writes."""
        self._reads, self._writes, self._fresh = [no_rows(3)], [no_rows(3)], [no_rows(2)]

    def write(self, data: bytes | memoryview, /) -> None:
        rest = np.frombuffer(data, np.uint8)
        assert self._start + self._filled + len(rest) <= self._new_size
        while len(rest):
            part = rest[: self._lap_bytes - self._filled]
            self._new[self._filled : self._filled + len(part)] = part
            rest, self._filled = rest[len(part) :], self._filled + len(part)
            if self._filled in (self._lap_bytes, self._new_size - self._start):
                self._advance(self._filled)
        # The link may drop before a lap is full.
        if self.hoard and self._filled >= self._grain.cell:
            self._advance(self._filled - self._filled % self._grain.cell)

    def seal(
        self, purpose: bytes = b"", time_ns: int | None = None, promised_bytes: int = 0
    ) -> PageJournal | None:
        """Finish the journal, or raise if the room does not suffice. None if nothing changes.

        The file will get this time. `promised_bytes` of its file system's room are for others.
        """
        subject = self._subject
        assert self._start == self._new_size
        if not self._steps and (subject.is_disk or subject.size == self._new_size):
            return None
        space.require_size(subject.name, self._new_size * (not subject.is_disk))
        fresh = spans.union(*self._fresh)
        self.growth_bytes = PAGE_BYTES * spans.total(fresh)
        with reporting(f"write {self._place}", UNCHANGED):
            journal = self._opened()
            steps, saves = self._schedule(self._room_for_saves(journal, promised_bytes))
            journal.seal(
                Program(
                    label=os.fsencode(subject.label),
                    purpose=purpose,
                    old_size=subject.size,
                    new_size=self._new_size,
                    old_time=subject.status.st_mtime_ns % (2 * TIME_BIAS_NS),
                    new_time=0 if time_ns is None else time_ns + TIME_BIAS_NS,
                    check=self._check.digest(),
                    is_sparse=int(subject.is_sparse),
                    cell_bytes=self._grain.cell,
                    steps=packed_table(steps),
                    saves=packed_table(saves),
                    fresh=packed_table(fresh),
                )
            )
            slots = journal.schedule.slots
            space.require_size(self._place, journal.slot_place(slots))
            space.reserve(journal.descriptor, journal.slot_place(0), slots * PAGE_BYTES)
            save_pages(subject, journal, 0)
        return journal

    def _opened(self) -> PageJournal:
        self._journal = self._journal or self._open_journal()
        return self._journal

    def _advance(self, size: int) -> None:
        rest = self._new[size : self._filled].copy()
        with reporting(f"write {self._place}", UNCHANGED):
            self._take_lap(size)
        self._new[: len(rest)] = rest
        self._start, self._filled = self._start + size, len(rest)

    def _take_lap(self, size: int) -> None:
        new, there, start, subject = self._new, self._there, self._start, self._subject
        subject.read_into(start, there[:size].data)
        new[size : size + PAGE_BYTES] = there[size : size + PAGE_BYTES] = 0
        count, cell_pages = -(-size // PAGE_BYTES), self._grain.cell // PAGE_BYTES
        words, old_words = (
            each[: count * PAGE_BYTES].view(np.uint64).reshape(count, -1) for each in (new, there)
        )
        is_changed = (words != old_words).any(axis=1)
        for page in range(0, count, cell_pages):
            at = page * PAGE_BYTES
            if start + at < subject.size or is_changed[page : page + cell_pages].any():
                self._check.update(new[:size][at : at + self._grain.cell].data)
        if not is_changed.any():
            return
        first_page = start // PAGE_BYTES
        is_vacant = first_page + np.arange(count) >= -(-subject.size // PAGE_BYTES)
        if subject.is_sparse:
            is_vacant |= ~old_words.any(axis=1)
        self._fresh.append(first_page + runs_of(is_changed & is_vacant))
        journal, pieces = self._opened(), no_rows(3)
        spare_bytes = min(self._grain.plain, space.free_bytes(journal.descriptor) / 16)
        spare_bytes = max(spare_bytes - journal.size, 0)
        is_costly = np.count_nonzero(is_changed) * PAGE_BYTES > spare_bytes
        if is_costly and self._read_count < _MOST_READS:
            pieces = self._moves.find(new, there, start, size, is_changed, spare_bytes)
        for page in range(0, count, cell_pages):
            if (marks := is_changed[page : page + cell_pages]).any():
                ranges = np.minimum(PAGE_BITS * (page + runs_of(marks)), 8 * size)
                if self._add_step(first_page + page, marks, ranges, pieces) and self.hoard:
                    self.hoard.write(new[:size][page * PAGE_BYTES :][: self._grain.cell].data)

    def _add_step(self, page: int, marks: np.ndarray, ranges: Ranges, pieces: Pieces) -> bool:
        """The ranges and targets count from the lap's start. False if only long blocks moved."""
        size, number = spans.total(ranges) // 8, len(self._steps)
        data, residue = bits.gather(self._new, ranges)[:size], padded(size)
        if len(pieces) and len(pieces := spans.compose(spans.packing(ranges), pieces)):
            fetch_into(residue, self._subject, pieces)
            read = spans.union((spans.sources(pieces) + np.array([0, PAGE_BITS - 1])) // PAGE_BITS)
            self._reads.append(_owned(read, number))
            self._read_count += len(read)
        residue = residue[:size] ^ data
        record = PageStep.of(marks, pieces, data, residue).pack()
        place, cell = self._opened().append(record), page * PAGE_BYTES // self._grain.cell
        self._steps.append((cell, place, len(record), int(np.count_nonzero(marks))))
        self._writes.append(_owned(page + runs_of(marks), number))
        return bool(residue.any()) or len(pieces) > 2 * len(ranges)

    def _room_for_saves(self, journal: PageJournal, promised_bytes: int) -> float:
        subject, room_bytes = self._subject, space.free_bytes(journal.descriptor) - _SLACK_BYTES
        needed_bytes = self.growth_bytes + promised_bytes
        if self.growth_bytes and needed_bytes > (free := space.free_bytes(subject.descriptor)):
            raise FileError(
                f"{subject.name} needs {needed_bytes:,} more bytes, but there is room for only "
                f"{free:,}; {UNCHANGED}",
                errno=errno.ENOSPC,
            )
        is_beside = os.fstat(journal.descriptor).st_dev == subject.status.st_dev
        return room_bytes - needed_bytes * is_beside

    def _schedule(self, room_bytes: float) -> tuple[I64_2D, I64_2D]:
        """The tables of steps and of saves, in the largest batches that there is room for."""
        steps = np.array(self._steps, np.int64).reshape(-1, 4)
        needs = ordering.find_needs(np.concatenate(self._reads), np.concatenate(self._writes))
        order, batch_bytes = ordering.choose_order(len(steps), needs), self._grain.batch
        while True:
            batches = ordering.cut_batches(order, steps[:, 3], batch_bytes // PAGE_BYTES)
            saves = ordering.plan_saves(batches, needs)
            saved_bytes = PAGE_BYTES * int((saves[:, SLOT] + saves[:, PAGES]).max(initial=0))
            if saved_bytes <= max(room_bytes, 0):
                return np.column_stack((steps[:, :3], batches)), saves
            if batch_bytes <= self._grain.cell:
                raise FileError(
                    f"{self._place} needs {saved_bytes - room_bytes:,} more bytes than there is "
                    f"room for; {UNCHANGED}",
                    errno=errno.ENOSPC,
                )
            batch_bytes = max(batch_bytes // 4, self._grain.cell)


def _owned(ranges: Ranges, step: int) -> I64_2D:
    return np.column_stack((ranges, np.full(len(ranges), step)))
