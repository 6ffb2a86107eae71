"""A disk as an output. It gets no byte until all of them are known to fit."""

import errno
import os

from dsync.base.errors import FileError
from dsync.base.job import read_parts
from dsync.files.descriptors import PIPE_BYTES, write_all
from dsync.files.disks import SECTOR_BYTES, Disk
from dsync.files.flushing import flush
from dsync.files.names import reporting
from dsync.files.refusals import succeeds
from dsync.files.spool import Spool
from dsync.files.writing import write_out


class DiskOutput:
    """An `Output`. Always `close` it."""

    retractable = False

    def __init__(self, descriptor: int, name: str, disk: Disk) -> None:
        self.name = name
        self._descriptor, self._disk = descriptor, disk
        self._start = os.lseek(descriptor, 0, os.SEEK_CUR)
        self._waiting: Spool | None = Spool()
        """All that is written, unless its size was given beforehand."""
        self._last_sector = bytearray()

    def reserve(self, size: int, /) -> None:
        self._require_room(size)
        self.close()

    def write(self, data: bytes | memoryview, /) -> None:
        view = memoryview(data)
        if self._waiting is not None:
            self._require_room(self._waiting.size + view.nbytes, "at least ")
            self._waiting.append(view)
        elif view.nbytes:
            self._put(view.cast("B"))

    def commit(self) -> None:
        if self._waiting is not None:
            buffer = memoryview(bytearray(PIPE_BYTES))
            for part in read_parts(self._waiting, 0, self._waiting.size, buffer):
                self._put(part)
        with reporting(f"write {self.name}"):
            if self._last_sector:
                succeeds(self._fill_last_sector, [errno.EBADF])
                write_all(self._descriptor, memoryview(self._last_sector))
            flush(self._descriptor)

    def close(self) -> None:
        if self._waiting is not None:
            self._waiting.close()
        self._waiting = None

    def _require_room(self, size: int, bound: str = "") -> None:
        if self._disk.size is not None and size > (room := self._disk.size - self._start):
            raise FileError(
                f"{self.name} has room for {room:,} bytes, but {bound}{size:,} are needed; "
                "nothing was written to it",
                errno=errno.ENOSPC,
            )

    def _put(self, data: memoryview) -> None:
        if self._disk.is_raw:
            joined = memoryview(self._last_sector + data)
            whole = len(joined) - len(joined) % SECTOR_BYTES
            data, self._last_sector = joined[:whole], bytearray(joined[whole:])
        write_out(self._descriptor, self.name, data, write_all)

    def _fill_last_sector(self) -> None:
        """With what the disk holds there. A descriptor that the shell opened cannot read that."""
        position = os.lseek(self._descriptor, 0, os.SEEK_CUR)
        size = SECTOR_BYTES if self._disk.size is None else self._disk.size - position
        sector = os.pread(self._descriptor, min(size, SECTOR_BYTES), position)
        self._last_sector += sector[len(self._last_sector) :]
