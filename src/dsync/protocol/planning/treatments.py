"""Choices inside one window: which pieces to name, and how to treat each gap that they leave."""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, Pieces, Ranges
from dsync.protocol.planning.evidence import Evidence
from dsync.wire import limits
from dsync.wire.gaps import Treatment

# With nothing to describe, a pass must save this much in hinted gaps and in parity.
PASS_BYTES = 600
# A shorter piece takes more bytes to name than to spell.
_SHORTEST_PIECE_BITS = 32
_MOST_PIECES = limits.MOST_GAPS
# A gap this short costs less to spell than to ask for again.
_SPELLED_BITS = 32
# With less than this share of a gap's length opposite it, the gap is mostly new data.
_FACING_SHARE = 8
_MOSTLY = 0.9
# If this share of the gaps differ by one symbol, that is no chance, and most have a single edit.
_HINTED_SHARE = 0.3
_HINTED_BITS = 256


def worthwhile(pieces: Pieces) -> Pieces:
    """Keep the pieces that cost less to name than to spell, as many as a window may have."""
    pieces = pieces[pieces[:, 2] >= _SHORTEST_PIECE_BITS]
    return pieces[np.sort(np.argsort(-pieces[:, 2], kind="stable")[:_MOST_PIECES])]


def treat(gaps: Ranges, facing_bits: I64, evidence: Evidence) -> I64:
    """Choose a `Treatment` for each gap. `facing_bits` is the old data opposite each."""
    sizes = spans.lengths(gaps)
    treatments = np.full(len(sizes), Treatment.DESCRIBED, np.int64)
    inserted = (_FACING_SHARE * facing_bits < sizes) & (sizes > 8 * evidence.moves_bytes)
    # Alone, such gaps are worth a look for edited copies. Beside others they swamp the levels.
    inserted &= sizes[inserted].sum() < _MOSTLY * sizes.sum() or not evidence.probed
    treatments[inserted | evidence.hopeless(gaps)] = Treatment.DEFERRED
    # One edit opens two blocks at most.
    fits = (sizes >= _HINTED_BITS) & (sizes <= 16 * evidence.block_bytes + evidence.symbol_bits)
    surplus = (facing_bits - sizes) * fits
    by_one = np.abs(surplus) == evidence.symbol_bits
    if not evidence.recovering and by_one.sum() >= _HINTED_SHARE * (sizes > _SPELLED_BITS).sum():
        treatments[by_one] = np.where(
            surplus[by_one] < 0, Treatment.OLD_SHORTER, Treatment.OLD_LONGER
        )
    treatments[sizes <= _SPELLED_BITS] = Treatment.SPELLED
    return treatments
