"""DEFLATE's alphabets and canonical codes (RFC 1951), and how arrays hold tokens and blocks."""

from typing import Any

import numpy as np

from dsync.base.arrays import I32
from dsync.kernels.jit import inline, routine
from dsync.kernels.primitives import leading_zeros

STORED, FIXED, DYNAMIC = range(3)
SHORTEST_MATCH, LONGEST_MATCH = 3, 258
FARTHEST = 1 << 15
MOST_STORED_BYTES = 65535
END_OF_BLOCK = 256
LITERAL_SYMBOLS, DISTANCE_SYMBOLS, RUN_SYMBOLS = 286, 30, 19
REPEAT, FEW_ZEROS, MANY_ZEROS = 16, 17, 18
LONGEST_CODE_BITS, LONGEST_RUN_CODE_BITS = 15, 7

# A token is a length, of 1 for a literal, below a distance or the literal's byte.
LENGTH_BITS = 9
LENGTH_MASK = (1 << LENGTH_BITS) - 1
LONG_WAY = 1 << 25
"""Marks a length of 258 that is spelt as symbol 284 with 31 added, and not as symbol 285."""

SEGMENT_TOKENS = 1 << 17
"""A longer block is handled in segments, so that memory stays flat."""

# A table by symbol holds the three alphabets one after the other, from these places.
DISTANCES, RUNS, SYMBOLS = 288, 320, 339

# A segment's record starts with these fields. PHASE is its end's place in a byte, in bits.
KIND, FINAL, TOKENS, BYTES, CONTINUES, PADDING, LAST_PADDING, PHASE, FIRST_TOKEN = range(9)
# A dynamic header follows: three sizes, the code lengths by symbol, and the runs that spell them.
# A run is its symbol below the number of lengths that it spells.
LITERALS_SENT, DISTANCES_SENT, RUNS_SENT, LENGTHS = range(9, 13)
SPELLING = LENGTHS + SYMBOLS
RECORD_ITEMS = SPELLING + LITERAL_SYMBOLS + DISTANCE_SYMBOLS
RUN_BITS = 5
RUN_MASK = (1 << RUN_BITS) - 1

RUN_ORDER = np.array([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15])
FIXED_LENGTHS = np.repeat([8, 9, 7, 8, 5], [144, 112, 24, 8, 32])

_LENGTH_EXTRA = [max(k // 4 - 1, 0) for k in range(28)]
_DISTANCE_EXTRA = [max(k // 2 - 1, 0) for k in range(DISTANCE_SYMBOLS)]
_LENGTH_BASES = 3 + np.cumsum([0, *(1 << bits for bits in _LENGTH_EXTRA[:-1])])
_DISTANCE_BASES = 1 + np.cumsum([0, *(1 << bits for bits in _DISTANCE_EXTRA[:-1])])

EXTRA_BITS = np.array(
    [*[0] * 257, *_LENGTH_EXTRA, 0, 0, 0, *_DISTANCE_EXTRA, 0, 0, *[0] * 16, 2, 3, 7]
)
BASES = np.array(
    [*[1] * 256, 0, *_LENGTH_BASES, 258, 0, 0, *_DISTANCE_BASES, 0, 0, *[1] * 16, 3, 3, 11]
)
"""The least length, distance or run of each symbol. It is 0 for those that stand for none."""

_LENGTH_SYMBOLS = 256 + np.searchsorted([*_LENGTH_BASES, 258], np.arange(512), side="right")
_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)])


@inline
def index(place: int) -> Any:
    """An index that is known not to be negative, which spares numba's test for that."""
    return np.uint64(place)


@inline
def bit_count(value: int) -> int:
    return 64 - leading_zeros(value)


@inline
def value_of(token: int) -> int:
    """A match's distance, or a literal's byte."""
    return token >> LENGTH_BITS & 0xFFFF


@inline
def length_symbol(token: int) -> int:
    return int(_LENGTH_SYMBOLS[token & LENGTH_MASK]) - (token >> 25)


@inline
def distance_symbol(distance: int) -> int:
    """The symbol's place in a table of all three alphabets."""
    extra_bits = bit_count(distance - 1 | 2) - 2
    return DISTANCES + 2 * extra_bits + (distance - 1 >> extra_bits)


@inline
def sent_symbol(record: I32, place: int) -> int:
    """The symbol whose code length is at this place among those that a header sends."""
    literals = int(record[LITERALS_SENT])
    return place if place < literals else place - literals + DISTANCES


@routine
def use_fixed_lengths(record: I32) -> None:
    for symbol in range(RUNS):
        record[LENGTHS + symbol] = FIXED_LENGTHS[symbol]


@routine
def assign_codes(record: I32, first: int, end: int, codes: I32) -> bool:
    """Give one alphabet its canonical codes, first bit lowest, and say whether they are valid.

    `codes` has 16 spare items after those of the symbols.
    """
    for bits in range(LONGEST_CODE_BITS + 1):
        codes[SYMBOLS + bits] = 0
    used = 0
    for symbol in range(first, end):
        if record[index(LENGTHS + symbol)]:
            codes[index(SYMBOLS + record[index(LENGTHS + symbol)])] += 1
            used += 1
    single, code = codes[SYMBOLS + 1], 0
    for bits in range(1, LONGEST_CODE_BITS + 1):
        count = codes[SYMBOLS + bits]
        codes[SYMBOLS + bits] = 2 * code
        code = 2 * code + count
    for symbol in range(first, end):
        bits = record[index(LENGTHS + symbol)]
        if bits:
            own = codes[index(SYMBOLS + bits)]
            codes[index(SYMBOLS + bits)] = own + 1
            codes[symbol] = (_REVERSED[own & 255] << 8 | _REVERSED[own >> 8 & 255]) >> 16 - bits
    return bool(code == 1 << LONGEST_CODE_BITS or (first != RUNS and used == single and used < 2))
