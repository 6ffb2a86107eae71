"""Recovery of a block with one edit, from its fingerprint alone, in time linear in its length.

The block's fingerprint plus that of a copy is the fingerprint of their difference. Dividing it by
x, symbol by symbol from the end, leaves a lone symbol exactly where an edit explains it. The
fingerprint thus does the work of a VT syndrome and of the hash that confirms it.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, U8
from dsync.codes.bits import read_bits
from dsync.codes.fingerprint import Field, fingerprint, reduce
from dsync.kernels.jit import kernel, routine


class Solver(NamedTuple):
    field: Field
    block_bits: int
    symbol_bits: int
    lowered: I64
    """Each symbol divided by x**symbol_bits."""


def solver(field: Field, block_bits: int, symbol_bits: int) -> Solver:
    return Solver(field, block_bits, symbol_bits, field.shifted_bytes(-symbol_bits))


@routine
def candidates(solver: Solver, surplus: int) -> int:
    """How many blocks one edit can make of a copy, each a chance of a false match."""
    places = solver.block_bits // solver.symbol_bits
    return places if surplus > 0 else places << solver.symbol_bits


@routine
def solve(solver: Solver, buffer: U8, at: int, surplus: int, value: int) -> tuple[int, int]:
    """Where in the block the edit is, in bits, and the block's symbol there. -1 unless unique.

    The copy starts at `at` and is `surplus` symbols longer than the block: -1, 0 or 1.
    """
    size, step = solver.block_bits, solver.symbol_bits
    mask, lowered = (1 << step) - 1, solver.lowered
    have = fingerprint(solver.field, buffer, at, size - step if surplus < 0 else size)
    error = value ^ (reduce(solver.field, have << step) if surplus < 0 else have)
    found, symbol, previous = -1, 0, -1
    for place in range(size - step, -1, -step):
        pair = read_bits(buffer, at + place, 2 * step)
        here = pair >> step
        if surplus > 0:
            error ^= here ^ pair & mask
        elif surplus < 0 and place < size - step:
            error ^= lowered[np.uint64(here)] ^ here
        if error <= (0 if surplus > 0 else mask):
            # Along a run of equal symbols every place gives the same block.
            if found >= 0 and previous != place + step:
                return -1, 0
            found, symbol, previous = place, error ^ (here if surplus == 0 else 0), place
        error = error >> step ^ lowered[np.uint64(error & mask)]
    return found, symbol


@kernel
def _solve_into(solver: Solver, buffer: U8, at: int, surplus: int, value: int, out: I64) -> None:
    out[0], out[1] = solve(solver, buffer, at, surplus, value)


def solution(solver: Solver, buffer: U8, at: int, surplus: int, value: int) -> tuple[int, int]:
    """`solve`, for Python to call."""
    out = np.empty(2, np.int64)
    _solve_into(solver, buffer, at, surplus, value, out)
    return int(out[0]), int(out[1])
