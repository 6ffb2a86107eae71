"""Adaptive flags and numbers, from which a recipe's corrections are made.

A flag of 0 always means "as predicted". The range coder spells any run of those as zero bytes, and
a recipe leaves out its last zeros. So a stream that is predicted throughout costs only its model.
"""

from itertools import accumulate
from typing import NamedTuple

from dsync.archives.deflate.symbols import bit_count, index
from dsync.base.arrays import I64
from dsync.kernels.jit import inline, routine
from dsync.wire.coder import ODDS_BITS, Coder, code_bit

NUMBER_BITS = 26
NUMBER_SLOTS = 5 * (NUMBER_BITS + 1)

# Where the slots of each kind of flag start, by how many contexts it has.
_FLAGS = (1, 64, 16, 16, 16, 3, 1, 1, 32, 5, 1, 2, 4, 16, 16, 3, 32, 4, 12)
(
    CALM_MISS,
    MISS,
    IS_LITERAL,
    IS_UNLISTED,
    IS_SHORTENED,
    IS_UNCHAINED,
    IS_LONG_WAY,
    SWITCHES,
    IS_EMPTY,
    IS_EXPLICIT,
    IS_BARE,
    IS_OFF_STRIDE,
    IS_ODD_END,
    KIND_MISS,
    KIND_CHOICE,
    LENGTHS_MISS,
    LENGTH_MISS,
    RUN_MISS,
    RUN_CHOICE,
    _NUMBERS,
) = accumulate(_FLAGS, initial=0)

# The fields of numbers, likewise.
_FIELDS = (4, 1, 1, 10, 1, 1, 1, 3, 3, 3)
(
    RANK,
    HOPS,
    DISTANCE,
    SHORTFALL,
    NEW_MODEL,
    SEGMENT_BYTES,
    PADDING_BITS,
    LENGTH_ERROR,
    SURPLUS,
    RUN_SHORTFALL,
    _FIELD_COUNT,
) = accumulate(_FIELDS, initial=0)
SURPRISES = _NUMBERS + _FIELD_COUNT * NUMBER_SLOTS
"""After the slots comes a count of the flags that were 1."""
SLOTS = SURPRISES + 1

# A slot holds how far its chance is from a half, above a count, so that it starts as zero.
_COUNT_BITS = 17
_CHANCE_BITS = 32
_HALF = 1 << _CHANCE_BITS - 1
_MOST_COUNT, MOST_CALM_COUNT = 126, 65534


class Odds(NamedTuple):
    coder: Coder
    slots: I64


@inline
def code_adaptively(odds: Odds, slot: int, bit: int, most_count: int) -> int:
    held = odds.slots[index(slot)]
    chance, count = (held >> _COUNT_BITS) + _HALF, held & (1 << _COUNT_BITS) - 1
    bit = code_bit(odds.coder, bit, max(chance >> _CHANCE_BITS - ODDS_BITS, 1))
    chance += (bit << _CHANCE_BITS) - bit - chance >> bit_count(count + 1)
    odds.slots[index(slot)] = chance - _HALF << _COUNT_BITS | min(count + 1, most_count)
    odds.slots[SURPRISES] += bit
    return bit


@routine
def code_flag(odds: Odds, slot: int, flag: bool) -> bool:
    return code_adaptively(odds, slot, 1 if flag else 0, _MOST_COUNT) == 1


@routine
def code_count(odds: Odds, field: int, value: int) -> int:
    """Code a number below 2**NUMBER_BITS: its bit length in unary, and then its lower bits."""
    slots, length = _NUMBERS + field * NUMBER_SLOTS, 0
    while length < NUMBER_BITS and code_flag(odds, slots + 5 * length, value >> length != 0):
        length += 1
    known = min(length, 1)
    for place in range(length - 2, -1, -1):
        slot = slots + 5 * length + min(known, 4)
        known = 2 * known + code_flag(odds, slot, value >> place & 1 == 1)
    return known
