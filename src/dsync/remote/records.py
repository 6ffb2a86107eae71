"""What the two sides say besides the signature, the handshakes and the deltas."""

from typing import ClassVar

from dsync.base.errors import Malformed
from dsync.base.job import LEVELS
from dsync.exchange.live.aims import Aims
from dsync.remote.frames import CHECK_BYTES
from dsync.remote.versions import LINKS
from dsync.wire.limits import MOST_PASSES
from dsync.wire.records import Record, fixed, number, string

MOST_TIMEOUT_MS = 1_000_000_000
# The engine has a lower limit, and its error names the file.
MOST_SIZE = (1 << 63) - 1
MOST_MICROSECONDS = 1 << 50
MOST_RATE = 1 << 50
MARK_BYTES = 8
MOST_TRIAL_BYTES = 96 << 10


class Hello(Record, kw_only=True):
    """The client's first words. Only these and `Ways` hold a path, so the server names none."""

    timeout_ms: int = number(MOST_TIMEOUT_MS)
    path: bytes = string("framing")


class Push(Hello, kw_only=True):
    TAG: ClassVar[int] = 1
    passes: int = number(MOST_PASSES, 1)
    name: bytes = string("framing")
    """The source's own name, in case the path is a folder."""

    def validate(self) -> None:
        if b"/" in self.name:
            raise Malformed("the source's name leads out of the destination")


class Pull(Hello, kw_only=True):
    TAG: ClassVar[int] = 2
    level: int = number(LEVELS[-1], LEVELS[0])
    old_size: int = number(MOST_SIZE)
    """Spares the sender its digest when the files cannot be equal."""


class Offer(Record, kw_only=True):
    """Sent before the digest is ready, so that the receiver can start meanwhile."""

    TAG: ClassVar[int] = 3
    size: int = number(MOST_SIZE)
    mode: int = number(0o777)


class Digest(Record, kw_only=True):
    TAG: ClassVar[int] = 4
    blake3: bytes = string("framing")
    """Empty if the sender knows that the files differ."""


class Done(Record, kw_only=True):
    TAG: ClassVar[int] = 5
    outcome: int = number(2)
    """An index into `OUTCOMES`."""


class Failure(Record, kw_only=True):
    TAG: ClassVar[int] = 6
    exit_status: int = number(5, 1)
    text: bytes = string("framing")

    def validate(self) -> None:
        if self.exit_status == 3:
            raise Malformed("a failure asks for another pass")


class Agreed(Record, kw_only=True):
    """A server's first record, if the client has announced a later link than the first."""

    TAG: ClassVar[int] = 7
    SINCE: ClassVar[int] = 2
    version: int = number(LINKS[-1], LINKS[1])
    """The newest link that both know."""


class Receipt(Record, kw_only=True):
    """A server's answer to each record that came without a check, before it acts on that."""

    TAG: ClassVar[int] = 8
    SINCE: ClassVar[int] = 2
    check: bytes = fixed(CHECK_BYTES)


class Caution(Record, kw_only=True):
    """A warning for the client's user."""

    TAG: ClassVar[int] = 9
    SINCE: ClassVar[int] = 2
    text: bytes = string("framing")


class Mark(Record, kw_only=True):
    """Comes before the `Digest` of a large file, for each step but the last."""

    TAG: ClassVar[int] = 10
    SINCE: ClassVar[int] = 2
    check: bytes = fixed(MARK_BYTES)
    """The start of the BLAKE3 of the file so far."""


class Differs(Record, kw_only=True):
    """The receiver's word that a signature will follow."""

    TAG: ClassVar[int] = 11
    SINCE: ClassVar[int] = 2


class Wishes(Record, kw_only=True):
    """What the client's user asked for. Release 0.1.0 would refuse it in the opening."""

    TAG: ClassVar[int] = 12
    SINCE: ClassVar[int] = 2
    times_literals: int = number(1)
    times_rounds: int = number(1)
    most_rate: int = number(MOST_RATE)
    """Bytes a second that each end may send. 0 sets no limit."""
    is_resumable: int = number(1)
    raw: int = number(1)
    """Whether archives stay packed."""

    @property
    def aims(self) -> Aims:
        return Aims(bool(self.times_literals), bool(self.times_rounds), bool(self.is_resumable))


class Tick(Record, kw_only=True):
    """Lets the other end time the link."""

    TAG: ClassVar[int] = 13
    SINCE: ClassVar[int] = 2
    clock_us: int = number(MOST_MICROSECONDS)
    """When it was queued, since any fixed moment."""
    echo_us: int = number(MOST_MICROSECONDS)
    """The `clock_us` of a tick of the peer's that would have arrived just then. 0 if unknown."""
    ahead_bytes: int = number(MOST_SIZE)
    """How many bytes are expected to follow. Unless it is 0, a message follows at once."""
    rate: int = number(MOST_RATE)
    """Bytes a second towards the end that ticks, as it has measured them. 0 if unknown."""


class Report(Record, kw_only=True):
    """From the receiver, while parcels come."""

    TAG: ClassVar[int] = 14
    SINCE: ClassVar[int] = 2
    arrived_bytes: int = number(MOST_SIZE)
    """Of parcels."""
    written_bytes: int = number(MOST_SIZE)
    """Of the new file."""
    rate: int = number(MOST_RATE)
    """Bytes a second, of late. 0 if unknown."""


class Ways(Record, kw_only=True):
    """Goes before a `Push` or a `Pull` that needs more of the server than release 0.1.0 does."""

    TAG: ClassVar[int] = 16
    SINCE: ClassVar[int] = 2
    in_place: int = number(1)
    """In a pull it means that the destination is a disk, whose size says nothing."""
    partial: int = number(1)
    sqlite: int = number(1)
    journal: bytes = string("framing")


class Trial(Record, kw_only=True):
    """From the receiver, before a signature: it asks for a message by which to time the link."""

    TAG: ClassVar[int] = 17
    SINCE: ClassVar[int] = 2
    size: int = number(MOST_TRIAL_BYTES, 1)


class Unpacked(Record, kw_only=True):
    """The sender's first answer to a signature that has an archive's cover."""

    TAG: ClassVar[int] = 18
    SINCE: ClassVar[int] = 2
    size: int = number(MOST_SIZE)
    """Of the new side's stream, which the parcels make. 0 if they make the real file."""
    streams: int = number(MOST_SIZE)
    recipe_bytes: int = number(MOST_SIZE)


class Section(Record, kw_only=True):
    """A part of a letter, as `remote/folders/letters.py` has them."""

    TAG: ClassVar[int] = 15
    SINCE: ClassVar[int] = 2
    more: int = number(1)
    data: bytes = string("framing")
