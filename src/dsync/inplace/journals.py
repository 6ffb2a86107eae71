"""A journal as a file: a head, two marks, the steps, the program, and slots for old pages.

The head and each mark have a page of their own, so that a torn write of one spares the others.
"""

import os
import struct

from xxhash import xxh3_64_digest, xxh3_64_intdigest

from dsync.base.errors import Malformed
from dsync.files.descriptors import read_at, write_at
from dsync.files.flushing import flush
from dsync.files.holes import PAGE_BYTES
from dsync.files.unfinished.markers import STAMP_BYTES
from dsync.inplace.programs import MOST_TABLE_BYTES, PageStep, Program, Schedule
from dsync.wire.records import unpack

MAGIC = b"\x89dsyncJ"
VERSION = 1
FIRST_STEP = 3 * PAGE_BYTES

# The magic, the version and a random token, and then the program's place, size and check.
_HEAD = struct.Struct("<7sB8sQQQ")
_MARK = struct.Struct("<Q8s")


class NoJournal(Malformed):
    """The file does not even start as one."""


class PageJournal:
    """Its methods raise OSError and Malformed. The descriptor stays the caller's."""

    program: Program
    schedule: Schedule

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.size = FIRST_STEP
        """Without the slots."""
        self.stamp = MAGIC + bytes([VERSION]) + os.urandom(STAMP_BYTES - len(MAGIC) - 1)

    @classmethod
    def read(cls, descriptor: int) -> "PageJournal":
        journal, head = cls(descriptor), os.pread(descriptor, _HEAD.size, 0)
        if len(head) < _HEAD.size or not head.startswith(MAGIC):
            raise NoJournal("it does not start as a journal")
        _, version, _, place, size, check = _HEAD.unpack(head)
        if version != VERSION:
            raise Malformed(f"it is of version {version}, which needs a newer dsync")
        if size > MOST_TABLE_BYTES or place + size > os.fstat(descriptor).st_size:
            raise Malformed("it is cut short, or its program is over the limit in size")
        data = journal.load(place, size)
        if xxh3_64_intdigest(data) != check:
            raise Malformed("its checksum does not match")
        journal.stamp, journal.size = head[:STAMP_BYTES], place + size
        journal.program = unpack(data, Program)
        journal.schedule = Schedule(journal.program)
        return journal

    def append(self, data: bytes) -> int:
        """Returns its place."""
        place, self.size = self.size, self.size + len(data)
        write_at(self.descriptor, place, memoryview(data))
        return place

    def seal(self, program: Program) -> None:
        """No more steps come. Nothing is flushed yet."""
        data = program.pack()
        self.program, self.schedule = program, Schedule(program)
        head = _HEAD.pack(
            MAGIC, VERSION, self.stamp[-8:], self.append(data), len(data), xxh3_64_intdigest(data)
        )
        write_at(self.descriptor, 0, memoryview(head))
        self.write_mark(0)

    def step(self, place: int, size: int) -> PageStep:
        return unpack(self.load(place, size), PageStep)

    def slot_place(self, slot: int) -> int:
        return self.size + -self.size % PAGE_BYTES + slot * PAGE_BYTES

    def load(self, place: int, size: int) -> bytes:
        data = bytearray(size)
        self.load_into(place, memoryview(data))
        return bytes(data)

    def load_into(self, place: int, buffer: memoryview) -> None:
        if not read_at(self.descriptor, place, buffer):
            raise Malformed("it is cut short")

    def write_mark(self, batch: int) -> None:
        """Say that all before this batch are on the disk, and so are the pages saved for it."""
        mark = _MARK.pack(batch, self._mark_check(batch))
        write_at(self.descriptor, (1 + batch % 2) * PAGE_BYTES, memoryview(mark))

    def read_mark(self) -> int:
        marks = (_MARK.unpack(self.load(page * PAGE_BYTES, _MARK.size)) for page in (1, 2))
        sound: list[int] = [batch for batch, check in marks if check == self._mark_check(batch)]
        if not sound or max(sound) > self.schedule.batches:
            raise Malformed("it does not say how far the work has come")
        return max(sound)

    def flush(self) -> None:
        flush(self.descriptor)

    def _mark_check(self, batch: int) -> bytes:
        return xxh3_64_digest(self.stamp + batch.to_bytes(8, "little"))
