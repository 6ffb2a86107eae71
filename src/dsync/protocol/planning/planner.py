"""The planner: picks pivots, coded levels, single-edit recovery or literals by estimated bytes.

Nothing here is part of the format. A poor guess costs bytes, and never a wrong file.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import ceil, exp, log2, pow, sqrt
from statistics import fmean

from dsync.codes.erasure import cells_for
from dsync.matching.describe import Shape
from dsync.matching.search import margin_bits
from dsync.wire import limits

# A pivot needs this many bits beyond its margin for the graph to allow slips of useful size.
_SLIP_BITS = 8
# And this many beyond the candidates of single-edit recovery.
_RECOVERY_BITS = 10
# With more edits than this in the mean block, too few pivots survive to hold the path together.
_MOST_EDITS_A_BLOCK = 1.4
# How far the number of edits and their growth may be from what is believed.
EDITS_SPREAD = 1.25
_GROWTH_SPREAD = 0.25
_SIZES_TRIED = 5
# What the cells of a later step are taken to cost, beside the erasures that they will meet.
_CODED_RESERVE = 1.6
# What a further step costs: each gap is listed again, or is bounded by pieces again.
_STEP_BYTES_A_GAP = 2.5
# It also costs framing, an audit, and a wait that is worth some bytes.
_STEP_BYTES = 400
_STEP_FACTOR = 1.05
_MOST_STEPS = 4
# Where this share of the blocks is open, little is known about the edits. If more steps than these
# remain, plain pivots scout first. Bit edits need no scout, since probes count them well.
_BLIND_SHARE = 0.45
_SCOUT_STEPS = 3
# Where most edits are of one symbol, this share of them is, by the bits in a symbol.
_SINGLE_SHARE = {1: 0.998, 8: 0.96}
_HEMMED_IN = 1.7


@dataclass(frozen=True, kw_only=True)
class Damage:
    """What is believed about the open part of a window."""

    size_bytes: float
    edits: float
    block_bytes: int = limits.MOST_BLOCK_BYTES
    """The size of the blocks that stayed open."""
    share: float = 1.0
    """Which share of all blocks they were. The smaller it is, the surer each has just one edit."""
    literal_cost: float = 1.0
    """Bytes that a byte takes as a literal."""
    symbol_bits: int = 8
    single: bool = False
    """Whether most edits are of one symbol."""
    growth: float = 1.0
    """How many more edits show when blocks are halved, since real ones come in clusters."""
    fixed_width: int | None = None
    spread: float = EDITS_SPREAD
    """By what factor `edits` may be off. 1 takes all of this at its word."""

    @property
    def _dilution(self) -> float:
        """Blocks with a single edit are not among the open ones, so their share says nothing."""
        return 1 if self.single else self.share

    def cases(self) -> list["Damage"]:
        """From mild to bad."""
        if self.spread == 1:
            return [self]
        worse = self.growth + _GROWTH_SPREAD * (not self.single)
        return [
            replace(self, edits=self.edits / self.spread, growth=max(2 * self.growth - worse, 1)),
            self,
            replace(self, edits=self.edits * self.spread, growth=min(worse, 2)),
        ]

    def density(self, block_bytes: int) -> float:
        """Edits in the mean block."""
        mean = self.edits * block_bytes * self._dilution / self.size_bytes
        return mean * pow(
            self.growth, max(min(-log2(mean), log2(self.block_bytes / block_bytes)), 0)
        )

    def open_blocks(self, block_bytes: int) -> float:
        mean = self.density(block_bytes)
        # A single edit is missed where the blocks on both sides have more.
        missed = _HEMMED_IN * (1 - exp(-mean) * (1 + mean)) ** 2
        recovered = self.single * _SINGLE_SHARE[self.symbol_bits] * max(1 - missed, 0)
        found = exp(-mean) * (1 + recovered * mean)
        return self.size_bytes / block_bytes * min((1 - found) / self._dilution, 1)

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
    """The cheapest course, if `steps` descriptions may go back and forth before the literals.

    Coded levels are sized blind, and one that is too small wastes all below it. So each course is
    priced as the mean over milder and worse damage than is believed.
    """
    cases = damage.cases()
    spacing = _MOST_EDITS_A_BLOCK * damage.size_bytes / damage.edits
    coarsest = 1 << int(log2(max(min(spacing, damage.size_bytes, damage.block_bytes / 2), 1)))

    @cache
    def rest(case: Damage, block_bytes: int, steps: int) -> float:
        """What it costs to finish the blocks that stay open."""
        left = case.open_blocks(block_bytes)
        costs = [left * block_bytes * case.literal_cost]
        for finer in _sizes(block_bytes // 2, left * block_bytes) if steps else ():
            blocks = left * block_bytes / finer
            pivots = blocks * case.width(finer, blocks) / 8
            costs.append(_STEP_FACTOR * (pivots + _STEP_BYTES + rest(case, finer, steps - 1)))
        coded = float(_STEP_BYTES)
        for finer in (
            _sizes(block_bytes // 2, left * block_bytes, limits.MOST_LEVELS) if steps else ()
        ):
            blocks = case.open_blocks(2 * finer) * (
                2 if 2 * finer == block_bytes else _CODED_RESERVE
            )
            coded += blocks * case.width(block_bytes // 2, 2 * left) / 8
            costs.append(_STEP_FACTOR * (coded + rest(case, finer, steps - 1)))
        return min(costs) + _STEP_BYTES_A_GAP * left

    def priced(shape: Shape) -> Plan:
        later = min(steps, _MOST_STEPS) - 1
        mean = fmean(rest(case, _finest_reached(case, shape), later) for case in cases)
        return Plan(shape.cost_bytes(ceil(8 * damage.size_bytes)) + _STEP_BYTES + mean, shape)

    blind = steps > _SCOUT_STEPS and damage.symbol_bits == 8 and damage.share > _BLIND_SHARE
    levels = 0 if blind else limits.MOST_LEVELS
    plans = [
        priced(shape)
        for case in cases[-2:]
        for shape in _shapes(case, coarsest)
        if len(shape.cells) <= levels and max(shape.cells, default=0) <= limits.MOST_CELLS
    ]
    literals = Plan(damage.size_bytes * damage.literal_cost)
    return min(plans + [literals] * may_close, key=lambda plan: plan.cost_bytes, default=literals)


def _sizes(coarsest: int, size_bytes: float, count: int = _SIZES_TRIED) -> list[int]:
    smallest = max(limits.FEWEST_BLOCK_BYTES, size_bytes / limits.MOST_BLOCKS)
    return [coarsest >> halvings for halvings in range(count) if coarsest >> halvings >= smallest]


def _shapes(damage: Damage, coarsest: int) -> Iterator[Shape]:
    for block_bytes in _sizes(coarsest, damage.size_bytes):
        width = damage.width(block_bytes, damage.size_bytes / block_bytes)
        cells: tuple[int, ...] = ()
        for finest in _sizes(block_bytes, damage.size_bytes, limits.MOST_LEVELS + 1):
            yield Shape(width, block_bytes, cells)
            cells += (_cells(damage, finest),)


def _cells(damage: Damage, block_bytes: int) -> int:
    expected = damage.open_blocks(block_bytes)
    return cells_for(ceil(min(expected + 2 * sqrt(expected), damage.size_bytes / block_bytes + 1)))


def _finest_reached(damage: Damage, shape: Shape) -> int:
    block_bytes = shape.block_bytes
    for cells in shape.cells:
        if cells < _cells(damage, block_bytes):
            break
        block_bytes //= 2
    return block_bytes
