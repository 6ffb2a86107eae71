"""Where a `patch` finds the last pass's state, and leaves the next handshake and state."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager

from dsync.api.kinds import open_state
from dsync.api.outlets import Outlet
from dsync.api.results import AnotherPassNeeded
from dsync.base.errors import UsageError
from dsync.exchange.keepers import CarriedState, Keeper
from dsync.exchange.state_files import StateFiles
from dsync.files.access import Permit
from dsync.files.names import Path
from dsync.files.outputs import Output
from dsync.files.sources import Input
from dsync.wire.summary import Summary


class Pass:
    """In files if a `handshake` is named, and otherwise in memory."""

    def __init__(self, state: Input | None, handshake: Path | None, others: Sequence[object]):
        """`others` are the call's other inputs and its output."""
        if state is not None and handshake is not None:
            raise UsageError("give a state or a handshake file, not both")
        self.handshake, self._reply, self._next_state = handshake, Outlet(), Outlet()
        self._files = None if handshake is None else StateFiles(handshake, others, open_state)
        self.keeper: Keeper = self._files or CarriedState(state, open_state, self._next_state.open)

    def open_handshake(self, permit: Permit) -> AbstractContextManager[Output]:
        return self._files.open_handshake(permit) if self._files else self._reply.open()

    def pending(self, summary: Summary) -> AnotherPassNeeded:
        if self._files:
            paths = map(os.path.realpath, (self._files.handshake, self._files.state))
            return AnotherPassNeeded(summary, *paths)
        return AnotherPassNeeded(summary, self._reply.contents(), self._next_state.contents())
