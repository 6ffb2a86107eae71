"""Parity for sparse flips needs a reserve over what suits denser ones."""

import numpy as np

from dsync.base.arrays import padded
from dsync.codes import belief
from dsync.dense.risk import with_reserve

SIZE_BYTES = 1 << 19
FLIPS = 1050


def decodes(sized_for):
    rng, window, size_bits = np.random.default_rng(1), padded(SIZE_BYTES), 8 * SIZE_BYTES
    window[rng.choice(SIZE_BYTES, FLIPS, replace=False)] = 1 << rng.integers(0, 8, FLIPS)
    trusts = np.full(size_bits, belief.trust(sized_for / size_bits), np.uint8)
    syndrome = bytes(belief.syndrome_bytes(size_bits, sized_for, 0))
    return belief.decode(window, trusts, syndrome, 1, staggered=True) and not window.any()


def test_it_is_needed_and_enough_at_the_worst_rate():
    assert decodes(with_reserve(FLIPS, 8 * SIZE_BYTES))
    assert not decodes(FLIPS)
