"""What an operation gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import ParamSpec

from dsync.base.errors import DsyncError, UsageError
from dsync.base.job import read_bytes
from dsync.base.warning import gathering
from dsync.files.sources import open_source
from dsync.remote.options import SyncResult
from dsync.wire.summary import Summary

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Result:
    """A finished operation."""

    summary: Summary
    """The signature or delta that was written. For `patch`, the delta that was applied."""
    _data: bytes | None = field(repr=False)
    warnings: tuple[str, ...] = ()
    """What the caller's user should be told, although the operation succeeded."""

    @property
    def data(self) -> bytes:
        """The output, if the call named no place for it."""
        if self._data is None:
            raise UsageError("the data went to the output that was given; leave it out to get it")
        return self._data


class AnotherPassNeeded(DsyncError):
    """`patch` wrote no output yet. The sender must answer `handshake` with another delta.

    It is raised rather than returned so that no caller can take it for a finished file.
    """

    exit_status = 3
    warnings: tuple[str, ...] = ()
    """As in a `Result`."""

    def __init__(self, summary: Summary, handshake: bytes | str, state: bytes | str) -> None:
        super().__init__(summary, handshake, state)
        self.summary = summary
        """The handshake, in figures."""
        self._handshake = handshake
        self._state = state

    def __str__(self) -> str:
        return "another pass is needed: have the sender answer the handshake, and patch again"

    def __repr__(self) -> str:
        """Without the state, which can be as large as the new file and must stay out of logs."""
        return f"{type(self).__name__}({self.summary!r})"

    @property
    def handshake(self) -> bytes:
        """For the sender's `delta`, in place of the signature."""
        return _contents(self._handshake)

    @property
    def state(self) -> bytes:
        """For the receiver's next `patch`. It holds parts of the new file."""
        return _contents(self._state)


class PartlyDone(DsyncError):
    """Some entries of a folder were skipped, and all the others are done.

    `exit_status` is rsync's: 23 after an error, 24 if files vanished, 25 for `max_delete`.
    """

    exit_status = 23

    def __init__(self, text: str, exit_status: int, result: Result | SyncResult) -> None:
        super().__init__(text, exit_status, result)
        self.exit_status = exit_status
        self.result = result
        """What the call would have returned. Its warnings name what was skipped."""

    def __str__(self) -> str:
        return str(self.args[0])


def with_warnings(operation: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Hand the warnings of an operation to its caller, with the outcome."""

    @wraps(operation)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with gathering() as warnings:
            try:
                return replace(operation(*arguments, **options), warnings=tuple(warnings))
            except AnotherPassNeeded as pending:
                pending.warnings = tuple(warnings)
                raise
            except PartlyDone as partly:
                partly.result = replace(partly.result, warnings=tuple(warnings))
                partly.args = (*partly.args[:2], partly.result)
                raise

    return run


def _contents(place: bytes | str) -> bytes:
    with open_source(place) as source:
        return read_bytes(source, 0, source.size)
