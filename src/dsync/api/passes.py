"""Where a receiver keeps its handshake and its state from one pass to the next."""

import glob
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from dsync.api.calls import Call, Collected
from dsync.api.kinds import kind_at
from dsync.api.results import AnotherPassNeeded
from dsync.base.errors import FileError, UsageError
from dsync.base.job import Source
from dsync.files.drafts import PRIVATE_MODE
from dsync.files.names import STANDARD_STREAM, Path, checked_path, printable
from dsync.files.outputs import DEFAULT_MODE, Output, open_output
from dsync.files.sources import Input
from dsync.wire.summary import Kind

if TYPE_CHECKING:
    from dsync.protocol.receiver import Receiver

HANDSHAKE_SUFFIX = ".handshake"
"""Of the name that the command chooses for a handshake."""
STATE_SUFFIX = ".state"
MOST_STATES_NAMED = 3

_OPTION = "--handshake (in Python, handshake)"


class InMemory:
    """The caller carries both."""

    def __init__(self, call: Call, state: Input | None) -> None:
        self._call = call
        self._state = state

    def load_state(self) -> Source:
        if self._state is None:
            raise FileError(
                "the delta answers a handshake, but its state is missing; "
                "give the `state` of the last pass's AnotherPassNeeded, or sign again"
            )
        return self._call.read(self._state, "state")

    def postpone(self, receiver: "Receiver") -> AnotherPassNeeded:
        handshake, state = Collected(), Collected()
        summary = receiver.postpone(handshake.write, state.write)
        self._call.confirm_inputs()
        return AnotherPassNeeded(summary, handshake.contents(), state.contents())

    def clean_up(self) -> None:
        pass


class InFiles:
    """FILE and FILE.state."""

    def __init__(self, call: Call, handshake: Path, others: Sequence[object]) -> None:
        """`others` are the call's other inputs and its output."""
        if not isinstance(handshake, str | os.PathLike) or handshake == STANDARD_STREAM:
            raise UsageError("the handshake needs a file name, because its state is kept beside it")
        self._call = call
        self._handshake = checked_path(handshake)
        self._state = self._handshake + STATE_SUFFIX
        self._loaded = False
        taken = {
            os.path.realpath(checked_path(other))
            for other in others
            if isinstance(other, str | os.PathLike)
        }
        self._clashes = [p for p in (self._handshake, self._state) if os.path.realpath(p) in taken]

    def load_state(self) -> Source:
        if not os.path.exists(self._state):
            raise FileError(
                f"the delta answers a handshake, but its state file {printable(self._state)} is "
                f"missing; give the same {_OPTION} as in the last pass, or sign again"
                f"{_states_beside(self._state)}"
            )
        self._refuse_clashes()
        self._loaded = True
        return self._call.read(self._state, "state")

    def postpone(self, receiver: "Receiver") -> AnotherPassNeeded:
        self._refuse_clashes()
        state = self._open(self._state, "state", PRIVATE_MODE)
        handshake = self._open(self._handshake, "handshake", DEFAULT_MODE)
        summary = receiver.postpone(handshake.write, state.write)
        self._call.confirm_inputs()
        # In this order, a pass that is cut off between the two can simply be run again.
        handshake.commit()
        state.commit()
        return AnotherPassNeeded(summary, *map(os.path.realpath, (self._handshake, self._state)))

    def clean_up(self) -> None:
        """Remove the state that this exchange used. One that it did not use is another's."""
        if self._loaded:
            with suppress(OSError):
                os.unlink(self._state)

    def _refuse_clashes(self) -> None:
        if self._clashes:
            raise UsageError(
                f"{printable(self._clashes[0])} is needed for the handshake or its state, but is "
                f"also an input or the output; give {_OPTION} another name"
            )

    def _open(self, path: str, kind: Kind, mode: int) -> Output:
        """Only an earlier pass's file is replaced. `force` was meant for the output."""
        ours = os.path.isfile(path) and kind_at(path) == kind
        if os.path.isfile(path) and not ours:
            raise FileError(
                f"another pass is needed, but {printable(path)} exists and is not a {kind} file; "
                f"move it, or give {_OPTION} another name"
            )
        return self._call.enter_context(open_output(path, force=ours, mode=mode))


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
