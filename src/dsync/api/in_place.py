"""`patch` of one file or disk where it lies."""

from contextlib import suppress
from functools import partial

from dsync.api.kinds import expect, is_rdiff, refuse_folder_message
from dsync.api.passes import Pass
from dsync.api.results import Result
from dsync.archives.messages import Unwrapped
from dsync.base.errors import DsyncError, FileError, UsageError, WrongOldFileError, fault_of
from dsync.base.faults import Fault
from dsync.base.job import Job, Memory, Source
from dsync.base.warning import warn
from dsync.exchange import unpacking
from dsync.files.access import for_message
from dsync.files.names import printable
from dsync.files.sources import Input, open_source
from dsync.inplace.rewriting import Rewriter, open_rewriter
from dsync.protocol.digest import already_patched, holds

_LACKS_STATE = Fault.STATE_FILE_MISSING, Fault.STATE_NOT_GIVEN


def patch(
    old: str, delta: Input, journal: str | None, passage: Pass, max_size: int | None, job: Job
) -> Result:
    """A run that is repeated succeeds, since nobody can tell how far a killed one had come."""
    with open_source(delta, role="delta") as message:
        checked = _checked(message, old)
        summary, tail = checked.summary(), checked.goal()
        with (
            open_rewriter(old, journal, job, tail.digest) as rewriter,
            open_source(old, role="old") as source,
        ):
            is_new = partial(holds, source, tail.new_size, tail.digest, job)
            if not (rewriter.has_resumed and is_new()):
                try:
                    return _apply(source, checked, rewriter, passage, max_size, job)
                except (WrongOldFileError, FileError) as error:
                    is_unfit = isinstance(error, WrongOldFileError) and not fault_of(error)
                    if not ((is_unfit or fault_of(error) in _LACKS_STATE) and is_new()):
                        raise
                warn(already_patched(source))
    if summary.pass_number > 1:
        with suppress(DsyncError), passage.keeper.load():
            passage.keeper.clear()
    return Result(summary, None)


def _checked(message: Source, old: str) -> Unwrapped:
    named = Memory(name=printable(old))
    expect(message, ("delta",), named, "")
    refuse_folder_message(message, named, WrongOldFileError)
    if is_rdiff(message):
        raise UsageError(
            f"{message.name} is an rdiff delta, which cannot tell whether it fits {named.name}; "
            "patch into a new file"
        )
    return Unwrapped(message, "delta")


def _apply(
    old: Source, delta: Unwrapped, rewriter: Rewriter, passage: Pass, max_size: int | None, job: Job
) -> Result:
    if old.origin.identity != rewriter.subject.origin.identity:
        raise FileError(f"{old.name} was replaced meanwhile", fault=Fault.UNSTEADY_FILE)
    reply = partial(passage.open_handshake, for_message(old.origin.access))
    opener = partial(rewriter.open, delta.inner)
    received = unpacking.patch(old, delta, opener, reply, passage.keeper, job, max_size)
    assert received.summary
    if not received.finished:
        raise passage.pending(received.summary)
    return Result(received.summary, None)
