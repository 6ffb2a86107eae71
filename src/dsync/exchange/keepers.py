"""Where the receiver's state waits between passes. `state_files.py` has the keeper on disk."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Protocol, TypeAlias

from dsync.base.errors import FileError, Malformed
from dsync.base.faults import Fault
from dsync.base.job import Source, Write
from dsync.exchange.commit import Opener, committing
from dsync.files.sources import Input
from dsync.files.spool import Spool

StateOpener: TypeAlias = Callable[[Input], AbstractContextManager[Source]]


class Keeper(Protocol):
    def load(self) -> AbstractContextManager[Source]:
        """Open the last pass's state, or raise if there is none."""

    def keeping(self) -> AbstractContextManager[Write]:
        """Take the next state. It replaces the last only if the block ends without an error."""

    def clear(self) -> None:
        """The exchange is over, so let go of its state."""


class CarriedState:
    """A keeper for a caller who brings the last state, and takes the next one away."""

    def __init__(self, state: Input | None, open_last: StateOpener, open_next: Opener) -> None:
        self._state, self._open_last, self._open_next = state, open_last, open_next

    def load(self) -> AbstractContextManager[Source]:
        if self._state is None:
            raise FileError(
                "the delta answers a handshake, but its state is missing",
                fault=Fault.STATE_NOT_GIVEN,
            )
        return self._open_last(self._state)

    def keeping(self) -> AbstractContextManager[Write]:
        return committing(self._open_next)

    def clear(self) -> None:
        pass


class SpooledState:
    """A keeper for an exchange that runs within one call. Always `clear` it."""

    def __init__(self) -> None:
        self._state: Spool | None = None

    def load(self) -> AbstractContextManager[Source]:
        if self._state is None:
            raise Malformed("its delta skips a pass")
        return nullcontext(self._state)

    @contextmanager
    def keeping(self) -> Iterator[Write]:
        state = Spool("the receiver's state")
        try:
            yield state.append
        except BaseException:
            state.close()
            raise
        self.clear()
        self._state = state

    def clear(self) -> None:
        if self._state is not None:
            self._state.close()
        self._state = None
