"""The receiver's part in parity over words: it guesses that gaps were only overwritten."""

from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, padded, rows
from dsync.base.job import Source
from dsync.base.spans import packed_places
from dsync.codes import bits, words
from dsync.matching.opposite import facing_ends
from dsync.protocol.fetch import fetch_into
from dsync.protocol.planning import overwrites
from dsync.protocol.receiver.estimate import Estimate
from dsync.protocol.seeds import request_seed, sketch_seed
from dsync.wire import limits
from dsync.wire.layout import Exchange


class Guess(NamedTuple):
    pieces: Pieces
    """From the gaps that the sketch covers to the old data that goes on from their left."""
    image: U8
    """A window with that data, and zeros elsewhere."""
    cells: int
    cost_bytes: float

    @property
    def offered(self) -> Ranges:
        return spans.union(spans.sources(self.pieces))

    def parity(self, head: Exchange) -> bytes:
        covered = words.stretches(self.image, spans.targets(self.pieces))
        return words.encode(covered, self.cells, request_seed(head))

    def listed(self, gaps: Ranges) -> tuple[Ranges, I64]:
        """The gaps cut at the guess's ends, and the places opposite each: none unless guessed."""
        covered = spans.targets(self.pieces)
        others = spans.subtract(gaps, covered)
        facing = np.r_[packed_places(self.offered, spans.sources(self.pieces)), 0 * others]
        parts = np.r_[covered, others]
        order = np.argsort(parts[:, 0])
        # An empty place at the end of the one before takes the fewest bytes.
        latest = np.maximum.accumulate(np.where(order < len(covered), np.arange(len(order)), 0))
        is_guessed = (order < len(covered))[:, None]
        return parts[order], np.where(is_guessed, facing[order], facing[order][latest, 1:])


def guess(estimate: Estimate, old: Source, head: Exchange) -> Guess | None:
    """None unless the sender's sketch shows that few words differ. `head` is the next pass's."""
    if not estimate.sketch or estimate.symbol_bits != 8:
        return None
    gaps = spans.intersect(estimate.gaps, estimate.sketched)
    starts = facing_ends(gaps, estimate.ties())[:, 0]
    pieces = spans.within(rows(gaps[:, 0], starts, spans.lengths(gaps)), 8 * old.size)
    if (
        not len(pieces)
        or (pieces & 7).any()
        or len(pieces) + len(estimate.gaps) > limits.MOST_GAPS // 2
    ):
        return None
    image, found = padded(estimate.size_bytes), spans.subtract(estimate.sketched, gaps)
    fetch_into(image, old, pieces)
    bits.copy_ranges(image, estimate.window, found)
    deviations, sketched = (
        overwrites.deviations(head.passes_left),
        words.stretches(image, estimate.sketched),
    )
    changed = words.most_changed(sketched, estimate.sketch, sketch_seed(head), deviations)
    cells = words.cells_for(min(changed, limits.WINDOW_BYTES), deviations)
    if cells not in limits.WORD_CELLS:
        return None
    bits.clear(image, found)
    guessed = Guess(pieces, image, cells, overwrites.cost_bytes(changed, cells))
    return guessed if 8 * limits.WORD_CELL_BYTES * cells <= spans.total(guessed.offered) else None
