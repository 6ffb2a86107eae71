"""Audits: a few bytes that let the other side find a step's false matches, to open them again.

The side that has just located sends repair parity over the fingerprints of its window's blocks. A
false match then costs its own bytes once, where parity over the data would cost the worst case.
"""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Ranges, no_rows, padded_copy, rows
from dsync.base.errors import Malformed
from dsync.codes import fingerprint, repair
from dsync.matching.doubt import Doubt
from dsync.wire import limits
from dsync.wire.layout import Audit

_WIDTH = 32
_VALUE = np.dtype("<u4")


def _values(settled: U8, size_bytes: int, block_bytes: int, seed: int) -> tuple[Ranges, U8]:
    starts: I64 = 8 * np.arange(0, size_bytes, block_bytes)
    blocks = rows(starts, np.minimum(starts + 8 * block_bytes, 8 * size_bytes))
    field = fingerprint.field(_WIDTH, seed ^ 1)
    values = fingerprint.fingerprints(field, settled, starts, blocks[:, 1] - starts)
    return blocks, padded_copy(values.astype(_VALUE).view(np.uint8))


def _fewest_bytes(size_bytes: int) -> int:
    return max(-(-size_bytes // limits.MOST_BLOCKS), limits.FEWEST_BLOCK_BYTES)


def audit(
    settled: U8, size_bytes: int, doubt: Doubt, failure: float, seed: int, fewest_bytes: int = 32
) -> Audit:
    """`fewest_bytes` is for a block. Longer ones are quicker, and a false match costs one."""
    wrong_bytes, stretches = doubt.worst_case(failure)
    if not stretches:
        return Audit()
    likeliest = max(doubt.expected, key=doubt.expected.__getitem__, default=0)
    block_bytes = min(
        max(likeliest // 2, fewest_bytes, _fewest_bytes(size_bytes)), limits.MOST_BLOCK_BYTES
    )
    blocks, values = _values(settled, size_bytes, block_bytes, seed)
    wrong_values = wrong_bytes // block_bytes + 2 * stretches
    parity = repair.encode(values, 4 * len(blocks), 4 * wrong_values, stretches, seed)
    return Audit(block_bytes=block_bytes, parity=parity)


def differences(theirs: Audit, settled: U8, size_bytes: int, seed: int) -> Ranges:
    """Where the two windows differ. Nothing if that is too much: the last check will fail."""
    if not theirs.parity:
        return no_rows(2)
    if theirs.block_bytes < _fewest_bytes(size_bytes):
        raise Malformed("an audit has more blocks than the limit")
    blocks, values = _values(settled, size_bytes, theirs.block_bytes, seed)
    repaired = values.copy()
    repair.repair(repaired, 4 * len(blocks), theirs.parity, seed)
    return spans.union(blocks[np.flatnonzero(repaired != values) // 4])
