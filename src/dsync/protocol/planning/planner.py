"""The planner: picks pivots, coded levels, parity over words or literals by estimated bytes.

Nothing here is part of the format. A poor guess costs bytes, and never a wrong file.
"""

from collections.abc import Callable, Iterator
from dataclasses import field
from math import ceil, exp, inf, sqrt

import numpy as np

from dsync.base.arrays import F64, I64
from dsync.base.frozen import Frozen
from dsync.codes.erasure import cells_for
from dsync.matching.describe import Shape
from dsync.protocol.planning.damage import SIZES, Damage, rank
from dsync.wire import limits

# What the levels below one are taken to cost, beside the erasures that they will meet. They are
# sized for worse cases whatever happens here, so this is little.
_LEVEL_RESERVE = 0.5
# What an open block costs in a level that is sized just right.
_LEAST_BYTES_A_BLOCK = 5
# What the cells of a later step are taken to cost, beside the erasures that they will meet.
_CODED_RESERVE = 1.5
_CODED_RESERVE_A_ROOT = 3
# What a further step costs: each gap is listed again, or is bounded by pieces again.
_STEP_BYTES_A_GAP = 2.5
# It also costs framing, an audit, and a wait that is worth some bytes.
_STEP_BYTES = 400
_STEP_FACTOR = 1.05
# At both ends together: for each of a description's finest blocks, and for each level.
_BLOCK_SECONDS = 120e-9
_LEVEL_SECONDS = 0.003
# Where the receiver describes, the sender has to name each single edit that it recovers.
_NAMED_EDITS_BYTES = 8
# It also needs parity for its false matches, and sees less of what is open.
_RECEIVERS_FACTOR = 1.3
_MOST_STEPS = 4
# A later step has no probes, and goes on only where gaps are no more than so many blocks long.
_HOPEFUL_BLOCKS = 4
# What an exchange takes besides, which a saving is measured against too.
_OVERHEAD_BYTES = 3000
# A step that most likely finds nothing may risk this share of what the literals cost.
_MOST_WAGER = 0.008


class Plan(Frozen):
    cost_bytes: float
    """Of all that is left of the exchange."""
    shape: Shape | None = None
    """The next description, if there is to be one."""
    is_wager: bool = False
    """Whether the description will most likely find nothing."""
    totals: F64 | None = field(default=None, repr=False)
    """With a description, the cost in each case."""


def plan(
    damage: Damage,
    steps: int,
    *,
    may_close: bool = True,
    may_wager: bool = True,
    words_bytes: F64 | None = None,
) -> Plan:
    """The cheapest course, if `steps` descriptions may go back and forth before the literals.

    Coded levels are sized blind, and one that is too small wastes all below it. So each course is
    priced as the mean over the cases. `words_bytes` is what parity over words would cost in each,
    if the next step may take that instead.
    """
    literals = Plan(damage.size_bytes * damage.literal_cost)
    if not steps:
        return literals
    rest, searched = _rest(damage, steps - 1), rank(damage.searched_bytes)
    plans, step_bytes = [literals] * may_close, _STEP_BYTES + damage.time_bytes
    if words_bytes is not None:
        rest = np.minimum(rest, words_bytes[:, None])
        # Should words not pay, the receiver plans from the gaps, which must show it something.
        if 2 * damage.coarsest_bytes == damage.searched_bytes:
            plans.append(Plan(_typical(rest[:, searched] + _STEP_BYTES)))
    best = min(plans, key=lambda plan: plan.cost_bytes, default=Plan(inf))
    size_bits = ceil(8 * damage.size_bytes)

    def fixed_bytes(shape: Shape) -> float:
        finest_blocks = damage.size_bytes / (shape.block_bytes >> len(shape.cells))
        seconds = _BLOCK_SECONDS * finest_blocks + _LEVEL_SECONDS * len(shape.cells)
        return shape.cost_bytes(size_bits) + damage.second_bytes * seconds + step_bytes

    def may_win(shape: Shape) -> bool:
        return fixed_bytes(shape) < best.cost_bytes

    for shape, reached in _shapes(damage, rest, may_win):
        if damage.second_bytes and best.shape and 4 * shape.block_bytes < best.shape.block_bytes:
            break  # Finer pivots have stopped paying, and pricing them takes time too.
        totals = fixed_bytes(shape) + rest[np.arange(len(rest)), reached]
        if (cost_bytes := _typical(totals)) < best.cost_bytes:
            wins = 2 * np.count_nonzero(totals < literals.cost_bytes) > len(totals)
            is_small = shape.cost_bytes(size_bits) <= _MOST_WAGER * literals.cost_bytes
            if wins or not may_close or (may_wager and is_small):
                best = Plan(cost_bytes, shape, is_wager=not wins, totals=totals)
    return best if best.cost_bytes < inf else literals


def bad_cost(damage: Damage, steps: int, share: float) -> float:
    """What the planned course costs at most in this share of the cases."""
    chosen = plan(damage, steps, may_wager=False)
    return chosen.cost_bytes if chosen.totals is None else float(np.quantile(chosen.totals, share))


def _typical(totals: F64) -> float:
    """The geometric mean, since twice the bytes are as bad in a mild case as in a costly one."""
    return exp(np.log(totals + _OVERHEAD_BYTES).sum() / len(totals)) - _OVERHEAD_BYTES


def _rest(damage: Damage, steps: int) -> F64:
    """For each case and size, what it costs to finish the blocks that stay open at that size."""
    blocks = damage.open_blocks
    gaps = np.clip(2 * np.c_[blocks[:, 1:], blocks[:, -1:]] - blocks, 0, blocks)
    # Where gaps are many, their list takes no more than a bit for each block.
    listing = np.minimum(_STEP_BYTES_A_GAP * gaps, damage.size_bytes / SIZES / 8)
    spelling = blocks * SIZES * damage.literal_cost
    # A step leads from the size of a row to that of a column, by pivots alone or by levels.
    sizes, typical = SIZES.astype(int).tolist(), blocks.mean(axis=0).tolist()
    widths = np.array([damage.width(*each) for each in zip(sizes, typical, strict=True)]) / 8
    pivots = (blocks * SIZES)[:, :, None] * widths / SIZES
    level_cells = (
        _CODED_RESERVE * blocks + _CODED_RESERVE_A_ROOT * np.sqrt(blocks) + limits.FEWEST_CELLS
    )
    above = np.cumsum(level_cells, axis=1)
    cells = (above - level_cells)[:, :, None] - above[:, None, :]
    coded = (2 * blocks[:, :, None] + cells) * np.roll(widths, 1)[:, None]
    ranks = np.arange(len(SIZES))
    coded += damage.second_bytes * _LEVEL_SECONDS * (ranks[:, None] - ranks)
    allowed = (SIZES[:, None] > SIZES) & (SIZES >= limits.FEWEST_BLOCK_BYTES)
    step_bytes = _STEP_BYTES + damage.time_bytes
    work = damage.second_bytes * _BLOCK_SECONDS * (blocks * SIZES)[:, :, None] / SIZES
    step = np.where(allowed, np.minimum(pivots, coded) + work + step_bytes, np.inf)
    rest: F64 = spelling + listing
    # The steps alternate, and the receiver takes the last. Among moves it may pass.
    short = gaps / np.maximum(blocks, 1e-9)
    for left in range(1, min(steps, _MOST_STEPS - 2 + steps % 2) + 1):
        factor, naming, seen = 1.0, 0, np.minimum(_HOPEFUL_BLOCKS * short, 1)
        if left % 2:
            factor, naming = _RECEIVERS_FACTOR, _NAMED_EDITS_BYTES * damage.single
        if left % 2 and damage.scattered:
            # It describes what goes on from both sides of a gap, and misses what moved in between.
            factor, seen = 2 * factor, short
        elif damage.single:
            seen = np.ones_like(seen)
        onward = (factor * step + rest[:, None, :]).min(axis=2) + naming * blocks
        onward = seen * np.minimum(_STEP_FACTOR * onward, spelling) + (1 - seen) * spelling
        passing = rest + step_bytes if left % 2 and damage.scattered else np.inf
        rest = np.minimum(onward + listing, passing)
    return rest


def _shapes(
    damage: Damage, rest: F64, may_win: Callable[[Shape], bool]
) -> Iterator[tuple[Shape, I64]]:
    """Each shape that is worth a price, and the rank of the size that it reaches in each case.

    One that is too dear to win by itself gets no further levels.
    """
    blocks, size_bytes = damage.open_blocks, damage.size_bytes
    smallest = max(limits.FEWEST_BLOCK_BYTES, size_bytes / limits.MOST_BLOCKS)
    ranks = [at for at in range(rank(damage.coarsest_bytes), -1, -1) if SIZES[at] >= smallest]
    weights = _weights(blocks, rest)
    for first, top in enumerate(ranks):
        width, reached = damage.width(1 << top, size_bytes / SIZES[top]), np.full(len(blocks), top)
        cells: tuple[int, ...] = ()
        if not may_win(Shape(width, 1 << top)):
            continue
        yield Shape(max(width, damage.sure_width(1 << top)), 1 << top), reached
        levels = ranks[first : min(first + limits.MOST_LEVELS, len(ranks) - 1)]
        prices = (blocks + 2 * np.sqrt(blocks)) * width / 8
        gains = _gains(rest, _LEVEL_RESERVE * prices, levels)
        for at in levels:
            # The size that serves the cases which gain more than it costs to include them.
            order = np.flatnonzero(reached == at)
            order = order[np.argsort(blocks[order, at])]
            worth = np.cumsum((weights * gains[:, at])[order]) - prices[order, at]
            served = blocks[order[worth.argmax()], at]
            cells += (_cells(served, size_bytes / SIZES[at]),)
            if cells[-1] > limits.MOST_CELLS or not may_win(Shape(width, 1 << top, cells)):
                break
            reached = reached - ((reached == at) & (blocks[:, at] <= served))
            yield Shape(max(width, damage.sure_width(1 << at - 1)), 1 << top, cells), reached


def _weights(blocks: F64, rest: F64) -> F64:
    """What a byte counts in each case: the less, the more that case must cost anyway."""
    descent_bytes = _LEAST_BYTES_A_BLOCK * np.cumsum(blocks[:, ::-1], axis=1)[:, ::-1]
    weights: F64 = 1 / (_OVERHEAD_BYTES + (descent_bytes + rest).min(axis=1))
    weights /= weights.sum()
    return weights


def _gains(rest: F64, prices: F64, levels: list[int]) -> F64:
    """What each case saves if the level below each size decodes, with all that may follow it."""
    gains = np.zeros_like(rest)
    best = rest[:, levels[-1] - 1] if levels else rest[:, 0]
    for at in reversed(levels):
        gains[:, at] = rest[:, at] - best
        best = np.minimum(rest[:, at], best + prices[:, at])
    return gains


def _cells(expected: float, blocks: float) -> int:
    return cells_for(ceil(min(expected + 2 * sqrt(expected), blocks + 1)))
