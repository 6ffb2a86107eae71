"""The planner: picks pivots, coded levels, single-edit recovery or literals by estimated bytes.

Nothing here is part of the format. A poor guess costs bytes, and never a wrong file.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import ceil, exp, log2, pow, sqrt

from dsync.codes.erasure import cells_for
from dsync.matching.describe import Shape
from dsync.matching.search import margin_bits
from dsync.wire import limits

# A pivot needs this many bits beyond its margin for the graph to allow slips of useful size.
_SLIP_BITS = 8
# And this many beyond the candidates of single-edit recovery.
_RECOVERY_BITS = 11
# With more edits than this in the mean block, too few pivots survive to hold the path together.
_MOST_EDITS_A_BLOCK = 1.1
# Coded levels are sized blind, and one that is too small wastes all below it.
_CELL_RESERVE = 1.2
_RESERVE_A_LEVEL = 1.06
# What a further step costs: each gap is listed again, or is bounded by pieces again.
_STEP_BYTES_A_GAP = 2.5
_STEP_BYTES = 80
_MOST_STEPS = 4
# The share of blocks with a single edit that recovery reaches.
_RECOVERED_SHARE = 0.93


@dataclass(frozen=True, kw_only=True)
class Damage:
    """What is believed about the open part of a window."""

    size_bytes: float
    edits: float
    literal_cost: float = 1.0
    """Bytes that a byte takes as a literal."""
    symbol_bits: int = 8
    single: bool = False
    """Whether most edits are of one symbol."""
    growth: float = 1.0
    """How many more edits show when blocks are halved, since real ones come in clusters."""
    fixed_width: int | None = None

    def density(self, block_bytes: int) -> float:
        """Edits in the mean block."""
        mean = self.edits * block_bytes / self.size_bytes
        return mean * pow(self.growth, max(-log2(mean), 0))

    def open_blocks(self, block_bytes: int) -> float:
        mean = self.density(block_bytes)
        found = exp(-mean) * (1 + self.single * _RECOVERED_SHARE * mean)
        return self.size_bytes / block_bytes * (1 - found)

    def width(self, block_bytes: int, blocks: float) -> int:
        wanted = max(margin_bits(8 * block_bytes) + _SLIP_BITS, ceil(log2(blocks + 1)) + 7)
        if self.single:
            candidates = 8 * block_bytes // self.symbol_bits << self.symbol_bits
            wanted = max(wanted, candidates.bit_length() - 1 + _RECOVERY_BITS)
        return self.fixed_width or min(wanted, limits.WIDTHS[-1])


@dataclass(frozen=True)
class Plan:
    cost_bytes: float
    """Of all that is left of the exchange."""
    shape: Shape | None = None
    """The next description. None if literals are cheaper."""


def plan(damage: Damage, steps: int, *, may_close: bool = True) -> Plan:
    """The cheapest course, if `steps` descriptions may go back and forth before the literals."""

    @cache
    def best(size_bytes: float, coarsest: int, steps: int, may_close: bool) -> Plan:
        plans = [Plan(size_bytes * damage.literal_cost)] if may_close else []
        for shape in _shapes(damage, size_bytes, coarsest) if steps else ():
            finest = shape.block_bytes >> len(shape.cells)
            left = damage.open_blocks(finest)
            cost = shape.cost_bytes(ceil(8 * size_bytes)) + _STEP_BYTES + _STEP_BYTES_A_GAP * left
            rest = best(left * finest, finest // 2, steps - 1, True)
            plans.append(Plan(cost + rest.cost_bytes, shape))
        return min(plans, key=lambda plan: plan.cost_bytes, default=Plan(size_bytes))

    spacing = _MOST_EDITS_A_BLOCK * damage.size_bytes / damage.edits
    coarsest = 1 << int(log2(max(min(spacing, damage.size_bytes, limits.MOST_BLOCK_BYTES), 1)))
    return best(damage.size_bytes, coarsest, min(steps, _MOST_STEPS), may_close)


def _shapes(damage: Damage, size_bytes: float, coarsest: int) -> Iterator[Shape]:
    smallest = max(limits.FEWEST_BLOCK_BYTES, 2 * size_bytes / limits.MOST_BLOCKS)
    for block_bytes in (coarsest >> halvings for halvings in range(4)):
        width = damage.width(max(block_bytes, 1), size_bytes / max(block_bytes, 1))
        cells: tuple[int, ...] = ()
        while (finest := block_bytes >> len(cells)) >= smallest and len(
            cells
        ) <= limits.MOST_LEVELS:
            yield Shape(width, block_bytes, cells)
            expected = damage.open_blocks(finest) * _CELL_RESERVE * _RESERVE_A_LEVEL ** len(cells)
            cells += (cells_for(ceil(min(expected + 2 * sqrt(expected), size_bytes / finest + 1))),)
