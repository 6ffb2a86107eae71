"""Remembers what was read of a file, to prove later that the file has only grown.

Size and times cannot tell an append from an append with an overwrite. But if every byte that was
read is read once more after the last of them, and is the same, then all are of one state.
"""

import struct
from array import array
from collections.abc import Callable, Iterator
from threading import Lock

from xxhash import xxh3_64_intdigest

from dsync.base.job import Scratch, read_bytes

CELL_BYTES = 256 << 10
"""As large as a chunk of `Cached`, which then reads whole cells. They take 32 kB for each GB."""
# Enough to tell a file that was written anew, and no more than a disk reads at the least.
_END_BYTES = 4096
_SIGHTING = struct.Struct("<QIQ")
_SIGHTINGS_AT_ONCE = 4096
_UNSEEN = 0


class Witness:
    """Any thread may use it. Always `close` it."""

    def __init__(self, scratch: Scratch) -> None:
        """The scratch space takes the reads of less than a cell, whose number has no bound."""
        self._cells, self._fragments, self._lock = array("Q"), scratch, Lock()

    def note(self, offset: int, data: memoryview) -> bool:
        """Remember a read. False if it is known to contradict an earlier one."""
        while data:
            count = CELL_BYTES - offset % CELL_BYTES
            part, data = data[:count], data[count:]
            check = _check_of(part)
            with self._lock:
                if len(part) < CELL_BYTES:
                    self._fragments.append(_SIGHTING.pack(offset, len(part), check))
                elif not self._note_cell(offset // CELL_BYTES, check):
                    return False
            offset += len(part)
        return True

    def first_denied(self, reread: Callable[[int, memoryview], bool]) -> int | None:
        """The offset of a read that now gives other bytes. `reread` says False to skip one."""
        buffer = memoryview(bytearray(CELL_BYTES))
        for offset, size, check in self._sightings():
            if reread(offset, buffer[:size]) and _check_of(buffer[:size]) != check:
                return offset
        return None

    def close(self) -> None:
        with self._lock:
            self._fragments.close()

    def _sightings(self) -> Iterator[tuple[int, int, int]]:
        """Offsets, sizes and checks. None spans two reads, or is larger than a cell."""
        with self._lock:
            cells, end = self._cells[:], self._fragments.size
        for index, check in enumerate(cells):
            if check != _UNSEEN:
                yield index * CELL_BYTES, CELL_BYTES, check
        step = _SIGHTINGS_AT_ONCE * _SIGHTING.size
        for start in range(0, end, step):
            with self._lock:
                packed = read_bytes(self._fragments, start, min(step, end - start))
            yield from _SIGHTING.iter_unpack(packed)

    def _note_cell(self, index: int, check: int) -> bool:
        if (missing := index + 1 - len(self._cells)) > 0:
            self._cells.frombytes(bytes(missing * self._cells.itemsize))
        if self._cells[index] == _UNSEEN:
            self._cells[index] = check
        return self._cells[index] == check


def ends_of(size: int) -> Iterator[tuple[int, memoryview]]:
    """Offsets and buffers for a file's two ends, which are to be read as soon as it is opened.

    A file that is written anew before its first read would otherwise pass for one that has grown.
    """
    for offset in {0, max(size - _END_BYTES, 0)}:
        yield offset, memoryview(bytearray(min(size, _END_BYTES)))


def _check_of(data: memoryview) -> int:
    return xxh3_64_intdigest(data) or _UNSEEN + 1
