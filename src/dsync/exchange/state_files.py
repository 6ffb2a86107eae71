"""A handshake in a file that the user names, and its state in FILE.state."""

import glob
import os
import shlex
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress

from dsync.base.errors import FileError, UsageError
from dsync.base.job import Source, Write
from dsync.exchange.commit import committing
from dsync.files.drafts import PRIVATE_MODE
from dsync.files.names import STANDARD_STREAM, Path, checked_path, printable
from dsync.files.outputs import DEFAULT_MODE, Output, open_output
from dsync.files.sources import open_source
from dsync.wire.container import kind_of
from dsync.wire.summary import Kind

HANDSHAKE_SUFFIX = ".handshake"
"""Of the name that the command chooses for a handshake."""
STATE_SUFFIX = ".state"
MOST_STATES_NAMED = 3

_OPTION = "--handshake (in Python, handshake)"


class StateFiles:
    """A keeper, which also opens the handshake that goes with each state."""

    def __init__(self, handshake: Path, others: Sequence[object]) -> None:
        """`others` are the call's other inputs and its output."""
        if not isinstance(handshake, str | os.PathLike) or handshake == STANDARD_STREAM:
            raise UsageError("the handshake needs a file name, because its state is kept beside it")
        self.handshake = checked_path(handshake)
        self.state = self.handshake + STATE_SUFFIX
        self._loaded = False
        taken = {
            os.path.realpath(checked_path(other))
            for other in others
            if isinstance(other, str | os.PathLike)
        }
        self._clashes = [p for p in (self.handshake, self.state) if os.path.realpath(p) in taken]

    def load(self) -> AbstractContextManager[Source]:
        if not os.path.exists(self.state):
            raise FileError(
                f"the delta answers a handshake, but its state file {printable(self.state)} is "
                f"missing; give the same {_OPTION} as in the last pass, or sign again"
                f"{_states_beside(self.state)}"
            )
        self._refuse_clashes()
        self._loaded = True
        return open_source(self.state)

    def keeping(self) -> AbstractContextManager[Write]:
        return committing(lambda: self._open(self.state, "state", PRIVATE_MODE))

    def open_handshake(self) -> AbstractContextManager[Output]:
        return self._open(self.handshake, "handshake", DEFAULT_MODE)

    def clear(self) -> None:
        """Remove the state that this exchange used. One that it did not use is another's."""
        if self._loaded:
            with suppress(OSError):
                os.unlink(self.state)

    def _refuse_clashes(self) -> None:
        if self._clashes:
            raise UsageError(
                f"{printable(self._clashes[0])} is needed for the handshake or its state, but is "
                f"also an input or the output; give {_OPTION} another name"
            )

    def _open(self, path: str, kind: Kind, mode: int) -> AbstractContextManager[Output]:
        """Only an earlier pass's file is replaced. `force` was meant for the output."""
        self._refuse_clashes()
        if exists := os.path.isfile(path):
            with open_source(path) as source:
                if kind_of(source) != kind:
                    raise FileError(
                        f"another pass is needed, but {printable(path)} exists and is not a {kind} "
                        f"file; move it, or give {_OPTION} another name"
                    )
        return open_output(path, force=exists, mode=mode)


def _states_beside(missing: str) -> str:
    """The default handshake is named after the output, so another output leaves it behind."""
    folder = os.path.dirname(missing)
    names = glob.glob(
        f"*{HANDSHAKE_SUFFIX}{STATE_SUFFIX}", root_dir=folder or None, include_hidden=True
    )
    states = [printable(os.path.join(folder, name)) for name in sorted(names)]
    if not states:
        return ""
    if len(states) == 1:
        handshake = shlex.quote(states[0].removesuffix(STATE_SUFFIX))
        return f"; found {states[0]}, so try --handshake {handshake}"
    more = " and more" if len(states) > MOST_STATES_NAMED else ""
    return (
        f"; found {', '.join(states[:MOST_STATES_NAMED])}{more}, "
        f"so try one of those without {STATE_SUFFIX}"
    )
