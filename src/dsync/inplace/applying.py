"""Carries out a journal, from wherever an earlier run may have stopped.

Before a batch overwrites a page that it or a later one reads, the page is saved in the journal.
So a batch gives the same result however often it is begun, and however its writes were torn.
"""

from itertools import chain

import numpy as np
from xxhash import xxh3_128

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, padded
from dsync.base.job import Job
from dsync.files.descriptors import write_at
from dsync.files.holes import PAGE_BYTES, zero_runs
from dsync.inplace.journals import PageJournal
from dsync.inplace.programs import (
    BATCH,
    CELL,
    MOST_CELL_BYTES,
    PAGE,
    PAGES,
    TIME_BIAS_NS,
)
from dsync.inplace.subjects import Subject


class _AsItWas:
    """The old file, as far as the steps from one batch on read it."""

    def __init__(self, subject: Subject, journal: PageJournal, batch: int) -> None:
        self.name, self.size, self.origin = subject.name, journal.program.old_size, subject.origin
        self.confirm_unchanged, self.release = subject.confirm_unchanged, subject.release
        self.batch = batch
        self._subject, self._journal, self._saves = subject, journal, journal.schedule.saves
        self._starts = PAGE_BYTES * self._saves[:, PAGE]
        self._ends = self._starts + PAGE_BYTES * self._saves[:, PAGES]

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        self._subject.read_into(offset, buffer)
        end = offset + len(buffer)
        near = self._saves[
            self._ends.searchsorted(offset, "right") : self._starts.searchsorted(end)
        ]
        for page, slot, count, _ in near[near[:, BATCH] <= self.batch].tolist():
            first, last = max(page * PAGE_BYTES, offset), min((page + count) * PAGE_BYTES, end)
            place = self._journal.slot_place(slot) + first - page * PAGE_BYTES
            self._journal.load_into(place, buffer[first - offset : last - offset])

    def build(self, step: list[int]) -> tuple[Ranges, U8]:
        """The places of a step's pages in the file, and their contents."""
        program, (cell, place, size, _) = self._journal.program, step
        start = cell * program.cell_bytes
        cell_bytes = min(program.cell_bytes, program.new_size - start)
        ranges, data = self._journal.step(place, size).build(cell_bytes, self)
        return start + ranges, data


def save_pages(subject: Subject, journal: PageJournal, batch: int) -> bool:
    """False if the batch needs none."""
    saves = journal.schedule.saves_of(batch)
    for page, slot, count, _ in saves:
        for done in range(0, count * PAGE_BYTES, MOST_CELL_BYTES):
            part = memoryview(bytearray(min(count * PAGE_BYTES - done, MOST_CELL_BYTES)))
            subject.read_into(page * PAGE_BYTES + done, part)
            write_at(journal.descriptor, journal.slot_place(slot) + done, part)
    return bool(saves)


def would_finish(subject: Subject, journal: PageJournal, batch: int, job: Job) -> bool:
    """Whether going on from this batch gives the new file. Nothing is written."""
    program, steps = journal.program, journal.schedule.steps
    least, most = sorted((program.old_size, program.new_size))
    if not (program.new_size <= subject.size if subject.is_disk else least <= subject.size <= most):
        return False
    old, check = _AsItWas(subject, journal, batch), xxh3_128(program.new_size.to_bytes(8, "little"))
    cell_bytes, rows = program.cell_bytes, {row[CELL]: row for row in steps.tolist()}
    # Past the file's end only cells with a step are looked at, whatever size the journal claims.
    present, buffer = (
        range(-(-min(subject.size, program.new_size) // cell_bytes)),
        padded(cell_bytes),
    )
    for cell in chain(present, (each for each in rows if each not in present)):
        start, step = cell * cell_bytes, rows.get(cell)
        data = buffer[: min(program.new_size - start, cell_bytes)]
        subject.read_into(start, data.data)
        if step and step[BATCH] >= batch:
            ranges, built = old.build(step)
            for at, place, count in spans.packing(ranges - start).tolist():
                data[place : place + count] = built[at : at + count]
        if step or start < program.old_size:
            check.update(data.data)
        elif data.any():
            return False
        job.progress("verifying", start + len(data), program.new_size)
    return check.digest() == program.check


def grow(subject: Subject, journal: PageJournal) -> None:
    if subject.size < journal.program.new_size:
        subject.resize(journal.program.new_size)
        subject.flush()


def apply(subject: Subject, journal: PageJournal, first_batch: int, job: Job) -> None:
    """The file has its full size, and the journal's mark for the first batch is on the disk."""
    program, schedule = journal.program, journal.schedule
    old = _AsItWas(subject, journal, first_batch)
    done = int(np.count_nonzero(schedule.steps[:, BATCH] < first_batch))
    for batch in range(first_batch, schedule.batches):
        if batch > first_batch:
            if save_pages(subject, journal, batch):
                journal.flush()
            journal.write_mark(batch)
            journal.flush()
        old.batch = batch
        for step in schedule.steps_of(batch):
            _write(subject, *old.build(step), bool(program.is_sparse))
            done += 1
            share = program.new_size * done // len(schedule.steps)
            job.progress("writing", share, program.new_size)
        subject.flush()
    if subject.size > program.new_size and not subject.is_disk:
        # The last batch may read what is about to be cut off.
        journal.write_mark(schedule.batches)
        journal.flush()
        subject.resize(program.new_size)
    subject.restore(program.new_time - TIME_BIAS_NS if program.new_time else None)
    subject.flush()


def _write(subject: Subject, ranges: Ranges, data: U8, is_sparse: bool) -> None:
    """In a file that has holes, pages of zeros become holes."""
    for at, place, size in spans.packing(ranges).tolist():
        run, done = data[at : at + size].data, 0
        for start, end in zero_runs(run, 0) if is_sparse and size >= PAGE_BYTES else ():
            subject.write(place + done, run[done:start])
            subject.clear(place + start, end - start, as_hole=True)
            done = end
        subject.write(place + done, run[done:])
