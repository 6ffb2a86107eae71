"""Seeded words, and the erasure code's sparse graph, in which every item lies in four cells."""

from dsync.base.arrays import I32_2D, I64
from dsync.codes.bits import GOLDEN, mix
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import shift_right

WEIGHT = 4
FEWEST_CELLS = 8
MOST_CELLS = 1 << 24
_HALF = (1 << 32) - 1


@kernel
def draw(key: int, index: int) -> int:
    """Word `index` of the SplitMix64 stream that starts at `key`."""
    return mix(key + (index + 1) * GOLDEN)


@routine
def cells_of(word: int, cells: int) -> tuple[int, int, int, int]:
    """Four distinct cells from a random word, by Floyd's method of sampling."""
    more = mix(word)
    first = shift_right(word, 32) * (cells - 3) >> 32
    second = (word & _HALF) * (cells - 2) >> 32
    third = shift_right(more, 32) * (cells - 1) >> 32
    fourth = (more & _HALF) * cells >> 32
    second = cells - 3 if second == first else second
    third = cells - 2 if (third == first) | (third == second) else third
    fourth = cells - 1 if (fourth == first) | (fourth == second) | (fourth == third) else fourth
    return first, second, third, fourth


@kernel
def list_cells(table: I32_2D, items: I64, cells: int, seed: int) -> None:
    """Fill each row of the table with the cells of one item."""
    key = mix(seed)
    for row in range(len(items)):
        own = cells_of(draw(key, items[row]), cells)
        table[row, 0], table[row, 1], table[row, 2], table[row, 3] = own
