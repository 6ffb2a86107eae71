"""Outputs: files that appear whole or not at all, and streams that cannot be taken back."""

import fcntl
import io
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import IO, Protocol, TypeAlias

from dsync.base.errors import FileError, UsageError
from dsync.base.faults import Fault
from dsync.base.job import Source
from dsync.files.descriptors import descriptor_of, identity_of, widen_pipe, write_all
from dsync.files.drafts import Draft, exists_error
from dsync.files.holes import append_sparse
from dsync.files.names import (
    STANDARD_STREAM,
    BinaryFile,
    Path,
    checked_path,
    checked_stream,
    name_of,
    named_descriptor,
    printable,
    reporting,
)
from dsync.files.page_cache import release_written

Target: TypeAlias = Path | BinaryFile

DEFAULT_MODE = 0o666


class Output(Protocol):
    @property
    def retractable(self) -> bool:
        """Whether leaving without `commit` takes back all that was written."""

    def write(self, data: bytes | memoryview, /) -> None: ...

    def commit(self) -> None: ...


@contextmanager
def open_output(
    what: Target,
    *,
    force: bool,
    keep: Sequence[Source] = (),
    old: Source | None = None,
    mode: int = DEFAULT_MODE,
) -> Iterator[Output]:
    """Open a path, "-" or a binary file object for writing.

    An existing file or block device needs `force`. Even then the output may not be one of the
    inputs in `keep`, and it may be `old` only if it can be replaced atomically. `mode`, less the
    umask, is for a new file: one that is replaced keeps its own.
    """
    with ExitStack() as stack:
        if isinstance(what, str | os.PathLike) and what != STANDARD_STREAM:
            yield _open_path(checked_path(what), force, keep, old, mode, stack)
        else:
            yield _open_stream(*_stream_of(what), [*keep, old])


def _stream_of(what: Target) -> tuple[IO[bytes], str]:
    if isinstance(what, str | os.PathLike):
        if sys.stdout is None:
            raise FileError("cannot write standard output: it is closed")
        return sys.stdout.buffer, "standard output"
    return checked_stream(what, "wb"), name_of(what)


def _open_stream(stream: IO[bytes], name: str, inputs: Sequence[Source | None]) -> Output:
    descriptor = descriptor_of(stream)
    if descriptor is None:
        return ObjectOutput(stream, name)
    with reporting(f"write {name}"):
        _refuse_inputs(os.fstat(descriptor), name, inputs)
        stream.flush()
        return DescriptorOutput(stream, name)


def _open_path(
    path: str, force: bool, keep: Sequence[Source], old: Source | None, mode: int, stack: ExitStack
) -> Output:
    name = printable(path)
    with reporting(f"write {name}"):
        if (inherited := named_descriptor(path)) is not None:
            stream = stack.enter_context(io.FileIO(inherited, "w", closefd=False))
            return _open_stream(stream, name, [*keep, old])
        status = _status_of(path)
        if status and not stat.S_ISREG(status.st_mode):
            _refuse_inputs(status, name, [*keep, old])
            return DescriptorOutput(stack.enter_context(_open_special(path, status, force)), name)
        if status:
            _refuse_inputs(status, name, keep)
            if not force:
                raise exists_error(name)
        draft = stack.enter_context(closing(Draft(os.path.realpath(path), name, force=force)))
        draft.create(mode)
        return draft


def _status_of(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        # Only the last name may be missing: `realpath` would take "gone/../old" for "old".
        os.stat(os.path.dirname(path) or os.curdir)
        return None


def _open_special(path: str, status: os.stat_result, force: bool) -> IO[bytes]:
    flags = os.O_WRONLY | os.O_NOCTTY
    if stat.S_ISBLK(status.st_mode):
        if not force:
            raise FileError(f"{printable(path)} is a block device", fault=Fault.OUTPUT_IS_DEVICE)
        flags |= os.O_EXCL  # Linux then refuses a device that is mounted.
    return io.FileIO(os.open(path, flags), "w")


def _refuse_inputs(status: os.stat_result, name: str, inputs: Sequence[Source | None]) -> None:
    for source in inputs:
        if source is not None and source.identity == identity_of(status):
            raise UsageError(
                f"writing {name} would destroy the input {source.name}; choose another output"
            )


class DescriptorOutput:
    """A pipe, a device, or a file that someone else has opened."""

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

    def write(self, data: bytes | memoryview, /) -> None:
        view = memoryview(data)
        if view.nbytes:
            with reporting(f"write {self.name}"):
                self._write(self._descriptor, view.cast("B"))
            release_written(self._descriptor, view.nbytes)

    def commit(self) -> None:
        with reporting(f"write {self.name}"):
            if stat.S_ISBLK(self._status.st_mode):
                os.fsync(self._descriptor)
            elif stat.S_ISREG(self._status.st_mode):
                # A buffered stream remembers its position, and was written past.
                self._stream.seek(self._stream.tell())


class ObjectOutput:
    """Any Python object with a `write` method."""

    retractable = False

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.name = name
        self._stream = stream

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
