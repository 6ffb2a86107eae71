"""An LDPC erasure code over fingerprints: each value is XORed into four cells.

The decoder solves for the erased values and lets the spare checks judge the doubtful ones. When
they object, two searches name suspects, which are then erased as well:

1. Sums of cells that hold no erasure and still agree clear every value in them (Metzner and
   Kapturowski). This finds a few wrong values at any load.
2. Single cells that agree clear their members, in turn with peeling (verification-based
   decoding). This finds many wrong values at a light load.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsync.base.arrays import I32, I64, U8, U32_2D
from dsync.base.errors import Malformed
from dsync.codes import elimination
from dsync.codes.bits import mix
from dsync.codes.sparse import FEWEST_CELLS, MOST_CELLS, WEIGHT, cells_of, draw, list_cells
from dsync.kernels.jit import kernel

KNOWN = 0
ERASED = 1
DOUBTFUL = 2
"""A guess that is nearly always right."""

_BATCH = 1000


def cells_for(erasures: int) -> int:
    """Cells that solve for this many erasures at least 97 times in 100."""
    full_rank = erasures + erasures // 40 + isqrt(erasures) // 3 + 9
    # Peeling alone needs 1.3 cells an erasure, and each two cells fewer add an unknown to the
    # dense core. Its caps bind from some 26,000 erasures on.
    capped_core = erasures * 13 // 10 - min(7000, 400_000_000 // max(erasures, 1))
    return max(full_rank, capped_core)


def encode(values: I64, cells: int, seed: int) -> I64:
    if not FEWEST_CELLS <= cells <= MOST_CELLS:
        raise Malformed(f"a level has {cells} cells")
    parity, chosen = np.zeros(cells, np.int64), np.empty((WEIGHT, _BATCH), np.uint32)
    _add_values(parity, np.ascontiguousarray(values, np.int64), seed, chosen)
    return parity


def decode(parity: I64, values: I64, status: U8, seed: int) -> int:
    """Fill in the erased values and correct the doubtful ones, in place.

    Returns how many spare checks confirmed the solution, or 0 with `values` untouched. A wrong
    value slips past them if the erased ones can imitate its cells. With n spare checks that is
    once in 2**n at best, whatever the width of the values: the solution is not a proof.
    """
    cells = len(parity)
    if len(status) != len(values):
        raise Malformed("a level's values and their states differ in number")
    erased = np.flatnonzero(status == ERASED)
    # Every value lies in an even number of cells, so one cell says nothing that the rest do not.
    if len(erased) >= cells - 1 and cells >= FEWEST_CELLS:
        return 0
    guess = values.copy()
    guess[erased] = 0
    residue = encode(guess, cells, seed) ^ parity
    system = elimination.reduce(_table(erased, cells, seed), residue)
    if system is None:
        return 0
    unknown = erased
    if not system.consistent:
        found = _blame(system, erased, np.flatnonzero(status == DOUBTFUL), seed)
        if found is None:
            return 0
        unknown, system = found
    values[unknown] = guess[unknown] ^ system.solution()
    return cells - 1 - len(unknown)


def _blame(
    system: elimination.System, erased: I64, doubtful: I64, seed: int
) -> tuple[I64, elimination.System] | None:
    """The erasures with the wrong values added, and the consistent system that they make."""
    cells = len(system.residue)
    table = _table(doubtful, cells, seed)
    for search in (_outside_agreeing_sums, _outside_agreeing_cells):
        suspects = doubtful[search(system, table)]
        if 0 < len(suspects) < cells - 1 - len(erased):
            unknown = np.concatenate([erased, suspects])
            wider = elimination.reduce(_table(unknown, cells, seed), system.residue)
            if wider is not None and wider.consistent:
                return unknown, wider
    return None


def _table(items: I64, cells: int, seed: int) -> I32:
    table = np.empty((len(items), WEIGHT), np.int32)
    list_cells(table, items, cells, seed)
    return table


def _outside_agreeing_sums(system: elimination.System, doubtful: I32) -> I64:
    """A value that no erasure-free sum holds cannot be what they object to, so it is left out."""
    unclear = np.flatnonzero(~_in_any(system.free_sums(agreeing=True), doubtful))
    return unclear[_in_any(system.free_sums(agreeing=False), doubtful[unclear])]


def _in_any(sums: I64, table: I32) -> NDArray[np.bool_]:
    held: I64 = sums[table[:, 0]]
    for place in range(1, WEIGHT):
        held ^= sums[table[:, place]]
    return held.astype(np.bool_)


class _Verifier(NamedTuple):
    residue: I64
    erased: I64
    """How many of each cell's members are still erased."""
    state: U8
    stack: I32


def _outside_agreeing_cells(system: elimination.System, doubtful: I32) -> I64:
    erasures, cells = len(system.table), len(system.residue)
    table = np.concatenate([system.table, doubtful])
    state = np.full(len(table), DOUBTFUL, np.uint8)
    state[:erasures] = ERASED
    erased = np.bincount(system.table.ravel(), minlength=cells)
    work = _Verifier(system.residue.copy(), erased, state, np.empty(cells + table.size, np.int32))
    _verify(elimination.link(table, cells), work)
    return np.flatnonzero(state[erasures:] != KNOWN)


_SOLVED = 3
"""Found by peeling, and not equal to its guess."""


@kernel
def _add_values(parity: I64, values: I64, seed: int, chosen: U32_2D) -> None:
    """Cells are chosen a batch at a time, in a loop of their own that can use vectors."""
    key = mix(seed)
    for start in range(0, len(values), _BATCH):
        batch = values[start : start + _BATCH]
        for at in range(len(batch)):
            own = cells_of(draw(key, start + at), len(parity))
            chosen[0, at], chosen[1, at], chosen[2, at], chosen[3, at] = own
        for at in range(len(batch)):
            value = batch[at]
            for place in range(WEIGHT):
                parity[chosen[place, at]] ^= value


@kernel
def _verify(graph: elimination.Graph, work: _Verifier) -> None:
    """Mark as KNOWN every value that a cell shows to be right."""
    top = len(work.residue)
    for cell in range(top):
        work.stack[cell] = cell
    while top:
        top -= 1
        cell = work.stack[top]
        error, left = work.residue[cell], graph.degree[cell]
        if left == 0 or (left > 1 and (error != 0 or work.erased[cell] > 0)):
            continue
        edge = graph.first_edge[cell]
        while edge >= 0:
            item = edge // WEIGHT
            state = work.state[item]
            if (state == ERASED) | (state == DOUBTFUL):
                work.state[item] = _SOLVED if error else KNOWN
                for place in range(WEIGHT):
                    other = graph.table[item, place]
                    work.residue[other] ^= error
                    work.erased[other] -= state == ERASED
                    graph.degree[other] -= 1
                    work.stack[top] = other
                    top += 1
            edge = graph.next_edge[edge]
