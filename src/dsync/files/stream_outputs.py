"""Outputs that someone else has opened, and that cannot be taken back."""

import fcntl
import io
import os
import stat
from typing import IO

from dsync.files.descriptors import widen_pipe, write_all
from dsync.files.flushing import flush
from dsync.files.holes import append_sparse
from dsync.files.names import reporting
from dsync.files.writing import write_out


class DescriptorOutput:
    """A pipe, a file, or a device that is no disk."""

    retractable = False

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.name = name
        self._stream = stream
        self._descriptor = stream.fileno()
        self._status = os.fstat(self._descriptor)
        self._write = append_sparse if self._can_leave_holes() else write_all
        widen_pipe(self._descriptor)

    def _can_leave_holes(self) -> bool:
        return (
            stat.S_ISREG(self._status.st_mode)
            and not fcntl.fcntl(self._descriptor, fcntl.F_GETFL) & os.O_APPEND
            and os.lseek(self._descriptor, 0, os.SEEK_CUR) >= self._status.st_size
        )

    def reserve(self, size: int, /) -> None:
        pass

    def write(self, data: bytes | memoryview, /) -> None:
        write_out(self._descriptor, self.name, data, self._write)

    def commit(self) -> None:
        with reporting(f"write {self.name}"):
            if stat.S_ISREG(self._status.st_mode):
                flush(self._descriptor)
                # A buffered stream remembers its position, and was written past.
                self._stream.seek(self._stream.tell())


class ObjectOutput:
    """Any Python object with a `write` method."""

    retractable = False

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.name = name
        self._stream = stream

    def reserve(self, size: int, /) -> None:
        pass

    def write(self, data: bytes | memoryview, /) -> None:
        # The object may keep what it is given, and the caller reuses its buffer.
        rest = bytes(data)
        with reporting(f"write {self.name}"):
            while rest:
                count = self._stream.write(rest)
                rest = rest[count:] if isinstance(self._stream, io.RawIOBase) else b""

    def commit(self) -> None:
        with reporting(f"write {self.name}"):
            if hasattr(self._stream, "flush"):
                self._stream.flush()


class Collected:
    """An `Output` in memory."""

    retractable = True

    def __init__(self) -> None:
        self._buffer = io.BytesIO()

    def reserve(self, size: int, /) -> None:
        pass

    def write(self, data: bytes | memoryview, /) -> None:
        self._buffer.write(data)

    def commit(self) -> None:
        pass

    def contents(self) -> bytes:
        return self._buffer.getvalue()
