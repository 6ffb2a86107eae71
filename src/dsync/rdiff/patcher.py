"""Apply a librsync delta. It has no checksum, so only its form can be checked."""

from collections.abc import Callable

from dsync.base.errors import MessageError, WrongOldFileError
from dsync.base.faults import Fault
from dsync.base.job import Job, Source, Write
from dsync.base.warning import warn
from dsync.rdiff.commands import read_commands
from dsync.rdiff.formats import expect
from dsync.rdiff.tally import Tally
from dsync.wire.summary import Summary

# Small enough to stay in the processor's cache between reading and writing.
BUFFER_BYTES = 1 << 20


def patch(
    old: Source,
    delta: Source,
    write: Write,
    job: Job,
    max_size: int | None,
    reserve: Callable[[int], None] = lambda size: None,
) -> Summary:
    """Nothing is written until the whole delta is known to be well formed and to fit."""
    summary, new_bytes = _check(old, delta, max_size)
    reserve(new_bytes)
    buffer = memoryview(bytearray(min(BUFFER_BYTES, new_bytes)))
    done = filled = 0
    for is_copy, offset, length in read_commands(delta):
        if done + filled + length > new_bytes:
            break  # The delta has changed since it was checked, which is reported below.
        while length:
            count = min(length, len(buffer) - filled)
            (old if is_copy else delta).read_into(offset, buffer[filled : filled + count])
            offset, length, filled = offset + count, length - count, filled + count
            if filled == len(buffer) or done + filled == new_bytes:
                write(buffer[:filled])
                done, filled = done + filled, 0
                job.progress("patching", done, new_bytes)
    old.confirm_unchanged()
    delta.confirm_unchanged()
    warn("an rdiff delta has no checksum, so the result is not verified")
    return summary


def _check(old: Source, delta: Source, max_size: int | None) -> tuple[Summary, int]:
    expect(delta, "delta")
    tally, needed_bytes = Tally(), 0
    for is_copy, offset, length in read_commands(delta):
        tally.add(is_copy, length)
        if is_copy:
            needed_bytes = max(needed_bytes, offset + length)
    if max_size is not None and tally.new_bytes > max_size:
        raise MessageError(
            f"{delta.name} would make {tally.new_bytes:,} bytes, over the limit of {max_size:,}",
            fault=Fault.OVER_MAX_SIZE,
        )
    if needed_bytes > old.size:
        raise WrongOldFileError(
            f"{old.name} is not the file that {delta.name} was made for, or the delta is damaged: "
            f"it copies up to byte {needed_bytes:,} of a file of {old.size:,}, and an rdiff delta "
            "has no checksum to tell which",
            fault=Fault.WRONG_OLD_FILE_OR_DELTA,
        )
    return tally.summary(delta.size), tally.new_bytes
