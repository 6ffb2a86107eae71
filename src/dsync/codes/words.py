"""Parity over words: finds and corrects overwritten words at unknown places, with no descent.

Each word of four bytes is added to three cells, once as it is and once times a tag of its index, in
the field of 2**32 elements. The two sides' cells differ only by the changed words. A cell with
just one gives its change and, by a division, its tag. Peeling does the rest.

A sketch counts the changed words beforehand, so that the parity can be sized for them.
"""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, U32, Ranges, rows
from dsync.codes.bits import GOLDEN, mix
from dsync.codes.fingerprint import Field, field, times
from dsync.codes.sparse import draw
from dsync.kernels.jit import inline, kernel, routine
from dsync.kernels.primitives import shift_right

WORD_BYTES = 4

BANDS = 3
"""The cells lie in this many bands of equal size, and a word is in one cell of each."""

# Peeling needs this many cells a word, and small codes some standard deviations more.
_CELLS_A_WORD = 1.222
_SPARE_CELLS_A_ROOT = 0.8
_SPARE_CELLS = 6
# A counter has 8 bits. If their mean square is over this, too many have wrapped around.
_MOST_MEAN_SQUARE = 40**2
_CELL = np.dtype("<i8")
_LOW = (1 << 32) - 1
_BAND_BITS = 21


class Stretches(NamedTuple):
    """The words that a code or a sketch covers."""

    words: U32
    """A window, with zeros in the bytes that are not covered."""
    ranges: Ranges
    """In words."""


class _Code(NamedTuple):
    field: Field
    key: int
    factor: int
    """Odd. It scatters the tags: if they were the indexes, equal changes would pass for one."""
    inverse: int
    band: int


def stretches(image: U8, ranges: Ranges) -> Stretches:
    """Of a padded buffer that has zeros outside these ranges of bits."""
    words = image[: len(image) & -WORD_BYTES].view("<u4")
    return Stretches(words, spans.union((ranges + np.array([0, 31])) >> 5))


def cells_for(words: float, deviations: float) -> int:
    cells = _CELLS_A_WORD * words + deviations * (_SPARE_CELLS_A_ROOT * sqrt(words) + _SPARE_CELLS)
    return BANDS * ceil(cells / BANDS)


def encode(covered: Stretches, cells: int, seed: int) -> bytes:
    sums = np.zeros(cells, np.int64)
    _add_words(_code(cells, seed), sums, covered)
    return sums.astype(_CELL).tobytes()


def correct(covered: Stretches, parity: bytes, seed: int) -> Ranges:
    """Turn the words into those that the parity was made of, as far as it can.

    Returns the ranges, in bits, of the words that may still be wrong.
    """
    cells = len(parity) // _CELL.itemsize
    code, sums = _code(cells, seed), np.frombuffer(parity, _CELL).astype(np.int64)
    _add_words(code, sums, covered)
    _peel(code, sums, covered, np.empty((BANDS + 1) * cells, np.int64), np.full(cells, -1))
    if not sums.any():
        return covered.ranges[:0]
    unsure = np.zeros(len(covered.words) + 1, np.bool_)
    _mark_unsure(code, sums, covered.ranges, unsure.view(np.uint8))
    edges = np.flatnonzero(np.diff(unsure, prepend=False))
    # Cells that are left over with no word to explain them show a false step. Then nothing is sure.
    return 32 * (rows(edges[::2], edges[1::2]) if len(edges) else covered.ranges)


def sketch(covered: Stretches, counters: int, seed: int) -> bytes:
    sums = np.zeros(counters, np.int64)
    _count_words(sums, covered, mix(seed ^ 1))
    return sums.astype(np.uint8).tobytes()


def most_changed(covered: Stretches, theirs: bytes, seed: int, deviations: float) -> float:
    """How many words differ from those of a sketch, at most. Infinity if they are too many."""
    ours = np.frombuffer(sketch(covered, len(theirs), seed), np.int8)
    squares = float(np.square((ours - np.frombuffer(theirs, np.int8)).astype(np.int64)).sum())
    if squares > _MOST_MEAN_SQUARE * len(ours):
        return float("inf")
    # A changed word moves two counters by one. The tail of chi-square is Wilson and Hilferty's.
    spread = 2 / (9 * len(ours))
    return squares / 2 / (1 - spread - deviations * sqrt(spread)) ** 3


def _code(cells: int, seed: int) -> _Code:
    key = mix(seed)
    factor = key & _LOW | 1
    return _Code(field(32, seed), key, factor, pow(factor, -1, 1 << 32), cells // BANDS)


@inline
def _cell(code: _Code, drawn: int, band: int) -> int:
    share = shift_right(drawn, _BAND_BITS * band) & (1 << _BAND_BITS) - 1
    return band * code.band + (share * code.band >> _BAND_BITS)


@inline
def _add(code: _Code, sums: I64, index: int, word: int) -> None:
    tag = (index + 1) * code.factor & _LOW
    both, drawn = word | times(code.field, word, tag ^ tag >> 16) << 32, draw(code.key, index)
    for band in range(BANDS):
        sums[_cell(code, drawn, band)] ^= both


@kernel
def _add_words(code: _Code, sums: I64, covered: Stretches) -> None:
    for row in range(len(covered.ranges)):
        for index in range(covered.ranges[row, 0], covered.ranges[row, 1]):
            _add(code, sums, index, int(covered.words[index]) & _LOW)


@routine
def _lone_index(code: _Code, both: int) -> int:
    """The index of the word that a cell would hold if it held only one."""
    power, tag = both & _LOW, shift_right(both, 32)
    # The change to the power 2**32 - 2 is its inverse.
    for _ in range(31):
        power = times(code.field, power, power)
        tag = times(code.field, tag, power)
    return ((tag ^ tag >> 16) * code.inverse & _LOW) - 1


@routine
def _is_covered(ranges: Ranges, index: int) -> bool:
    low, high = 0, len(ranges)
    while low < high:
        middle = low + high >> 1
        if ranges[middle, 1] > index:
            high = middle
        else:
            low = middle + 1
    return bool(low < len(ranges) and ranges[low, 0] <= index)


@kernel
def _peel(code: _Code, sums: I64, covered: Stretches, stack: I64, taken: I64) -> None:
    """Each step empties a cell, so there are no more true steps than cells.

    Several equal changes can pass for one. `taken` keeps a cell from repeating that false step
    once it has been undone.
    """
    top = steps = len(sums)
    for cell in range(top):
        stack[cell] = cell
    while top and steps:
        top -= 1
        cell = stack[top]
        change = sums[cell] & _LOW
        index = _lone_index(code, sums[cell]) if change else -1
        drawn = draw(code.key, index)
        if index == taken[cell]:
            continue
        if _cell(code, drawn, cell // code.band) == cell and _is_covered(covered.ranges, index):
            covered.words[index] ^= change
            _add(code, sums, index, change)
            taken[cell], steps = index, steps - 1
            for band in range(BANDS):
                stack[top] = _cell(code, drawn, band)
                top += 1


@kernel
def _mark_unsure(code: _Code, sums: I64, ranges: Ranges, unsure: U8) -> None:
    for row in range(len(ranges)):
        for index in range(ranges[row, 0], ranges[row, 1]):
            drawn, stuck = draw(code.key, index), 1
            for band in range(BANDS):
                stuck &= sums[_cell(code, drawn, band)] != 0
            unsure[index] = stuck


@kernel
def _count_words(sums: I64, covered: Stretches, key: int) -> None:
    for row in range(len(covered.ranges)):
        for index in range(covered.ranges[row, 0], covered.ranges[row, 1]):
            drawn = mix(key + (index << 32 | int(covered.words[index]) & _LOW) * GOLDEN)
            sums[shift_right(drawn, 32) * len(sums) >> 32] += 1 - 2 * (drawn & 1)
