"""What the two loops need from a link, and how far the sender may run ahead of the receiver."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from dsync.base.errors import Malformed, MessageError
from dsync.base.faults import Fault
from dsync.exchange.live.aims import Aims
from dsync.wire.parcels import Parcel, is_intact, unpack_parcel
from dsync.wire.summary import Kind

SPAN_BYTES = 40 << 20
"""A part of a large file starts no further than this past what is written. All that lie between
then stay in both ends' caches for their later rounds."""
HELD_BYTES = 48 << 20
"""A sender pauses while its parcels for unwritten windows add up to this much."""
MOST_HELD_BYTES = 256 << 20
"""Either end refuses to hold more of the other's."""
REPORTED_BYTES = 4 << 20


def reported_bytes(aims: Aims) -> int:
    """The sender hears of what is written before it has grown by this much."""
    return 1 if aims.is_resumable else REPORTED_BYTES


@dataclass
class Standing:
    """How far the exchange has come. The link takes each figure to the end that lacks it."""

    written_bytes: int = 0
    """Of the new file. The receiver sets it."""
    ahead_bytes: float | None = None
    """What the sender expects to send, beyond what it has posted. It sets this once it can."""
    rounds: int = 1
    """The latest that any window has reached. Each end sets its own."""


class Duplex(Protocol):
    """Carries parcels both ways at once. Only `wake` and the figures are for other threads."""

    @property
    def peer(self) -> str: ...

    @property
    def standing(self) -> Standing: ...

    @property
    def rate(self) -> float | None:
        """Bytes a second from the sender to the receiver, if that is known yet."""

    @property
    def round_trip(self) -> float | None: ...

    @property
    def backlog_bytes(self) -> int:
        """What was posted here, and is not known to have arrived."""

    def post(self, parcel: bytes, /) -> None:
        """Queue a parcel. This never waits."""

    def wait(self) -> list[bytes] | None:
        """Move bytes until something has changed, and return the parcels that came.

        None means that no more will come.
        """

    def wake(self) -> None:
        """End the current `wait`, or the next."""


def opened(data: bytes, kind: Kind, version: int, peer: str) -> Parcel:
    if not is_intact(data):
        raise MessageError(
            f"the {kind} from {peer} is damaged: its checksum does not match",
            fault=Fault.SPOILED_MESSAGE,
        )
    return unpack_parcel(data, kind, version)


@contextmanager
def blamed(kind: Kind, peer: str) -> Iterator[None]:
    """Report a decoder's complaint as damage to the peer's parcels."""
    try:
        yield
    except Malformed as error:
        raise MessageError(f"the {kind} from {peer} is damaged: {error}") from None
