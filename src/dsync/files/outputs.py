"""Opens an output of any kind, unless writing it would destroy something."""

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
from dsync.base.origin import Identity
from dsync.files.access import ANYONE, Permit
from dsync.files.descriptors import descriptor_of
from dsync.files.disk_output import DiskOutput
from dsync.files.disks import disk_of, identity_of
from dsync.files.drafts import Draft, exists_error, irregular_error
from dsync.files.names import (
    BinaryFile,
    Path,
    are_spellings,
    checked_path,
    checked_stream,
    is_path,
    name_of,
    named_descriptor,
    path_of,
    printable,
    reporting,
)
from dsync.files.overlap import is_all_of, overwrites
from dsync.files.stream_outputs import DescriptorOutput, ObjectOutput
from dsync.files.unfinished.markers import refuse_half_patched, refuse_orphan

Target: TypeAlias = Path | BinaryFile


class Output(Protocol):
    @property
    def retractable(self) -> bool:
        """Whether leaving without `commit` takes back all that was written."""

    def reserve(self, size: int, /) -> None:
        """Say beforehand how much will be written, if that is known. Raises if it cannot fit."""

    def write(self, data: bytes | memoryview, /) -> None: ...

    def commit(self) -> None:
        """When this returns, a file or a disk has the data even after a power cut."""


@contextmanager
def open_output(
    what: Target,
    *,
    force: bool,
    keep: Sequence[Source] = (),
    replaceable: Sequence[Source] = (),
    known: os.stat_result | None = None,
    permit: Permit = ANYONE,
) -> Iterator[Output]:
    """Open a path, "-" or a binary file object for writing.

    An existing file or disk needs `force`. Even then the output may not overlap an input in `keep`,
    and may be a `replaceable` one only if that happens atomically. Such an input is replaced only
    if it has not changed by then, and so is a file whose earlier status is `known`.
    """
    inputs = [*keep, *replaceable]
    with ExitStack() as stack:
        if not is_path(what):
            yield _open_stream(*_stream_of(what), inputs, stack)
            return
        path = checked_path(what)
        name = printable(path)
        with reporting(f"write {name}"):
            if (inherited := named_descriptor(path)) is not None:
                stream = stack.enter_context(io.FileIO(inherited, "w", closefd=False))
                output = _open_stream(stream, name, inputs, stack)
            elif (status := status_of(path)) and not stat.S_ISREG(status.st_mode):
                if known:
                    raise irregular_error(name)
                _refuse_inputs(identity_of(status), name, inputs)
                special = _open_special(path, status, force, stack)
                output = _open_stream(special, name, inputs, stack)
            else:
                target = os.path.realpath(path)
                if status:
                    target, status = _as_an_input_spells_it(target, status, inputs)
                    refuse_half_patched(target, status, target, name)
                    if _replaces_an_input(identity_of(status), name, keep, replaceable):
                        known = known or status
                    if not force:
                        raise exists_error(name)
                else:
                    refuse_orphan(target, name)
                output = Draft(target, name, permit, force=force, known=known)
                stack.enter_context(closing(output)).create()
        yield output


def status_of(path: str) -> os.stat_result | None:
    """None if there is no such file, but its folder exists."""
    try:
        return os.stat(path)
    except FileNotFoundError:
        # Only the last name may be missing: `realpath` would take "gone/../old" for "old".
        os.stat(os.path.dirname(path) or os.curdir)
        return None


def _stream_of(what: Target) -> tuple[IO[bytes], str]:
    if isinstance(what, str | os.PathLike):
        if sys.stdout is None:
            raise FileError("cannot write standard output: it is closed")
        return sys.stdout.buffer, "standard output"
    return checked_stream(what, "wb"), name_of(what)


def _open_stream(
    stream: IO[bytes], name: str, inputs: Sequence[Source], stack: ExitStack
) -> Output:
    descriptor = descriptor_of(stream)
    if descriptor is None:
        return ObjectOutput(stream, name)
    with reporting(f"write {name}"):
        status = os.fstat(descriptor)
        if stat.S_ISREG(status.st_mode):
            _, status = _as_an_input_spells_it(path_of(stream), status, inputs)
        disk = disk_of(descriptor, status)
        _refuse_inputs(disk.identity if disk else identity_of(status), name, inputs)
        stream.flush()
        if disk:
            refuse_half_patched(descriptor, status, "", name)
            return stack.enter_context(closing(DiskOutput(descriptor, name, disk)))
        return DescriptorOutput(stream, name)


def _open_special(path: str, status: os.stat_result, force: bool, stack: ExitStack) -> IO[bytes]:
    def opened(flags: int) -> IO[bytes]:
        stream = io.FileIO(os.open(path, flags | os.O_NOCTTY), "w")
        stack.callback(close, stream)
        return stream

    def close(stream: IO[bytes]) -> None:
        with reporting(f"write {printable(path)}"):
            stream.close()

    if stat.S_ISBLK(status.st_mode):
        # Linux then refuses a device that is mounted.
        kind, flags = "a block device", os.O_WRONLY | os.O_EXCL
    else:
        stream = opened(os.O_WRONLY)
        if not disk_of(stream.fileno(), status):
            return stream
        stream.close()
        # A last sector that is only partly new has to be read.
        kind, flags = "a disk", os.O_RDWR
    if not force:
        raise FileError(f"{printable(path)} is {kind}", fault=Fault.OUTPUT_IS_DEVICE)
    return opened(flags)


def _as_an_input_spells_it(
    path: str, status: os.stat_result, inputs: Sequence[Source]
) -> tuple[str, os.stat_result]:
    for origin in (source.origin for source in inputs):
        if origin.identity != identity_of(status) and are_spellings(path, origin.path):
            return origin.path, os.stat(origin.path)
    return path, status


def _replaces_an_input(
    file: Identity, name: str, keep: Sequence[Source], replaceable: Sequence[Source]
) -> bool:
    """Whether the file is a `replaceable` input. Any other overlap with an input is refused."""
    others = [
        each
        for each in replaceable
        if not (each.origin.identity and is_all_of(file, each.origin.identity))
    ]
    _refuse_inputs(file, name, [*keep, *others])
    return len(others) < len(replaceable)


def _refuse_inputs(output: Identity, name: str, inputs: Sequence[Source]) -> None:
    for source in inputs:
        identity = source.origin.identity
        if identity and overwrites(output, identity):
            why = "" if identity == output else ", which shares its storage"
            raise UsageError(
                f"writing {name} would destroy the input {source.name}{why}; choose another output"
            )
