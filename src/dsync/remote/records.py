"""What the two sides say besides the signature, the handshakes and the deltas."""

from typing import ClassVar

from dsync.base.errors import Malformed
from dsync.base.job import LEVELS
from dsync.remote.frames import CHECK_BYTES
from dsync.remote.versions import LINKS
from dsync.wire.limits import MOST_PASSES
from dsync.wire.records import Record, fixed, number, string

MOST_TIMEOUT_MS = 1_000_000_000
# The engine has a lower limit, and its error names the file.
MOST_SIZE = (1 << 63) - 1


class Hello(Record, kw_only=True):
    """The client's first words. No other record holds a path, so the server cannot name one."""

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
    """Empty if the sender knows that the sizes differ."""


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
