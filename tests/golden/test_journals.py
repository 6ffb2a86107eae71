"""A stored journal can still be finished."""

import os
from dataclasses import replace

import pytest
from golden import journals

import dsync
from dsync.inplace.journals import PageJournal


def test_a_stored_journal_finishes_its_file(tmp_path):
    image = journals.lay_out(tmp_path)
    assert image.read_bytes() not in (journals.OLD, journals.NEW)
    dsync.patch(image, dsync.diff(journals.OLD, journals.NEW).data, in_place=True)
    assert image.read_bytes() == journals.NEW and os.listdir(tmp_path) == ["image"]


def test_a_vast_size_is_refused_without_reading_that_far(tmp_path):
    image = journals.lay_out(tmp_path)
    with open(tmp_path / journals.JOURNAL, "r+b") as file:
        journal = PageJournal.read(file.fileno())
        journal.seal(replace(journal.program, new_size=1 << 44, saves=b""))
    with pytest.raises(dsync.FileError, match="does not fit the journal"):
        dsync.patch(image, dsync.diff(journals.OLD, journals.NEW).data, in_place=True)


def test_it_uses_all_of_the_format():
    with open(journals.STORE / "journal", "rb") as file:
        journal = PageJournal.read(file.fileno())
        assert 0 < journal.read_mark() < journal.schedule.batches - 1
    assert all(map(len, (journal.schedule.steps, journal.schedule.saves, journal.schedule.fresh)))
