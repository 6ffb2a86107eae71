"""Parts: stretches of the new file that each get a record, cut from the windows of the scan."""

from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import Pieces, Ranges
from dsync.matching.doubt import Doubt
from dsync.protocol.windows import middle_of


class Matched(NamedTuple):
    """A stretch of the new file, and what the signature gives for it."""

    start_bytes: int
    size_bytes: int
    pieces: Pieces
    """Their targets count from the stretch's start."""
    doubt: Doubt
    symbol_bits: int
    grid_bits: int
    """The size of the finest blocks that the pieces were made of."""

    @property
    def end_bytes(self) -> int:
        return self.start_bytes + self.size_bytes

    @property
    def gaps(self) -> Ranges:
        return spans.complement(spans.targets(self.pieces), 8 * self.size_bytes)

    @property
    def gap_bytes(self) -> int:
        return self.size_bytes - int(self.pieces[:, 2].sum()) // 8

    @property
    def is_in_place(self) -> bool:
        """Whether it has pieces, and all of them lie as far from their old places as the first."""
        return len(self.pieces) > 1 and not np.ptp(self.pieces[:, 1] - self.pieces[:, 0])

    def between(self, start_bytes: int, end_bytes: int) -> "Matched":
        """A part of it. Any false match may lie there, so the doubt stays whole."""
        first, end = (8 * (place - self.start_bytes) for place in (start_bytes, end_bytes))
        pieces = spans.clip(self.pieces, spans.span(first, end)) - np.array([first, 0, 0])
        doubt = self.doubt if len(pieces) else Doubt()
        return Matched(start_bytes, end_bytes - start_bytes, pieces, doubt, *self[-2:])

    def first_of(self, count: int) -> "Matched":
        """The first of so many parts that have about equal shares of the gaps."""
        if count < 2:
            return self
        size_bytes = min(middle_of(self.gaps, count), self.size_bytes)
        return self.between(self.start_bytes, self.start_bytes + size_bytes)
