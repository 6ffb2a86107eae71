"""Sparse equations over GF(2), solved by peeling, inactivation and Gaussian elimination.

An unknown is a word, and a cell's equation says that its unknowns XOR to its residue. Peeling
solves a cell that has one unknown left. Where it stalls, one unknown is set aside (inactivated)
and it goes on. Those set aside form a small dense core, which the cells left over determine.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I32, I32_2D, I64, I64_2D
from dsync.base.frozen import Frozen
from dsync.codes.bits import mix
from dsync.codes.sparse import WEIGHT
from dsync.kernels.jit import kernel

# Together these hold one elimination to 16 MiB and a few tenths of a second.
MOST_CORE = 4096
MOST_DENSE_BITS = 1 << 26
_INACTIVE = -1
_OPEN = -2


class Graph(NamedTuple):
    """Each unknown's cells, and each cell's unknowns as a linked list of places in `table`."""

    table: I32_2D
    degree: I64
    first_edge: I32
    next_edge: I32


class Order(NamedTuple):
    table: I32_2D
    steps: I32
    """The unknowns, in the order of their solving."""
    source: I32
    """The cell that gives each unknown, or _INACTIVE."""


class System(Frozen):
    """Equations of full rank, reduced."""

    order: Order
    residue: I64
    core: I64
    rows: I64
    """The cell behind each row of `dense`."""
    dense: I64
    """An LU factorisation in place: a bit for each core unknown, and then the residue's word."""
    pivots: I64
    """The column of each row that has a pivot."""

    @property
    def table(self) -> I32:
        return self.order.table

    @property
    def consistent(self) -> bool:
        return len(self.pivots) == len(self.core)

    def solution(self) -> I64:
        core = self.dense[: len(self.core), -1].copy()
        _substitute_back(self.dense, core)
        words = np.zeros(len(self.table), np.int64)
        words[self.core] = core
        _propagate(self.order, self.residue.copy(), words)
        return words

    def free_sums(self, *, agreeing: bool) -> I64:
        """64 random sets of cells in which the unknowns cancel, a bit for each.

        In those that agree, the residue cancels too.
        """
        members = np.zeros(len(self.residue), np.int64)
        pivots = self.pivots if agreeing else self.pivots[: len(self.core)]
        _cancel(self.order, self.dense, self.rows, pivots, members)
        return members


def link(table: I32, cells: int) -> Graph:
    first_edge = np.full(cells, -1, np.int32)
    graph = Graph(table, np.zeros(cells, np.int64), first_edge, np.empty(table.size, np.int32))
    _link(graph)
    return graph


def reduce(table: I32, residue: I64) -> System | None:
    """None if the cells do not determine the unknowns, or only by too much work."""
    count, cells = len(table), len(residue)
    order = Order(table, np.empty(count, np.int32), np.full(count, _OPEN, np.int32))
    if not _peel(link(table, cells), order, np.empty((2, cells + 1), np.int32)):
        return None
    core = np.flatnonzero(order.source == _INACTIVE)
    unused = np.ones(cells, np.bool_)
    unused[order.source[order.source >= 0]] = False
    rows = np.flatnonzero(unused)
    if len(rows) * len(core) > MOST_DENSE_BITS:
        return None
    dense = np.empty((len(rows), (len(core) + 63) // 64 + 1), np.int64)
    for word in range(dense.shape[1]):
        batch = core[64 * word : 64 * word + 64]
        sums = np.zeros(cells, np.int64) if len(batch) else residue.copy()
        words = np.zeros(count, np.int64)
        words[batch] = 1 << np.arange(len(batch))
        _propagate(order, sums, words)
        dense[:, word] = sums[rows]
    pivots = np.empty(len(core) + 64, np.int64)
    rank = _factor(dense, rows, pivots, len(core))
    return None if rank < 0 else System(order, residue, core, rows, dense, pivots[:rank])


@kernel
def _link(graph: Graph) -> None:
    for edge in range(len(graph.next_edge)):
        cell = graph.table[edge // WEIGHT, edge % WEIGHT]
        graph.next_edge[edge] = graph.first_edge[cell]
        graph.first_edge[cell] = edge
        graph.degree[cell] += 1


@kernel
def _peel(graph: Graph, order: Order, stacks: I32_2D) -> int:
    """Fill in the order. The stacks hold cells that came down to one unknown, and to two."""
    singles = pairs = inactive = untried = 0
    for cell in range(len(graph.degree)):
        stacks[0, singles] = stacks[1, pairs] = cell
        singles += graph.degree[cell] == 1
        pairs += graph.degree[cell] == 2
    step = 0
    while step < len(order.steps):
        source = _INACTIVE
        if singles or pairs:
            if singles:
                singles -= 1
                source = cell = stacks[0, singles]
            else:
                pairs -= 1
                cell = stacks[1, pairs]
            if graph.degree[cell] == 0:
                continue
            edge = graph.first_edge[cell]
            while order.source[edge // WEIGHT] != _OPEN:
                edge = graph.next_edge[edge]
            item = edge // WEIGHT
        else:
            while order.source[untried] != _OPEN:
                untried += 1
            item = untried
        inactive += source == _INACTIVE
        if inactive > MOST_CORE:
            return 0
        order.steps[step], order.source[item] = item, source
        step += 1
        for place in range(WEIGHT):
            cell = graph.table[item, place]
            graph.degree[cell] -= 1
            stacks[0, singles] = stacks[1, pairs] = cell
            singles += graph.degree[cell] == 1
            pairs += graph.degree[cell] == 2
    return 1


@kernel
def _propagate(order: Order, sums: I64, words: I64) -> None:
    """Given the core's words, find the others, and take all of them out of the cells' sums."""
    for step in range(len(order.steps)):
        item = order.steps[step]
        if order.source[item] >= 0:
            words[item] = sums[order.source[item]]
        for place in range(WEIGHT):
            sums[order.table[item, place]] ^= words[item]


@kernel
def _factor(dense: I64_2D, rows: I64, pivots: I64, core: int) -> int:
    """Eliminate the core's columns and then the residue's. The rank, or -1 if the core lacks it.

    A bit below a pivot is left standing, as the record that the pivot's row was added there.
    """
    height, width = dense.shape
    rank = 0
    for index in range(core + 64):
        column = index if index < core else 64 * (width - 1) + index - core
        word, bit = column >> 6, 1 << (column & 63)
        found = rank
        while found < height and not dense[found, word] & bit:
            found += 1
        if found == height:
            if index < core:
                return -1
            continue
        rows[rank], rows[found] = rows[found], rows[rank]
        for at in range(width):
            dense[rank, at], dense[found, at] = dense[found, at], dense[rank, at]
        head, tail = dense[rank, word] & -(bit << 1), dense[rank, word + 1 :]
        for row in range(found + 1, height):
            if dense[row, word] & bit:
                dense[row, word] ^= head
                rest = dense[row, word + 1 :]
                for at in range(len(rest)):
                    rest[at] ^= tail[at]
        pivots[rank] = column
        rank += 1
    return rank


@kernel
def _substitute_back(dense: I64_2D, core: I64) -> None:
    for row in range(len(core) - 1, -1, -1):
        word = core[row]
        for column in range(row + 1, len(core)):
            word ^= core[column] & -(dense[row, column >> 6] >> (column & 63) & 1)
        core[row] = word


@kernel
def _cancel(order: Order, dense: I64_2D, rows: I64, pivots: I64, members: I64) -> None:
    """Draw from the rows that came out as zero, and undo elimination and peeling to find cells."""
    for row in range(len(pivots), len(rows)):
        members[rows[row]] = mix(row + 1)
    for rank in range(len(pivots) - 1, -1, -1):
        column, sets = pivots[rank], 0
        for row in range(rank + 1, len(rows)):
            sets ^= members[rows[row]] & -(dense[row, column >> 6] >> (column & 63) & 1)
        members[rows[rank]] = sets
    for step in range(len(order.steps) - 1, -1, -1):
        item, sets = order.steps[step], 0
        if order.source[item] >= 0:
            for place in range(WEIGHT):
                sets ^= members[order.table[item, place]]
            members[order.source[item]] = sets
