"""A handshake in a file that the user names, and its state in FILE.state."""

import errno
import glob
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress

from dsync.base.errors import FileError, UsageError
from dsync.base.faults import Fault
from dsync.base.job import Source, Write
from dsync.exchange.commit import committing
from dsync.exchange.keepers import StateOpener
from dsync.files.access import OWNER_ONLY, Permit
from dsync.files.names import Path, checked_path, is_path, printable, reporting, with_suffix
from dsync.files.outputs import Output, open_output
from dsync.files.refusals import succeeds
from dsync.files.sources import open_source
from dsync.wire.container import kind_of
from dsync.wire.summary import Kind

HANDSHAKE_SUFFIX = ".handshake"
"""Of the name that the command chooses for a handshake."""
STATE_SUFFIX = ".state"


def state_beside(handshake: str) -> str:
    return with_suffix(handshake, STATE_SUFFIX)


class StateFiles:
    """A keeper, which also opens the handshake that goes with each state."""

    def __init__(self, handshake: Path, others: Sequence[object], open_last: StateOpener) -> None:
        """`others` are the call's other inputs and its output."""
        if not is_path(handshake):
            raise UsageError("the handshake needs a file name, because its state is kept beside it")
        self.handshake = checked_path(handshake)
        self.state = state_beside(self.handshake)
        self._open_last, self._loaded = open_last, False
        taken = {
            os.path.realpath(checked_path(other))
            for other in others
            if isinstance(other, str | os.PathLike)
        }
        self._clashes = [p for p in (self.handshake, self.state) if os.path.realpath(p) in taken]

    def load(self) -> AbstractContextManager[Source]:
        with reporting(f"read {printable(self.state)}"):
            is_there = succeeds(lambda: os.stat(self.state), [errno.ENOENT, errno.ENOTDIR])
        if not is_there:
            raise FileError(
                f"the delta answers a handshake, but its state file {printable(self.state)} is "
                "missing",
                fault=Fault.STATE_FILE_MISSING,
                errno=errno.ENOENT,
                handshakes=_handshakes_beside(self.state),
            )
        self._refuse_clashes()
        self._loaded = True
        return self._open_last(self.state)

    def keeping(self) -> AbstractContextManager[Write]:
        return committing(lambda: self._open(self.state, "state", OWNER_ONLY))

    def open_handshake(self, permit: Permit) -> AbstractContextManager[Output]:
        return self._open(self.handshake, "handshake", permit)

    def clear(self) -> None:
        """Remove the state that this exchange used. One that it did not use is another's."""
        if self._loaded:
            with suppress(OSError):
                os.unlink(self.state)

    def _refuse_clashes(self) -> None:
        if self._clashes:
            raise UsageError(
                f"{printable(self._clashes[0])} is needed for the handshake or its state, but is "
                "also an input or the output",
                fault=Fault.HANDSHAKE_NAME_IN_USE,
            )

    def _open(self, path: str, kind: Kind, permit: Permit) -> AbstractContextManager[Output]:
        """Only an earlier pass's file is replaced. `force` was meant for the output."""
        self._refuse_clashes()
        if exists := os.path.isfile(path):
            with open_source(path) as source:
                if kind_of(source) != kind:
                    raise FileError(
                        f"another pass is needed, but {printable(path)} exists and is not a {kind} "
                        "file",
                        fault=Fault.HANDSHAKE_NAME_TAKEN,
                    )
        return open_output(path, force=exists, permit=permit)


def _handshakes_beside(missing: str) -> list[str]:
    """List the handshakes that have a state in the same folder as the missing one.

    The default handshake is named after the output, so another output leaves it behind.
    """
    folder = os.path.dirname(missing)
    names = glob.glob(
        f"*{HANDSHAKE_SUFFIX}{STATE_SUFFIX}", root_dir=folder or None, include_hidden=True
    )
    return [printable(os.path.join(folder, n)).removesuffix(STATE_SUFFIX) for n in sorted(names)]
