"""An LDPC erasure code over rows of 32-bit words, modulo the first prime above 2**32.

Each row is added, times a seeded coefficient, to eight cells as wide as itself. Over so large a
field, any rows that can be given a cell each are solved for. A binary code would need some 24
spare cells for the same certainty.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, I64_2D, U32, U32_2D
from dsync.codes.bits import mix
from dsync.codes.locator import PRIME as HASH_PRIME
from dsync.codes.sparse import draw
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import shift_right

PRIME = (1 << 32) + 15
WEIGHT = 8
# A product has 48 bits, so this many can be added before a reduction.
_BATCH_ROWS = 1 << 14
# Narrower rows do not fill the processor's vectors. Up to this many cells, it is faster to turn a
# tile of them on its side and add every row to every cell, zero coefficients and all.
_NARROW_WORDS = 24
_MOST_DENSE_CELLS = 24
_TILE_ROWS = 256


class Code(NamedTuple):
    key: int
    bounds: I64
    """A row has one cell between each two neighbours of these."""
    multipliers: I64
    """What each word of a row counts for in its hash."""


class _Tile(NamedTuple):
    """Each array has a column for each row of the table."""

    words: U32_2D
    coefficients: U32
    totals: I64


def cells_for(rows: int) -> int:
    """Cells that fail to solve for this many rows less than once in 10**8."""
    return rows if rows <= WEIGHT else rows + 3 + (rows + 16) // 80


def make_code(cells: int, row_words: int, seed: int, salt: int) -> Code:
    weight = min(cells, WEIGHT)
    multipliers = np.empty(row_words, np.int64)
    key = _derive(multipliers, seed, salt)
    return Code(key, np.arange(weight + 1) * cells // weight, multipliers)


def encode(code: Code, *tables: U32) -> tuple[I64, U32]:
    """The cells, and each row's hash, for tables of rows that follow one another."""
    cells = np.zeros((code.bounds[-1], len(code.multipliers)), np.int64)
    hashes = np.empty(sum(map(len, tables)), np.uint32)
    tile, first_row = _tile_for(*cells.shape), 0
    for table in tables:
        for start in range(0, len(table), _BATCH_ROWS):
            batch = table[start : start + _BATCH_ROWS]
            if tile:
                _add_narrow_rows(code, cells, hashes[first_row:], batch, first_row, tile)
            else:
                _add_rows(code, cells, hashes[first_row:], batch, first_row)
            cells %= PRIME
            first_row += len(batch)
    return cells, hashes


def solve(code: Code, residue: I64, rows: I64) -> I64 | None:
    """What these rows must add to make the residue. None if nothing does, or more than one thing.

    Gauss-Jordan elimination, which reduces an entry only when it is needed.
    """
    count = len(rows)
    matrix = np.concatenate([np.zeros((len(residue), count), np.int64), residue], axis=1)
    _place_coefficients(code, matrix, rows)
    for column in range(count):
        factors = matrix[:, column] % PRIME
        candidates = np.flatnonzero(factors[column:])
        if not len(candidates):
            return None
        found = column + int(candidates[0])
        pivot = _times(matrix[found, column:] % PRIME, pow(int(factors[found]), -1, PRIME))
        matrix[found], factors[found] = matrix[column], factors[column]
        matrix[column, column:], factors[column] = pivot, 0
        _subtract_multiples(matrix, factors, pivot, (pivot << 16) % PRIME)
    words = matrix[:, count:] % PRIME
    return None if words[count:].any() else words[:count]


def _tile_for(cells: int, row_words: int) -> _Tile | None:
    if row_words >= _NARROW_WORDS or cells > _MOST_DENSE_CELLS:
        return None
    words = np.empty((row_words, _TILE_ROWS), np.uint32)
    return _Tile(words, np.empty(_TILE_ROWS, np.uint32), np.empty(_TILE_ROWS, np.int64))


def _times(values: I64, factor: int) -> I64:
    product: I64 = (values << 16) % PRIME * (factor >> 16) + values * (factor & 0xFFFF)
    return product % PRIME


@kernel
def _derive(multipliers: I64, seed: int, salt: int) -> int:
    key = draw(mix(seed), salt)
    for word in range(len(multipliers)):
        multipliers[word] = draw(~key, word)
    return key


@routine
def _edge(key: int, row: int, place: int, first: int, end: int) -> tuple[int, int]:
    """A row's cell among those from `first` to `end`, and its coefficient there."""
    word = draw(key, row * WEIGHT + place)
    return first + (shift_right(word, 32) * (end - first) >> 32), (word & 0xFFFF) + 1


@routine
def _hash(total: int) -> int:
    return shift_right(mix(total), 1) % HASH_PRIME


@kernel
def _add_rows(code: Code, cells: I64_2D, hashes: U32, table: U32_2D, first_row: int) -> None:
    for row in range(len(table)):
        total = 0
        for at in range(table.shape[1]):
            total += table[row, at] * code.multipliers[at]
        hashes[row] = _hash(total)
        for place in range(len(code.bounds) - 1):
            first, end = code.bounds[place], code.bounds[place + 1]
            cell, coefficient = _edge(code.key, first_row + row, place, first, end)
            for at in range(table.shape[1]):
                cells[cell, at] += table[row, at] * coefficient


@kernel
def _add_narrow_rows(
    code: Code, cells: I64_2D, hashes: U32, table: U32_2D, first_row: int, tile: _Tile
) -> None:
    """The same as `_add_rows`, with every inner loop running across the rows of a tile."""
    for start in range(0, len(table), _TILE_ROWS):
        rows = table[start : start + _TILE_ROWS]
        _turn_and_hash(tile, rows, code.multipliers, hashes[start:])
        for place in range(len(code.bounds) - 1):
            first, end = code.bounds[place], code.bounds[place + 1]
            for cell in range(first, end):
                for row in range(len(rows)):
                    own, coefficient = _edge(code.key, first_row + start + row, place, first, end)
                    tile.coefficients[row] = coefficient * (own == cell)
                for at in range(len(tile.words)):
                    total = 0
                    for row in range(len(rows)):
                        total += np.int64(tile.words[at, row]) * tile.coefficients[row]
                    cells[cell, at] += total


@routine
def _turn_and_hash(tile: _Tile, rows: U32, multipliers: I64, hashes: U32) -> None:
    for row in range(len(rows)):
        tile.totals[row] = 0
    for at in range(len(tile.words)):
        multiplier = multipliers[at]
        for row in range(len(rows)):
            tile.words[at, row] = rows[row, at]
        for row in range(len(rows)):
            tile.totals[row] += tile.words[at, row] * multiplier
    for row in range(len(rows)):
        hashes[row] = _hash(tile.totals[row])


@kernel
def _place_coefficients(code: Code, matrix: I64_2D, rows: I64) -> None:
    for column in range(len(rows)):
        for place in range(len(code.bounds) - 1):
            first, end = code.bounds[place], code.bounds[place + 1]
            cell, coefficient = _edge(code.key, rows[column], place, first, end)
            matrix[cell, column] = coefficient


@kernel
def _subtract_multiples(matrix: I64_2D, factors: I64, pivot: I64, shifted: I64) -> None:
    """Each call moves an entry by under 2**50, so 8,000 of them cannot overflow it."""
    for row in range(len(matrix)):
        if factors[row]:
            low, high = factors[row] & 0xFFFF, factors[row] >> 16
            rest = matrix[row, matrix.shape[1] - len(pivot) :]
            for at in range(len(rest)):
                rest[at] -= low * pivot[at] + high * shifted[at]
