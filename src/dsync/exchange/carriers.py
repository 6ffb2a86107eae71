"""How messages reach the other side. `remote/carrier.py` has the carrier for a live link."""

from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

from dsync.base.job import Source, Write
from dsync.exchange.commit import Opener, committing
from dsync.wire.summary import Kind


class Carrier(Protocol):
    def receiving(self, kind: Kind) -> AbstractContextManager[Source | None]:
        """Wait for the other side's next message, which is due to be of this kind.

        None means that no more will come.
        """

    def sending(self, kind: Kind) -> AbstractContextManager[Write]:
        """Take one message. It counts as sent only if the block ends without an error."""


class Errand:
    """A carrier for messages that the user moves: at most one has come, and one may go back."""

    def __init__(self, message: Source | None, open_reply: Opener) -> None:
        self._message, self._open_reply = message, open_reply

    def receiving(self, kind: Kind) -> AbstractContextManager[Source | None]:
        message, self._message = self._message, None
        return nullcontext(message)

    def sending(self, kind: Kind) -> AbstractContextManager[Write]:
        return committing(self._open_reply)
