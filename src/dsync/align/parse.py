"""The second step of the exact alignment: the cheapest way through the matches.

This is Viterbi's algorithm over a few lanes, each following one shift, and a state for literals.
A lane pays for every byte that it gets wrong, so a piece runs on through scattered changes for as
long as that is cheaper than ending it. Equal stretches are crossed in one step.
"""

from typing import NamedTuple

from dsync.align.index import (
    MOST_SEEDS,
    SHORT_SEED_BYTES,
    Reference,
    equal_bytes,
    nearest_seeds,
    seed_hash,
)
from dsync.base.arrays import I64, I64_2D, U8
from dsync.kernels.jit import inline, kernel
from dsync.kernels.primitives import leading_zeros
from dsync.wire.coder import widen

SHIFT, START, PARENT, END, COST, MISSES = range(6)
"""A lane's columns. END is how long it is wanted. A node has the first four, for one piece."""

_NEVER = 1 << 40
_RECALLED_PIECES = 4
_LEAP_BYTES = 16
_COMMON_COUNT = 24
# Far from any match, no lane stands a chance.
_IDLE_BYTES = 48


class ParsePrices(NamedTuple):
    """Estimates, in quarters of a bit."""

    literal: int
    repeat: int
    """A literal that continues a run."""
    common: int
    """A literal that ends a string which is common in the old file."""
    gap: int
    piece: int
    drift: int
    """For each bit in the distance from a recent shift."""
    far: int
    first_change: int
    near_change: int
    """Within a few bytes of another."""
    next_change: int
    """Right after another."""


class Trellis(NamedTuple):
    lanes: I64_2D
    """Kept from one segment to the next. Lane 0 is the one that the last segment ended in."""
    nodes: I64_2D
    """Ended pieces. Node 0 stands for all that came before the segment."""


@kernel
def parse(
    old: Reference,
    new: U8,
    start: int,
    end: int,
    matches: I64_2D,
    prices: ParsePrices,
    trellis: Trellis,
    pieces: I64_2D,
) -> int:
    """Fill `pieces` in bytes, the last one first, and return how many. Matches are sorted."""
    lanes, nodes = trellis
    _reset(trellis, start)
    # The two ways to be outside a piece: just at its end, or in a gap after it.
    ended, ended_node, gap, gap_node = 0, 0, 0, 0
    at, taken, wanted, leader = start, 0, start, 0
    while at < end:
        while taken < len(matches) and matches[taken, 0] <= at:
            if matches[taken, 1] > at:
                _admit(lanes, matches[taken, 2], matches[taken, 1], leader)
            wanted, taken = max(wanted, matches[taken, 1]), taken + 1
        leading = lanes[leader, COST] <= gap
        run = _run(old, new, at, end, lanes[leader, SHIFT]) if leading else 0
        coming = matches[taken, 0] if taken < len(matches) else end
        if run >= _LEAP_BYTES:
            step, gap = run, _NEVER
        elif not leading and wanted + _IDLE_BYTES < at < coming - _IDLE_BYTES:
            step = coming - _IDLE_BYTES - at
            gap += step * prices.literal
        else:
            step = 1
            if not run:
                _enter(old, new, at, prices, trellis, (ended, ended_node), (gap, gap_node))
            if ended + prices.gap < gap:
                gap, gap_node = ended + prices.gap, ended_node
            gap += _literal_price(old, new, at, prices)
        leader, closer = _advance(old, new, at, at + step, prices, lanes, gap)
        at, ended = at + step, _NEVER
        # The next segment may carry the piece on, so here it may end on a change.
        if at == end and lanes[leader, COST] < _NEVER:
            closer = leader
        if closer >= 0:
            ended, ended_node = lanes[closer, COST], ended_node + 1
            for column in range(END):
                nodes[ended_node, column] = lanes[closer, column]
            nodes[ended_node, END] = at
        if lanes[leader, COST] <= gap:
            lanes[leader, END], wanted = max(lanes[leader, END], at), max(wanted, at)
    # Ending in a gap means paying for another piece in the next segment.
    return _trace(trellis, ended_node if ended <= gap + prices.piece else gap_node, pieces)


@inline
def _reset(trellis: Trellis, start: int) -> None:
    lanes, nodes = trellis
    for lane in range(len(lanes)):
        lanes[lane, COST], lanes[lane, START], lanes[lane, PARENT] = _NEVER if lane else 0, start, 0
    nodes[0, SHIFT], nodes[0, PARENT] = lanes[0, SHIFT], 0


@inline
def _admit(lanes: I64, shift: int, end: int, leader: int) -> None:
    """Give a match a lane: its own if it has one, or else the one that has been idle longest."""
    chosen = 1 if leader == 0 else 0
    for lane in range(len(lanes)):
        if lanes[lane, SHIFT] == shift:
            lanes[lane, END] = max(lanes[lane, END], end)
            return
        if lane != leader and lanes[lane, END] < lanes[chosen, END]:
            chosen = lane
    lanes[chosen, SHIFT], lanes[chosen, END], lanes[chosen, COST] = shift, end, _NEVER


@inline
def _run(old: Reference, new: U8, at: int, end: int, shift: int) -> int:
    if not 0 <= at + shift < old.size_bytes:
        return 0
    return equal_bytes(old.data, at + shift, new, at, min(end, old.size_bytes - shift) - at)


@inline
def _literal_price(old: Reference, new: U8, at: int, prices: ParsePrices) -> int:
    """A byte that ends a common string is one that the literals' model will predict."""
    if at > 1 and new[at] == new[at - 1] == new[at - 2]:
        return prices.repeat
    hashed = seed_hash(new, max(at + 1 - SHORT_SEED_BYTES, 0), SHORT_SEED_BYTES)
    first, end = nearest_seeds(old.short, hashed, 0, MOST_SEEDS)
    return (
        prices.common if (end - first) * old.short.step_bytes >= _COMMON_COUNT else prices.literal
    )


@inline
def _enter(
    old: Reference,
    new: U8,
    at: int,
    prices: ParsePrices,
    trellis: Trellis,
    ended: tuple[int, int],
    gap: tuple[int, int],
) -> None:
    """Start a piece in each lane that matches here, if that beats how the lane got here."""
    lanes = trellis.lanes
    for lane in range(len(lanes)):
        source = at + lanes[lane, SHIFT]
        if 0 <= source < old.size_bytes and old.data[source] == new[at]:
            for cost, node in (gap, ended):
                if cost + prices.piece < lanes[lane, COST] and cost < _NEVER:
                    cost += prices.piece + _shift_price(trellis.nodes, node, source - at, prices)
                    if cost < lanes[lane, COST]:
                        lanes[lane, COST], lanes[lane, MISSES] = cost, 0
                        lanes[lane, START], lanes[lane, PARENT] = at, node


@inline
def _shift_price(nodes: I64, node: int, shift: int, prices: ParsePrices) -> int:
    price = prices.far
    for rank in range(_RECALLED_PIECES):
        drift_bits = 64 - leading_zeros(abs(shift - nodes[node, SHIFT]))
        price, node = min(price, prices.drift * (drift_bits + rank)), nodes[node, PARENT]
    return price


@inline
def _advance(
    old: Reference, new: U8, start: int, end: int, prices: ParsePrices, lanes: I64, gap: int
) -> tuple[int, int]:
    """Move the lanes on. Return the cheapest, and the cheapest that may end here or else -1."""
    leader, closer, best = 0, -1, gap
    for lane in range(len(lanes)):
        best = min(best, lanes[lane, COST])
    # Beyond this it is cheaper to enter a lane afresh.
    hopeless = min(best + 2 * (prices.piece + prices.gap) + prices.far, _NEVER)
    for lane in range(len(lanes)):
        shift, cost, misses, at = lanes[lane, SHIFT], lanes[lane, COST], lanes[lane, MISSES], start
        if start + shift < 0 or end + shift > old.size_bytes:
            cost = _NEVER
        while at < end and cost < hopeless:
            if old.data[at + shift] == new[at]:
                run = equal_bytes(old.data, at + shift, new, at, end - at) if end - at > 1 else 1
                misses, at = misses << min(run, 8) & 255, at + run
            else:
                cost += (
                    prices.next_change
                    if misses & 1
                    else prices.near_change
                    if misses
                    else prices.first_change
                )
                misses, at = (misses << 1 | 1) & 255, at + 1
        lanes[lane, COST], lanes[lane, MISSES] = cost if cost < hopeless else _NEVER, misses
        if lanes[lane, COST] < lanes[leader, COST]:
            leader = lane
        if cost < hopeless and not misses & 1 and (closer < 0 or cost < lanes[closer, COST]):
            closer = lane
    return leader, closer


@inline
def _trace(trellis: Trellis, node: int, pieces: I64) -> int:
    lanes, nodes = trellis
    count, lanes[0, SHIFT] = 0, nodes[node, SHIFT]
    while node:
        start = widen(nodes[node, START])
        pieces[count, 0], pieces[count, 1] = start, start + nodes[node, SHIFT]
        pieces[count, 2] = nodes[node, END] - start
        count, node = count + 1, nodes[node, PARENT]
    return count
