"""The errors that dsync raises. Each class carries the command's exit status."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from dsync.base.faults import Fault

WaysOut: TypeAlias = Mapping[Fault, str | Callable[..., str]]
"""What to do about each fault: a text, or a function that makes one from the fault's facts."""


class DsyncError(Exception):
    """Any failure that dsync reports. The text names the file, the cause and the way out."""

    exit_status = 1

    def __init__(self, *args: object, fault: Fault | None = None, **facts: Any) -> None:
        """With a `fault`, the text is the cause alone, and `advising` adds the way out."""
        super().__init__(*args)
        self._fault, self._facts, self._cause = fault, facts, args[0] if fault else None


class FileError(DsyncError):
    """A file could not be read or written, or changed while it was read."""

    errno: int | None = None
    """The system's number for the cause, as in OSError, if there is one."""

    def __init__(self, *args: object, errno: int | None = None, **more: Any) -> None:
        super().__init__(*args, **more)
        self.errno = errno


class UsageError(DsyncError, ValueError):
    """The caller asked for something that cannot be done."""

    exit_status = 2


class MessageError(DsyncError):
    """A signature, handshake, state file or delta is damaged or foreign."""

    exit_status = 4


class WrongOldFileError(DsyncError):
    """The old file is not the one that the delta was made for."""

    exit_status = 5


class Malformed(Exception):
    """A decoder's complaint about a field. The reader that knows the file's name reports it."""


def fault_of(error: DsyncError) -> Fault | None:
    # A user's own subclass may never have called the constructor.
    return getattr(error, "_fault", None)


@contextmanager
def advising(ways_out: WaysOut, *, last: bool = False) -> Iterator[None]:
    """Add its way out to an error. An outer caller's replaces it, unless this one is the `last`."""
    try:
        yield
    except DsyncError as error:
        fault = fault_of(error)
        if fault and (way_out := ways_out.get(fault)):
            text = way_out(**error._facts) if callable(way_out) else way_out
            error.args = (f"{error._cause}; {text}",)
        if last:
            error._fault = None
        raise
