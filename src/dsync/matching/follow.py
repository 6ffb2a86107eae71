"""Recovery: open blocks are tried where their neighbours put them, whole or with one edit."""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, I64_2D, U8, rows
from dsync.codes import single_edit
from dsync.codes.fingerprint import fingerprint
from dsync.codes.single_edit import Solver, candidates, solve
from dsync.kernels.jit import kernel, routine
from dsync.matching.doubt import Doubt, comparisons
from dsync.matching.scan import Blocks

# A trial may pass by chance once in 2**_SAFETY_BITS at most.
_SAFETY_BITS = 8
# Trials cost time and risk, so they stop where the edits are not single. Each failed block spends
# one trial, a success earns some, and a few come free so that another region gets its chance.
_TRIAL = 64
_FIRST_TRIALS = 12
_FIRST_HASTY_TRIALS = 4
_EDITS_A_TRIAL = 8
_MOST_TRIALS_EARNED = 16
# Between neighbours whose shifts differ by more, a block is too unlikely to be where either says.
_CLOSE_SYMBOLS = 3
_HIDDEN_TRIALS = 2
_NOWHERE = -1
_LEFT, _RIGHT = 1, 2


class Followed(NamedTuple):
    matches: I64
    """Rows of (described, found, length). A recovered block gives one on each side of its edit."""
    symbols: I64
    """Rows of (described, value, change) for symbols that the searched stream lacks.

    The change is the XOR with the symbol that it has instead, or 0 if it has none.
    """
    recovered: int
    doubt: Doubt


class _Sweep(NamedTuple):
    left: I64
    """For each block, found less described at the nearest known place before it."""
    right: I64
    pinned: U8
    """Whether such a place touches the block on its _LEFT and on its _RIGHT."""
    credit: I64
    """What is left for trials, which both sweeps share."""
    outcome: I64_2D
    """Rows of (where it starts, the copy's surplus in bits, the edit's offset, its symbol)."""


def shifts(ties: I64, starts: I64, block_bits: int | I64) -> tuple[I64, I64, U8]:
    """The shifts that the ties on either side give each block. There must be a tie."""
    ends = ties[:, 0] + ties[:, 2]
    shift = ties[:, 1] - ties[:, 0]
    by_end, by_start = np.argsort(ends, kind="stable"), np.argsort(ties[:, 0], kind="stable")
    before = by_end[np.maximum(np.searchsorted(ends[by_end], starts, "right") - 1, 0)]
    after = np.searchsorted(ties[by_start, 0], starts + block_bits)
    after = by_start[np.minimum(after, len(ties) - 1)]
    pinned = _LEFT * (ends[before] == starts) + _RIGHT * (ties[after, 0] == starts + block_bits)
    return shift[before], shift[after], pinned.astype(np.uint8)


def symbols_at(stream: U8, places: I64, symbol_bits: int) -> I64:
    pairs: I64 = stream[places >> 3].astype(np.int64) << 8 | stream[(places >> 3) + 1]
    return pairs >> (16 - symbol_bits - (places & 7)) & (1 << symbol_bits) - 1


def can_recover(width: int, block_bits: int, symbol_bits: int) -> bool:
    """Whether fingerprints are wide enough for every kind of single edit."""
    return block_bits // symbol_bits << symbol_bits + _SAFETY_BITS <= 1 << width


def follow(
    blocks: Blocks,
    stream: U8,
    size_bits: int,
    ties: I64,
    symbol_bits: int,
    *,
    edits: bool,
    earned: int = 0,
    hasty: bool = False,
) -> Followed:
    """`size_bits` is how far into the stream a block may reach.

    `earned` counts the edits recovered at earlier levels. They see the trials over a bad start.
    """
    size, width = blocks.block_bits, blocks.field.width
    outcome = np.full((len(blocks.starts), 4), _NOWHERE, np.int64)
    first_trials = _FIRST_HASTY_TRIALS if hasty else _FIRST_TRIALS
    credit = np.array([(first_trials + earned // _EDITS_A_TRIAL) * _TRIAL])
    sweep = _Sweep(*shifts(ties, blocks.starts, size), credit, outcome)
    solver = single_edit.solver(blocks.field, size, symbol_bits)
    spare_bits = width - _SAFETY_BITS - (size // symbol_bits << symbol_bits).bit_length()
    reward = _TRIAL * min(2 ** max(spare_bits + 1, 0), _MOST_TRIALS_EARNED) if edits else 0
    tried = _sweep_both_ways(blocks, solver, stream, size_bits, sweep, reward)

    found = outcome[:, 0] != _NOWHERE
    start, (at, surplus, offset, symbol) = blocks.starts[found], outcome[found].T
    lacks = (offset < size) & (surplus <= 0)
    resume = offset + symbol_bits * lacks
    after = rows(start + resume, at + resume + surplus, size - resume)
    matches = np.concatenate([rows(start, at, offset), after])
    instead = symbols_at(stream, (at + offset) * lacks, symbol_bits)
    symbols = rows(start + offset, symbol, (symbol ^ instead) * (surplus == 0))[lacks]
    recovered = int(np.count_nonzero(offset < size))
    if recovered:
        # Only a failed trial shows that a block had more than one edit; a false match hides it.
        tried += _HIDDEN_TRIALS * (size // symbol_bits << symbol_bits)
    return Followed(matches[matches[:, 2] > 0], symbols, recovered, comparisons(tried, width, size))


@kernel
def _sweep_both_ways(
    blocks: Blocks, solver: Solver, stream: U8, size_bits: int, sweep: _Sweep, reward: int
) -> int:
    tried = 0
    for way in range(1, -2, -2):
        tried += _sweep(blocks, solver, stream, size_bits, sweep, way, reward)
    return tried


@routine
def _recover(
    solver: Solver, stream: U8, size_bits: int, at: int, surplus: int, value: int, outcome: I64
) -> int:
    """Try one kind of edit. Returns the comparisons that failed."""
    count, surplus_bits = candidates(solver, surplus), surplus * solver.symbol_bits
    inside = at >= 0 and at + solver.block_bits + surplus_bits <= size_bits
    if not inside or count << _SAFETY_BITS > 1 << solver.field.width:
        return 0
    offset, symbol = solve(solver, stream, at, surplus, value)
    if offset < 0:
        return count
    outcome[0], outcome[1], outcome[2], outcome[3] = at, surplus_bits, offset, symbol
    return 0


@routine
def _sweep(
    blocks: Blocks, solver: Solver, stream: U8, size_bits: int, sweep: _Sweep, way: int, reward: int
) -> int:
    """Carry each tie's shift through the open blocks after it, or before it if `way` is -1.

    The sweep forwards leaves what it learns in `left` and `pinned`, for the sweep back.
    """
    size, step, count = blocks.block_bits, solver.symbol_bits, len(blocks.starts)
    near, far = (sweep.left, sweep.right) if way > 0 else (sweep.right, sweep.left)
    near_side, far_side = (_LEFT, _RIGHT) if way > 0 else (_RIGHT, _LEFT)
    credit, tried, tie, shift, touching = sweep.credit[0], 0, 0, 0, False
    for turn in range(count):
        row = turn if way > 0 else count - 1 - turn
        start, value, outcome = blocks.starts[row], blocks.values[row], sweep.outcome[row]
        pinned = sweep.pinned[row]
        apart = turn == 0 or abs(start - blocks.starts[row - way]) != size
        if apart or pinned & near_side or near[row] != tie:
            tie = shift = near[row]
            touching = pinned & near_side != 0
        near[row], sweep.pinned[row] = shift, pinned | near_side * touching
        at, excess = start + shift, (far[row] - shift) * way
        tried_here = way < 0 and excess == 0
        if outcome[0] == _NOWHERE and not tried_here and 0 <= at <= size_bits - size:
            if fingerprint(blocks.field, stream, at, size) == value:
                outcome[0], outcome[1], outcome[2] = at, 0, size
            else:
                tried += 1
        hopeful = touching or (abs(excess) <= _CLOSE_SYMBOLS * step and not tried_here)
        exhausted = outcome[0] != _NOWHERE or (way < 0 and pinned & far_side != 0)
        credit += 1
        if reward and hopeful and not exhausted and credit >= _TRIAL:
            # Between two known neighbours, only the edit that the length difference allows.
            exact, before = touching and pinned & far_side != 0, tried
            for surplus in range(1, -2, -1):
                if outcome[0] == _NOWHERE and (surplus * step == excess or not exact):
                    copy_at = at if way > 0 else at - surplus * step
                    tried += _recover(solver, stream, size_bits, copy_at, surplus, value, outcome)
            credit += reward if outcome[0] != _NOWHERE else -_TRIAL * (tried > before)
        touching = outcome[0] != _NOWHERE
        if touching:
            shift = outcome[0] - start + (outcome[1] if way > 0 else 0)
    sweep.credit[0] = credit
    return tried
