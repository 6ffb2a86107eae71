"""What -v, -i and --progress print on standard output, in the form that rsync gives it."""

import os
import re
import sys
from contextlib import nullcontext

from dsync.base.errors import FileError
from dsync.cli.messages import write_output
from dsync.cli.progress import SyncBar
from dsync.cli.quantities import rounded_size
from dsync.cli.streams import is_terminal
from dsync.remote.options import SyncResult
from dsync.wire.summary import Change

# Places among the 11 letters, and what the first says of an entry whose contents stay.
HOW, KIND, TIME = 0, 1, 4
ONLY_ATTRIBUTES = "."
# Any letter but plain ASCII or a tab, and a backslash that would read as an escape.
_DOUBTFUL = re.compile(r"[^\t -~]|\\(?=#[0-9]{3})")


class ChangePrinter:
    """Prints each change as it happens.

    If standard output fails, the sync goes on without it, and `failure` keeps the error. A reader
    such as `head` then leaves no folder half done.
    """

    def __init__(self, bar: SyncBar, *, itemize: bool) -> None:
        self._bar = bar
        self._itemize = itemize
        self._shares_screen = is_terminal(sys.stdout)
        self.failure: FileError | None = None

    def report(self, change: Change) -> None:
        if self._itemize:
            self._print(f"{change.itemized} {_name(change)}")
        elif change.action == "removed":
            self._print(f"deleting {_name(change)}")
        elif _is_named(change):
            self._print(_name(change))

    def close(self, result: SyncResult, *, rounded: bool, dry_run: bool) -> None:
        """The last line of -v."""
        sent, received, total = (
            rounded_size(size_bytes) if rounded else f"{size_bytes:,} bytes"
            for size_bytes in (result.sent_bytes, result.received_bytes, result.new_size)
        )
        self._print(f"sent {sent}  received {received}  total size {total}{' (DRY RUN)' * dry_run}")

    def _print(self, line: str) -> None:
        if self.failure:
            return
        try:
            with self._bar.lifted() if self._shares_screen else nullcontext():
                write_output(f"{_DOUBTFUL.sub(_escaped, line)}\n")
        except FileError as error:
            self.failure = error


def _escaped(found: re.Match[str]) -> str:
    """Scripts that read rsync's lines expect each byte in octal."""
    letter = found[0]
    if letter.isprintable() and letter != "\\":
        return letter
    return "".join(f"\\#{byte:03o}" for byte in os.fsencode(letter))


def _is_named(change: Change) -> bool:
    """Whether -v lists it: all that is copied or made, and a folder whose time is set."""
    letters = change.itemized
    if not letters or letters[HOW] != ONLY_ATTRIBUTES:
        return True
    return letters[KIND] == "d" and letters[TIME] in "tT"


def _name(change: Change) -> str:
    if change.source is None:
        return change.path
    is_hard_link = (change.itemized or "").startswith("h")
    return f"{change.path} {'=>' if is_hard_link else '->'} {change.source}"
