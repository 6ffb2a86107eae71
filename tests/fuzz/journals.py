"""Trials of the journal of a patch in place. Only the new file counts as finished."""

import struct
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest import mock

from fuzz.mutations import mutated, one_in, other_bytes
from golden import journals
from xxhash import xxh3_64_intdigest

import dsync
from dsync.base.job import Job
from dsync.files.unfinished.spots import open_spot
from dsync.inplace.finishing import finish_earlier
from dsync.inplace.journals import PageJournal
from dsync.inplace.programs import packed_table
from dsync.inplace.subjects import Subject


@cache
def _stored():
    with open(journals.STORE / "journal", "rb") as file:
        journal = PageJournal.read(file.fileno())
        steps = [journal.step(place, size) for _, place, size, _ in journal.schedule.steps.tolist()]
    return journal, steps


def _other_journal(random: Random) -> bytes:
    """Its steps and program are laid out again, so that a change gets past the checksums."""
    data, (journal, steps) = journals.stored("journal"), _stored()
    if one_in(5, random):
        return other_bytes(data, random)
    tables = {name: getattr(journal.schedule, name).copy() for name in ("steps", "saves", "fresh")}
    body, choice = bytearray(data[: 3 * 4096]), random.randrange(3)
    changed = random.randrange(len(steps)) if choice == 0 else None
    for number, step in enumerate(steps):
        record = (mutated(step, random) if number == changed else step).pack()
        tables["steps"][number, 1:3] = len(body), len(record)
        body += record
    if choice == 1:
        table = random.choice(list(tables.values())).reshape(-1)
        table[random.randrange(len(table))] += random.choice((-1, 1, 2, 9, 1 << 20, 1 << 44))
    program = replace(journal.program, **{name: packed_table(t) for name, t in tables.items()})
    record = (mutated(program, random) if choice == 2 else program).pack()
    body[16:40] = struct.pack("<3Q", len(body), len(record), xxh3_64_intdigest(record))
    body += record
    return bytes(body + bytes(-len(body) % 4096) + data[journal.slot_place(0) :])


def page_journal(random: Random) -> str:
    with TemporaryDirectory() as scratch, mock.patch("os.fsync"):
        image = journals.lay_out(Path(scratch).resolve(), journal=_other_journal(random))
        with open_spot(str(image)) as spot, closing(Subject(spot, "image")) as subject:
            try:
                finish_earlier(subject, "", b"", Job())
            except dsync.FileError as error:
                # A forged order of the steps shows only once they are taken.
                is_untouched = image.read_bytes() == journals.stored("image")
                assert is_untouched or "has changed meanwhile" in str(error)
                assert image.with_name(journals.JOURNAL).exists()
                raise
        assert image.read_bytes() == journals.NEW
    return "rebuilt"


TARGETS = (page_journal,)
