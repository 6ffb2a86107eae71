"""What the receiver may choose when it signs."""

from enum import Enum, auto

from dsync.base.errors import UsageError
from dsync.base.frozen import Frozen
from dsync.wire.limits import MOST_PASSES
from dsync.wire.versions import FORMATS


def check_passes(passes: int) -> None:
    if not (isinstance(passes, int) and 1 <= passes <= MOST_PASSES):
        raise UsageError(f"passes must be from 1 to {MOST_PASSES}, not {passes!r}")


class Haste(Enum):
    """How much a signature for several passes gives to save time."""

    NONE = auto()
    BY_SIZE = auto()
    """A large file gets finer blocks, which leave less to search."""
    ONE_PASS = auto()
    """The sender may find no time for a second pass."""


class SignOptions(Frozen):
    passes: int = 1
    edits: int | None = None
    """How many edits to expect."""
    size: int | None = None
    """The most bytes for the signature."""
    seed: int = 0
    version: int | None = None
    """Of the format, for the whole exchange. None for the lowest that serves."""
    haste: Haste = Haste.BY_SIZE
    width: int = 32
    """Bits in a fingerprint. Fewer serve only to study false matches."""

    @property
    def format(self) -> int:
        """Several passes are planned from the probes of format 2, and use its parity over words."""
        return self.version or FORMATS[self.passes > 1]

    def __post_init__(self) -> None:
        check_passes(self.passes)
        if self.edits is not None and self.size is not None:
            raise UsageError("give the number of edits or the signature's size, not both")
        if max(self.edits or 0, self.size or 0) >= 1 << 64:
            raise UsageError("the number of edits and the signature's size must be below 2**64")
        if not 0 <= self.seed < 1 << 64:
            raise UsageError(f"the seed must be from 0 to 2**64 - 1, not {self.seed}")
