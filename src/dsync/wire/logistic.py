"""The logistic function and its inverse as integer tables, for mixing predictions.

A logit is close to 256 ln(p / (1 - p)). The tables come from an integer recurrence, so they are
the same on every machine.
"""

from itertools import accumulate

import numpy as np

from dsync.kernels.jit import kernel
from dsync.wire.coder import widen

MOST_LOGIT = 2815
"""The logit of the highest chance that the coder takes."""

_FALLING = np.array(list(accumulate(range(MOST_LOGIT), lambda x, _: x * 255 >> 8, initial=1 << 32)))
_UPPER_HALF = (1 << 48) // ((1 << 32) + _FALLING)
_CHANCES = np.r_[65536 - _UPPER_HALF[:0:-1], _UPPER_HALF].astype(np.uint16)
_LOGITS = (np.searchsorted(_CHANCES, np.arange(8, 65536, 16)) - MOST_LOGIT).astype(np.int16)


@kernel
def squash(logit: int) -> int:
    """The chance, out of 65536, that a logit stands for."""
    return widen(_CHANCES[max(min(logit, MOST_LOGIT) + MOST_LOGIT, 0)])


@kernel
def stretch(chance: int) -> int:
    return widen(_LOGITS[chance >> 4 & 4095])
