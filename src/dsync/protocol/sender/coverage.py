"""What the receiver will have of a window, and what the rest would cost as literals."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import field

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, no_rows
from dsync.base.frozen import Frozen
from dsync.codes import bits
from dsync.matching.doubt import Doubt
from dsync.protocol.planning.effort import Effort
from dsync.protocol.planning.evidence import literal_cost, sample_of
from dsync.wire.literals.stream import encode_literals

# A trial of the real coder takes a tenth of a second, so more than this must be at stake.
_TRIAL_STAKE_BYTES = 16 << 10
_TRIAL_STRETCHES = 2
_TRIAL_STRETCH_BYTES = 24 << 10


class Coverage(Frozen, kw_only=True):
    window: U8
    size_bytes: int
    effort: Effort
    pieces: bytes
    changes: bytes = b""
    reopened: Ranges = field(default_factory=lambda: no_rows(2))
    """What the receiver's audit showed to be wrong. The gaps include it."""
    gaps: Ranges
    doubt: Doubt

    @property
    def known(self) -> Ranges:
        return spans.complement(self.gaps, 8 * self.size_bytes)

    def literal_cost(self, ranges: Ranges) -> float:
        """Bytes that a byte of these ranges takes, at a quick look."""
        return self.effort.literal_cost(self.window, ranges)

    def trial_share(self, ranges: Ranges, stake_bytes: float) -> float:
        """How much of that cost the real coder takes. Counters and tables can fool a quick look."""
        level, patience = self.effort.level, self.effort.patience
        if stake_bytes < _TRIAL_STAKE_BYTES or patience < 1 or self.effort.literals_pace:
            return 1
        sample, size = sample_of(self.window, ranges, _TRIAL_STRETCHES, _TRIAL_STRETCH_BYTES)
        patience *= 8 * size / spans.total(ranges)
        whole = spans.span(0, 8 * size)
        spelt = encode_literals(sample, 8 * size, whole, no_rows(2), level, patience)
        # So few stretches may be the easy ones, which the quick look at the same bytes shows.
        return min(len(spelt) / max(size * literal_cost(sample, whole), 1), 1)


@contextmanager
def cleared(window: U8, gaps: Ranges) -> Iterator[None]:
    """Meanwhile the window has zeros in its gaps, as the receiver's estimate does."""
    content = bits.gather(window, gaps)
    bits.clear(window, gaps)
    yield
    bits.scatter(window, gaps, content)
