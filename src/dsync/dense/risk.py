"""How many bits a dense window may get wrong, and what it pays to check them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsync.base.arrays import F64, I64
from dsync.wire.dense_grid import Grid

WRONG_SHARE = 0.3
"""Of the bits in a wrong gap. Half of those between its first and its last error are wrong."""
ERASURE_COST = 1.45
ERROR_COST = 18
"""The parity that a wrong bit takes, at a known place and at an unknown one."""
LARGEST_SLIP = 12
"""Slips of more bits than this are taken for inserted or removed stretches."""

_NEGLIGIBLE = 3e-4
_STANDARD_ERRORS = 3.1
# With fewer cells than this for each bit of a cell, ruling out every error is cheaper than parity.
_FEW_CELLS = 1.5
# With so many passes an exchange ends early, and pays for parity only after a real error.
_AMPLE_PASSES = 10
_SPARSE_RATE = 2.2e-3
_RESERVE_A_HALVING = 0.1
_MOST_HALVINGS = 3.3


class Losses(NamedTuple):
    """The moments of a sum of rare, independent losses."""

    events: float = 0.0
    bits: float = 0.0
    squares: float = 0.0

    @staticmethod
    def of(chances: F64, sizes: NDArray[Any]) -> "Losses":
        return Losses(*(float((chances * sizes**power).sum()) for power in range(3)))

    def plus(self, other: "Losses") -> "Losses":
        return Losses(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    @property
    def typical(self) -> float:
        """The size of the loss that a lost bit is likely to belong to."""
        return self.squares / self.bits if self.bits else 0.0

    def bound(self) -> float:
        """Passed in well under one case of 1,000. The last term allows for the skew."""
        if self.events < _NEGLIGIBLE:
            return 0.0
        return self.bits + _STANDARD_ERRORS * math.sqrt(self.squares) + 1.6 * self.typical


def with_reserve(flipped_bits: float, size_bits: int) -> float:
    """The count to size parity for. Sparse flips take more checks each, as measured."""
    halvings = math.log2(_SPARSE_RATE * size_bits / max(flipped_bits, 1))
    return flipped_bits * (1 + _RESERVE_A_HALVING * min(max(halvings, 0), _MOST_HALVINGS))


def most_dirty(failed: float, check_bits: int) -> float:
    """A bound on the cells with hidden edits, of which so many failed a check of this width."""
    return (failed + 2.2 * math.sqrt(failed + 1) + 2.5) / (1 - 0.5**check_bits)


def margin_bits(
    grid: Grid, passes_left: int, sizes: F64 | I64, risks: F64, rival_cost: F64 | float
) -> F64:
    """The bits of hash to spend on a gap beyond those that name one of its candidates.

    Each halves the chance that a false candidate passes. That costs parity if the true one is not
    among them, and `rival_cost` if it is. `passes_left` is that of the opening.
    """
    stake = risks * sizes * WRONG_SHARE * ERROR_COST
    if passes_left > 1:
        # A repair that is sized by guesswork, in a pass of its own, costs more.
        stake = 3 * stake
    if passes_left < _AMPLE_PASSES and grid.cells < _FEW_CELLS * grid.cell_bits(0):
        stake = np.maximum(stake, risks * grid.cells * 3 / _NEGLIGIBLE)
    margins: F64 = np.log2(np.maximum((stake + rival_cost) * math.log(2), 1))
    return margins
