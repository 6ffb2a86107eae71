"""Inputs as sources: files, disks, pipes, file objects and bytes."""

import io
import os
import select
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import IO, TypeAlias

from dsync.base.errors import FileError, UsageError
from dsync.base.faults import Fault
from dsync.base.job import Memory, Source, image_on
from dsync.base.origin import Origin
from dsync.base.warning import warn
from dsync.base.witness import Witness, ends_of
from dsync.files.access import access_of
from dsync.files.databases import warn_of_journal
from dsync.files.descriptors import (
    PIPE_BYTES,
    close_quietly,
    descriptor_of,
    read_at,
    wait_for,
    widen_pipe,
)
from dsync.files.disks import Disk, disk_of, identity_of, read_sectors
from dsync.files.holes import has_holes, read_sparse
from dsync.files.names import (
    STANDARD_STREAM,
    BinaryFile,
    Path,
    checked_path,
    checked_stream,
    name_of,
    path_of,
    printable,
    reporting,
)
from dsync.files.page_cache import InputPages
from dsync.files.spool import Spool
from dsync.files.stamps import await_next_tick, has_grown, stamp_of
from dsync.files.unfinished.markers import refuse_half_patched

Input: TypeAlias = Path | BinaryFile | bytes | bytearray | memoryview


@contextmanager
def open_source(
    what: Input, *, size: int | None = None, role: str = "", may_grow: bool = False
) -> Iterator[Source]:
    """Open a path, "-", a binary file object (from its position on) or bytes.

    What cannot seek is spooled, unless `size` gives its length: then it is never stored, and
    must be read once and in order. Of a disk, `size` takes the start. `role` is what errors call
    bytes that have no name.

    A file that `may_grow` is taken as it is now, and appending to it is no change. That is not for
    a message, nor for a file that will be replaced, which would lose what was appended.
    """
    with ExitStack() as stack:
        source = _open(what, size, may_grow, stack)
        if role and isinstance(source, Memory) and source.name.startswith("<"):
            source.name = f"<{role}>"
        # Taken for an empty file, it would empty its backup.
        if source.origin.kind == "disk" and not source.size:
            raise FileError(f"{source.name} is a disk with nothing to read; is its medium there?")
        if size is not None and size != (source := image_on(source, size)).size:
            raise FileError(f"{source.name} has {source.size:,} bytes, not the {size:,} given")
        yield source


def warn_if_empty_pipe(new: Source, effect: str) -> None:
    """A program that fails before it writes looks the same as one with nothing to write."""
    if new.origin.kind == "pipe" and not new.size:
        warn(f"{new.name} was empty, so {effect}; check the command that feeds it")


def _open(what: Input, size: int | None, may_grow: bool, stack: ExitStack) -> Source:
    if isinstance(what, bytes | bytearray | memoryview):
        return Memory(bytes(what))
    stream, name = _stream_of(what, stack)
    if isinstance(stream, io.BytesIO):
        return Memory(stream.read(), name)
    origin = Origin("pipe")
    with reporting(f"read {name}"):
        descriptor = descriptor_of(stream)
        if descriptor is not None:
            if stream.writable():
                stream.flush()
            status = os.fstat(descriptor)
            if disk := disk_of(descriptor, status):
                origin = Origin("disk", disk.identity, access_of(descriptor, status))
                refuse_half_patched(descriptor, status, "", name)
            elif stat.S_ISREG(status.st_mode):
                path = path_of(stream)
                origin = Origin("file", identity_of(status), access_of(descriptor, status), path)
                refuse_half_patched(descriptor, status, path, name)
                if path:
                    warn_of_journal(path, name, descriptor)
            has_size = disk.size is not None if disk else _knows_its_size(descriptor, status)
            if has_size and may_grow and not disk:
                return stack.enter_context(closing(GrowingSource(stream, name, origin)))
            if has_size:
                return stack.enter_context(closing(FileSource(stream, name, origin, disk)))
            widen_pipe(descriptor)
    if size is not None and origin.kind != "disk":
        return StreamSource(stream, name, size, origin)
    spool = stack.enter_context(closing(Spool(name, origin)))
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
            file = io.FileIO(path)
        stack.callback(close_quietly, file)
        return file, printable(path)
    return checked_stream(what, "rb"), name_of(what)


def _knows_its_size(descriptor: int, status: os.stat_result) -> bool:
    """Files in /proc claim to be empty and those in /sys to fill a page, whatever they hold."""
    if not stat.S_ISREG(status.st_mode):
        return False
    if status.st_blocks and status.st_size:
        return True
    with suppress(OSError):
        if len(os.pread(descriptor, 2, max(status.st_size - 1, 0))) == min(status.st_size, 1):
            return True
    return os.fstat(descriptor).st_size != status.st_size


def _read(stream: IO[bytes], name: str, most_bytes: int) -> bytes:
    with reporting(f"read {name}"):
        while True:
            chunk: bytes | None = stream.read(most_bytes)
            if chunk is not None:
                return chunk
            wait_for(stream.fileno(), select.POLLIN)


class FileSource:
    """A regular file or a disk. It is not mapped: shrinking would then be a crash."""

    def __init__(self, stream: IO[bytes], name: str, origin: Origin, disk: Disk | None) -> None:
        self.name, self.origin = name, origin
        self._descriptor = stream.fileno()
        self._status = os.fstat(self._descriptor)
        self._start = stream.tell()
        self._end = (disk.size or 0) if disk else self._status.st_size
        with suppress(OSError):
            stream.seek(0, os.SEEK_END)  # This drops what it has buffered.
        self._read: Callable[[int, int, memoryview], bool] = read_at
        if disk and disk.is_raw:
            self._read = partial(read_sectors, size=self._end)
        elif has_holes(self._status):
            self._read = read_sparse
        self.size = max(self._end - self._start, 0)
        self._pages = InputPages(self._descriptor, self.size)
        await_next_tick(self._status)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        with reporting(f"read {self.name}"), self._pages.reading(self._start + offset):
            whole = self._read(self._descriptor, self._start + offset, buffer)
        if not whole:
            raise FileError(f"{self.name} shrank while it was read", fault=Fault.UNSTEADY_FILE)

    def confirm_unchanged(self) -> None:
        if not self._is_at_rest():
            raise self._changed()

    def release(self, end: int, /) -> None:
        self._pages.release(self._start + end)

    def close(self) -> None:
        """Leave the stream at its end, as any reader would. Looking for holes has moved it."""
        # A cancelled call's workers may still read, when the number has gone to another file.
        descriptor, self._descriptor = self._descriptor, -1
        with suppress(OSError):
            os.lseek(descriptor, self._end, os.SEEK_SET)

    def _is_at_rest(self) -> bool:
        with reporting(f"read {self.name}"):
            return stamp_of(os.fstat(self._descriptor)) == stamp_of(self._status)

    def _changed(self) -> FileError:
        return FileError(f"{self.name} changed while it was read", fault=Fault.UNSTEADY_FILE)


class GrowingSource(FileSource):
    """A regular file that may be appended to. Only if it has been is anything read again."""

    def __init__(self, stream: IO[bytes], name: str, origin: Origin) -> None:
        super().__init__(stream, name, origin, None)
        self._witness = Witness(Spool())
        for offset, buffer in ends_of(self.size):
            self.read_into(offset, buffer)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        super().read_into(offset, buffer)
        if not self._witness.note(offset, buffer):
            raise self._changed()

    def glance(self) -> None:
        with reporting(f"read {self.name}"):
            if not (self._is_at_rest() or has_grown(self._descriptor, self._end)):
                raise self._changed()

    def confirm_unchanged(self) -> None:
        if not self._is_at_rest():
            self.glance()
            if self._witness.first_denied(self._reread) is not None:
                raise self._changed()

    def close(self) -> None:
        super().close()
        self._witness.close()

    def _reread(self, offset: int, buffer: memoryview) -> bool:
        super().read_into(offset, buffer)
        return True


class StreamSource:
    """A pipe of known length, read once and in order."""

    def __init__(self, stream: IO[bytes], name: str, size: int, origin: Origin) -> None:
        self.name, self.size, self.origin = name, size, origin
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
