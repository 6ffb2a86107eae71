"""Recognises a last pass that is run again, which finds its state gone."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dsync.archives.messages import Unwrapped
from dsync.base.errors import FileError, MessageError, WrongOldFileError, fault_of
from dsync.base.faults import Fault
from dsync.base.job import Job, Source
from dsync.files.names import Path, is_path
from dsync.files.outputs import Target
from dsync.files.sources import open_source
from dsync.protocol.digest import already_patched, holds
from dsync.wire.layout import DeltaTail


@contextmanager
def noticing_repeat(
    old: Source, delta: Unwrapped, output: Target | None, job: Job
) -> Iterator[None]:
    """If the state is missing or the output exists, see whether the work is done already."""
    try:
        yield
    except FileError as error:
        lacks_state = fault_of(error) in (Fault.STATE_FILE_MISSING, Fault.STATE_NOT_GIVEN)
        may_be_done = lacks_state or fault_of(error) == Fault.OUTPUT_EXISTS
        if not (may_be_done and (tail := _tail_of_later_pass(delta))):
            raise
        if lacks_state and holds(old, tail.new_size, tail.digest, job):
            raise WrongOldFileError(already_patched(old)) from None
        if is_path(output) and (text := _finished_output(output, tail, job)):
            raise FileError(text, errno=errno.EEXIST) from None
        raise


def _tail_of_later_pass(delta: Unwrapped) -> DeltaTail | None:
    with suppress(MessageError):
        if delta.summary().pass_number > 1:
            return delta.goal()
    return None


def _finished_output(output: Path, tail: DeltaTail, job: Job) -> str | None:
    with suppress(FileError, OSError):
        # To open a FIFO would be to wait for a writer.
        if stat.S_IFMT(os.stat(output).st_mode) in (stat.S_IFREG, stat.S_IFBLK):
            with open_source(output) as written:
                if holds(written, tail.new_size, tail.digest, job):
                    return already_patched(written)
    return None
