"""The prices of parity over words, which suits aligned data that was overwritten here and there."""

import numpy as np

from dsync.base.arrays import F64
from dsync.codes import words
from dsync.protocol.planning.damage import Damage, rank
from dsync.wire import limits

# A changed word takes cells with their reserve, and then its change.
_BYTES_A_WORD = 14
_CHANGE_BYTES = 2
# An edit that is no single byte tends to touch more than one word.
_WORDS_AN_EDIT = 1.3
_DELAY_FACTOR = 1.5
_FEWEST_CASES = 0.1
# Parity that is too small costs a step, or all the gaps as literals if no step is left.
_DEVIATIONS = 3.0
_LAST_DEVIATIONS = 4.3


def likely_bytes(damage: Damage, share: float, blocks_bytes: float) -> F64:
    """The cost in each case, if words serve this share and blocks the rest, a step later."""
    changed = _WORDS_AN_EDIT * damage.open_blocks[:, rank(words.WORD_BYTES)]
    if damage.single_edits is not None:
        changed = np.full_like(changed, damage.single_edits)
    return share * _BYTES_A_WORD * changed + _delayed_bytes(share, blocks_bytes)


def _delayed_bytes(share: float, blocks_bytes: float) -> float:
    return (1 - share) * _DELAY_FACTOR * blocks_bytes


def counters(words_bytes: F64, share: float, otherwise_bytes: float) -> int:
    """The size of a sketch, which balances its cost against the reserve that it saves. Or none."""
    paying = words_bytes[words_bytes < otherwise_bytes]
    if len(paying) < _FEWEST_CASES * len(words_bytes):
        return 0
    others_bytes = _delayed_bytes(share, otherwise_bytes)
    count = int((2 * max(float(np.median(paying)) - others_bytes, 0)) ** (2 / 3))
    count = min(max(count, 2 * limits.SKETCH_BYTES[0]), limits.SKETCH_BYTES[-1])
    return count if count < float((otherwise_bytes - paying).sum()) / len(words_bytes) else 0


def deviations(passes_left: int) -> float:
    return _DEVIATIONS if passes_left else _LAST_DEVIATIONS


def cost_bytes(changed: float, cells: int) -> float:
    return limits.WORD_CELL_BYTES * cells + _CHANGE_BYTES * changed
