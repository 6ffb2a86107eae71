"""Inputs as sources: files, block devices, pipes, file objects and bytes."""

import io
import os
import select
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import IO, TypeAlias

from dsync.base.errors import FileError, UsageError
from dsync.base.faults import Fault
from dsync.base.job import Memory, Source
from dsync.files.descriptors import (
    PIPE_BYTES,
    descriptor_of,
    identity_of,
    read_at,
    wait_for,
    widen_pipe,
)
from dsync.files.holes import has_holes, read_sparse
from dsync.files.names import (
    STANDARD_STREAM,
    BinaryFile,
    Path,
    checked_path,
    checked_stream,
    name_of,
    printable,
    reporting,
)
from dsync.files.page_cache import InputPages
from dsync.files.spool import Spool

Input: TypeAlias = Path | BinaryFile | bytes | bytearray | memoryview

# File times come from a clock that may tick only 100 times a second.
CLOCK_TICK_NS = 10_000_000


@contextmanager
def open_source(what: Input, *, size: int | None = None, role: str = "") -> Iterator[Source]:
    """Open a path, "-", a binary file object (from its position on) or bytes.

    What cannot seek is spooled, unless `size` gives its length: then it is never stored, and
    must be read once and in order. `role` is what errors call bytes that have no name.
    """
    with ExitStack() as stack:
        source = _open(what, size, stack)
        if role and isinstance(source, Memory) and source.name.startswith("<"):
            source.name = f"<{role}>"
        if size is not None and size != source.size:
            raise FileError(f"{source.name} has {source.size:,} bytes, not the {size:,} given")
        yield source


def _open(what: Input, size: int | None, stack: ExitStack) -> Source:
    if isinstance(what, bytes | bytearray | memoryview):
        return Memory(bytes(what))
    stream, name = _stream_of(what, stack)
    if isinstance(stream, io.BytesIO):
        return Memory(stream.read(), name)
    with reporting(f"read {name}"):
        descriptor = descriptor_of(stream)
        if descriptor is not None:
            if stream.writable():
                stream.flush()
            if _can_seek(os.fstat(descriptor)):
                return stack.enter_context(closing(FileSource(stream, name)))
            widen_pipe(descriptor)
    if size is not None:
        return StreamSource(stream, name, size)
    spool = stack.enter_context(closing(Spool(name)))
    while chunk := _read(stream, name, PIPE_BYTES):
        spool.append(chunk)
    return spool


def _stream_of(what: Path | BinaryFile, stack: ExitStack) -> tuple[IO[bytes], str]:
    if what == STANDARD_STREAM:
        if sys.stdin is None:
            raise FileError("cannot read standard input: it is closed")
        return sys.stdin.buffer, "standard input"
    if isinstance(what, str | os.PathLike):
        path = checked_path(what)
        with reporting(f"read {printable(path)}"):
            return stack.enter_context(io.FileIO(path)), printable(path)
    return checked_stream(what, "rb"), name_of(what)


def _can_seek(status: os.stat_result) -> bool:
    # Files under /proc claim to be regular and empty, whatever they hold.
    return stat.S_ISBLK(status.st_mode) or (stat.S_ISREG(status.st_mode) and status.st_size > 0)


def _read(stream: IO[bytes], name: str, most_bytes: int) -> bytes:
    with reporting(f"read {name}"):
        while True:
            chunk: bytes | None = stream.read(most_bytes)
            if chunk is not None:
                return chunk
            wait_for(stream.fileno(), select.POLLIN)


class FileSource:
    """A regular file or a block device. It is not mapped: shrinking would then be a crash."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.name = name
        self._descriptor = stream.fileno()
        self._status = os.fstat(self._descriptor)
        self._start = stream.tell()
        self._end = stream.seek(0, os.SEEK_END)
        self._read = read_sparse if has_holes(self._status) else read_at
        self.size = max(self._end - self._start, 0)
        self.identity = identity_of(self._status)
        self._pages = InputPages(self._descriptor, self.size)
        # A write in the same tick as the last one would leave the file's times as they are.
        age_ns = time.time_ns() - self._status.st_ctime_ns
        if 0 <= age_ns < CLOCK_TICK_NS:
            time.sleep((CLOCK_TICK_NS - age_ns) / 1e9)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        with reporting(f"read {self.name}"), self._pages.reading(self._start + offset):
            whole = self._read(self._descriptor, self._start + offset, buffer)
        if not whole:
            raise FileError(f"{self.name} shrank while it was read", fault=Fault.UNSTEADY_FILE)

    def confirm_unchanged(self) -> None:
        with reporting(f"read {self.name}"):
            status = os.fstat(self._descriptor)
        if _stamp(status) != _stamp(self._status):
            raise FileError(f"{self.name} changed while it was read", fault=Fault.UNSTEADY_FILE)

    def release(self, end: int, /) -> None:
        self._pages.release(self._start + end)

    def close(self) -> None:
        """Leave the stream at its end, as any reader would. Looking for holes has moved it."""
        # A cancelled call's workers may still read, when the number has gone to another file.
        descriptor, self._descriptor = self._descriptor, -1
        os.lseek(descriptor, self._end, os.SEEK_SET)


def _stamp(status: os.stat_result) -> tuple[int, int, int]:
    # A writer can set the modification time back, but not the change time.
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class StreamSource:
    """A pipe of known length, read once and in order."""

    identity = None

    def __init__(self, stream: IO[bytes], name: str, size: int) -> None:
        self.name = name
        self.size = size
        self._stream = stream
        self._position = 0

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        if offset != self._position:
            raise UsageError(f"{self.name} cannot seek; leave its size out to have it spooled")
        while buffer:
            chunk = _read(self._stream, self.name, min(len(buffer), PIPE_BYTES))
            if not chunk:
                raise FileError(
                    f"{self.name} ended after {self._position:,} bytes, not the {self.size:,} given"
                )
            buffer[: len(chunk)] = chunk
            buffer = buffer[len(chunk) :]
            self._position += len(chunk)

    def confirm_unchanged(self) -> None:
        if self._position == self.size and _read(self._stream, self.name, 1):
            raise FileError(f"{self.name} is longer than the {self.size:,} bytes given")

    def release(self, end: int, /) -> None:
        pass
