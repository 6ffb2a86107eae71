"""The places of the paper's pivots: equally spaced, and halfway between at each further level."""

import numpy as np

from dsync.base.arrays import I64, Ranges, rows
from dsync.base.frozen import Frozen

DEPTH = 14
"""The times that a cell can be halved."""
FEWEST_CELL_BITS = 28
MOST_PIVOT_BITS = 24


class Grid(Frozen):
    """Points are numbered at the finest level, so a cell of level 0 spans 2**DEPTH of them."""

    size_bits: int
    cells: int
    pivot_bits: int

    @property
    def last_point(self) -> int:
        """Its pivot ends the window, as that of point 0 starts it."""
        return self.cells << DEPTH

    @property
    def points(self) -> I64:
        """Those of level 0."""
        return np.arange(self.cells + 1) << DEPTH

    @property
    def deepest_level(self) -> int:
        """The last whose cells have FEWEST_CELL_BITS. Negative if none has."""
        return min((max(self.cell_bits(0), 0) // FEWEST_CELL_BITS).bit_length() - 1, DEPTH)

    def cell_bits(self, level: int) -> int:
        """The least distance between neighbouring pivots' starts."""
        return (self.size_bits - self.pivot_bits) // (self.cells << level)

    def starts(self, points: I64) -> I64:
        return points * (self.size_bits - self.pivot_bits) // self.last_point

    def pivots(self, points: I64) -> Ranges:
        starts = self.starts(points)
        return rows(starts, starts + self.pivot_bits)

    def segments(self, first_points: I64, last_points: I64) -> Ranges:
        """The bits between the pivots of these points."""
        return rows(self.starts(first_points) + self.pivot_bits, self.starts(last_points))
