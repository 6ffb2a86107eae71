"""The paper's third module, the LDPC decoder: parity that repairs what recovery left wrong.

The code and its belief propagation are in `codes/belief.py`.
"""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import U8, Ranges
from dsync.codes import belief
from dsync.dense.state import State, segments

# Hashes use the window's seed, and the audit the next one.
_SEED_STEP = 2


def encode(window: U8, size_bits: int, parity_bytes: int, seed: int, staggered: bool) -> bytes:
    """Make as much parity as the receiver asked for, which may be none."""
    if not parity_bytes:
        return b""
    return belief.encode(window, size_bits, parity_bytes, seed + _SEED_STEP, staggered)


def repair(state: State, literals: Ranges, parity: bytes, seed: int) -> None:
    """Correct the estimate. Gaps that are still open are erasures, and literals are certain."""
    grid = state.grid
    usual = belief.trust(max(state.doubt.bits, state.doubt.typical, 1) / grid.size_bits)
    erased = spans.subtract(segments(grid, state.gaps), literals)
    ranges = np.concatenate((erased, literals))
    special = np.repeat([belief.ERASED, belief.CERTAIN], [len(erased), len(literals)])
    order = np.argsort(ranges[:, 0])
    levels = np.full(2 * len(ranges) + 1, usual, np.uint8)
    levels[1::2] = special[order]
    trusts = np.repeat(levels, np.diff(np.r_[0, ranges[order].ravel(), grid.size_bits]))
    belief.decode(state.estimate, trusts, parity, seed + _SEED_STEP, state.staggered)
