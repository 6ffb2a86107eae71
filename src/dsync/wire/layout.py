"""The records of the four messages. Each is a head, any number of middles and a tail."""

from dataclasses import field

from dsync.base.errors import Malformed
from dsync.wire import limits
from dsync.wire.records import NESTED, Record, fixed, number, numbers, string, unpacked
from dsync.wire.versions import FORMATS

CHECK_BYTES = 8
SHORT_CHECK_BYTES = 4
DIGEST_BYTES = 32
MAP_CELLS = 32
PROBE_BYTES = {1: 12, 2: 16}
"""By the format's version."""

_MOST_SEED = (1 << 64) - 1
_MOST_BITS = 8 * limits.MOST_FILE_BYTES


class Description(Record, kw_only=True):
    """Fingerprints of a stream's blocks, and parity over those of ever finer levels."""

    TAG = 2
    size_bits: int = number(8 * limits.GROUP_BYTES)
    width: int = number(limits.WIDTHS[-1], limits.WIDTHS[0])
    block_bytes: int = number(limits.MOST_BLOCK_BYTES, limits.FEWEST_BLOCK_BYTES)
    cells: tuple[int, ...] = numbers(limits.MOST_LEVELS, limits.MOST_CELLS)
    pivots: bytes = string("pivot_table")
    parity: bytes = string("ldpc_parity")

    @property
    def blocks(self) -> int:
        return -(-self.size_bits // (8 * self.block_bytes))

    def validate(self) -> None:
        levels = len(self.cells)
        finest_bytes, rest = divmod(self.block_bytes, 1 << levels)
        if rest or finest_bytes < limits.FEWEST_BLOCK_BYTES:
            raise Malformed(f"blocks of {self.block_bytes} bytes cannot be halved {levels} times")
        if self.blocks << levels > limits.MOST_BLOCKS:
            raise Malformed("a description has more blocks than the limit")
        if any(cells < limits.FEWEST_CELLS for cells in self.cells):
            raise Malformed(f"a level has fewer than {limits.FEWEST_CELLS} cells")
        for data, count in ((self.pivots, self.blocks), (self.parity, sum(self.cells))):
            if len(data) != -(-count * self.width // 8):
                raise Malformed("a description's fingerprints do not match its size")


class Audit(Record, kw_only=True):
    """Repair parity over the fingerprints of a window that has zeros in its gaps."""

    block_bytes: int = number(limits.MOST_BLOCK_BYTES)
    parity: bytes = string("ldpc_parity")


class Exchange(Record, kw_only=True):
    """The head of every message."""

    TAG = 1
    version: int = unpacked(FORMATS[0])
    """Of the format. It travels in the envelope, and every answer keeps its request's."""
    pass_number: int = number(limits.MOST_PASS_NUMBER, 1)
    passes: int = number(limits.MOST_PASSES, 1)
    seed: int = number(_MOST_SEED)
    old_size: int = number(limits.MOST_FILE_BYTES)

    @property
    def passes_left(self) -> int:
        """How many deltas may follow the one of this pass."""
        return max(self.passes - self.pass_number, 0)

    @property
    def staggers_parity(self) -> bool:
        """Of dense windows."""
        return self.version > 1


class SignatureTail(Record, kw_only=True):
    TAG = 3
    old_check: bytes = fixed(CHECK_BYTES)
    probes: bytes = string("pivot_table")


class Window(Record, kw_only=True):
    """Any record about one window of the new file."""

    size_bytes: int = number(limits.WINDOW_BYTES, 1)

    def validate(self) -> None:
        if len(getattr(self, "guide", ())) == 1:
            raise Malformed("a window's guide has only one end")


class Unsettled(Window, kw_only=True):
    """A window with gaps."""

    symbol_bits: int = number(8, 1)
    audit: Audit = field(default_factory=Audit, metadata=NESTED)
    description: Description = field(default_factory=Description, metadata=NESTED)

    def validate(self) -> None:
        super().validate()
        if self.symbol_bits not in (1, 8):
            raise Malformed(f"a symbol cannot have {self.symbol_bits} bits")


class Dense(Window, kw_only=True):
    """A window that goes by the paper's own protocol."""

    def validate(self) -> None:
        super().validate()
        if self.size_bytes > limits.DENSE_WINDOW_BYTES:
            raise Malformed("a dense window is over the size limit")


class ClosedWindow(Window, kw_only=True):
    TAG = 4
    check: bytes = fixed(CHECK_BYTES)
    pieces: bytes = string("pivot_table")
    reopened: bytes = string("pivot_table")
    changes: bytes = string("recovery_hints")
    settled_check: bytes = string("framing")
    """Of the window before its literals. Empty where no copy can be false."""
    parity: bytes = string("ldpc_parity")
    literals: bytes = string("recovery_hints")


class TwinWindow(ClosedWindow, kw_only=True):
    """A closed window whose literals are two streams, so that two cores can work on them."""

    TAG = 18
    SINCE = 2
    middle_bytes: int = number(limits.WINDOW_BYTES, 1)
    """`literals` fills the gaps before this place."""
    later_literals: bytes = string("recovery_hints")

    def validate(self) -> None:
        super().validate()
        if self.middle_bytes >= self.size_bytes:
            raise Malformed("a window's middle lies outside it")


class OpenWindow(Unsettled, kw_only=True):
    TAG = 5
    guide: tuple[int, ...] = numbers(2, _MOST_BITS)
    """In a first pass, where the window's two ends probably lie in the old file."""
    pieces: bytes = string("pivot_table")
    reopened: bytes = string("pivot_table")
    treatments: bytes = string("pivot_table")
    literals: bytes = string("recovery_hints")
    syndromes: bytes = string("recovery_hints")


class WordWindow(OpenWindow, kw_only=True):
    """An open window that takes part in parity over words: it answers some, or invites some."""

    TAG = 15
    SINCE = 2
    changes: bytes = string("recovery_hints")
    searched_bytes: int = number(limits.MOST_BLOCK_BYTES, 1)
    """The size of the blocks that left the gaps open."""
    unsketched: bytes = string("pivot_table")
    sketch: bytes = string("ldpc_parity")

    def validate(self) -> None:
        super().validate()
        if self.sketch and len(self.sketch) not in limits.SKETCH_BYTES:
            raise Malformed(f"a sketch cannot have {len(self.sketch)} counters")


class DenseWindow(Dense, kw_only=True):
    TAG = 6
    check: bytes = fixed(CHECK_BYTES)
    guide: tuple[int, ...] = numbers(2, _MOST_BITS)
    pivots: bytes = string("pivot_table")
    hints: bytes = string("recovery_hints")
    parity: bytes = string("ldpc_parity")


class Tail(Record, kw_only=True):
    """What the tails of all messages after the signature share."""

    old_check: bytes = fixed(CHECK_BYTES)
    new_size: int = number(limits.MOST_FILE_BYTES)


class DeltaTail(Tail, kw_only=True):
    TAG = 7
    digest: bytes = fixed(DIGEST_BYTES)
    request: bytes = fixed(SHORT_CHECK_BYTES)
    """The checksum of the signature or handshake that it answers."""
    open_bytes: int = number(limits.MOST_FILE_BYTES)
    changed_bytes: int = number(limits.MOST_FILE_BYTES)
    change_map: bytes = fixed(MAP_CELLS // 4)


class GapRequest(Unsettled, kw_only=True):
    TAG = 8
    start_bytes: int = number(limits.MOST_FILE_BYTES)
    gaps: bytes = string("pivot_table")

    @property
    def offered_bits(self) -> int:
        """The length of the old data that the answer's pieces may come from."""
        return self.description.size_bits


class TurnRequest(GapRequest, kw_only=True):
    """In place of a description, it asks the sender for a finer one of its own."""

    TAG = 16
    SINCE = 2
    searched_bytes: int = number(limits.MOST_BLOCK_BYTES, 1)
    """The size of the blocks that left the gaps open."""

    def validate(self) -> None:
        super().validate()
        if self.description.size_bits:
            raise Malformed(f"a frame of type {self.TAG} has a description")


class WordRequest(TurnRequest, kw_only=True):
    """In place of a description, it has parity over the words that lie opposite some gaps."""

    TAG = 17
    offered_bytes: int = number(limits.WINDOW_BYTES, 1)
    words: bytes = string("ldpc_parity")

    @property
    def offered_bits(self) -> int:
        return 8 * self.offered_bytes

    def validate(self) -> None:
        super().validate()
        cells, rest = divmod(len(self.words), limits.WORD_CELL_BYTES)
        if rest or cells not in limits.WORD_CELLS or len(self.words) > self.offered_bytes:
            raise Malformed("its parity over words has an impossible length")
        if self.symbol_bits != 8:
            raise Malformed("it has parity over words for edits of bits")


class DenseRequest(Dense, kw_only=True):
    TAG = 9
    start_bytes: int = number(limits.MOST_FILE_BYTES)
    request: bytes = string("pivot_table")


class HandshakeTail(Tail, kw_only=True):
    TAG = 10
    digest_start: bytes = fixed(CHECK_BYTES)


class FinishedState(Window, kw_only=True):
    TAG = 11
    check: bytes = fixed(CHECK_BYTES)
    pieces: bytes = string("pivot_table")
    residue: bytes = string("recovery_hints")


class OpenState(Window, kw_only=True):
    TAG = 12
    failures: int = number(limits.MOST_PASS_NUMBER)
    guide: tuple[int, ...] = numbers(2, _MOST_BITS)
    pieces: bytes = string("pivot_table")
    residue: bytes = string("recovery_hints")
    gaps: bytes = string("pivot_table")
    offered: bytes = string("pivot_table")
    """The ranges of the old file that the handshake describes."""


class DenseState(Dense, kw_only=True):
    TAG = 13
    guide: tuple[int, ...] = numbers(2, _MOST_BITS)
    state: bytes = string("recovery_hints")


class StateTail(Tail, kw_only=True):
    TAG = 14
    digest: bytes = fixed(DIGEST_BYTES)
    request: bytes = fixed(SHORT_CHECK_BYTES)
    """The checksum of the handshake that was written with it."""
