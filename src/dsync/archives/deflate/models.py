"""The encoders that a recipe can imitate, as rows of parameters for one matcher.

A model is three bytes: a family and a level; a window and a memory level; and some options.
"""

from typing import NamedTuple

import numpy as np

from dsync.archives.deflate.symbols import FARTHEST, LONGEST_MATCH, SEGMENT_TOKENS
from dsync.base.arrays import I64
from dsync.kernels.jit import routine

MODEL_BYTES = 3
ZLIB, GZIP, CHROMIUM, CHROMIUM_CRC, ZLIB_NG, LIBDEFLATE, GO, THOROUGH = range(8)
HUFFMAN_LEVEL, RLE_LEVEL = 10, 11
ANY_MATCHES, FILTERED, FIXED_CODES = range(3)
KEEP, FORGET, PRIME = range(3)
"""What a flush does to the places that matches are looked for at."""

# How tokens are chosen: without a search, or with one. A row with 0 is no model.
BARE, LITERALS_ONLY, RUNS_ONLY = range(1, 4)
HURRYING, GREEDY, LAZY, MEDIUM, WEIGHING, WEIGHING_TWICE = range(4, 10)
# How a place is hashed. From GOLDEN_RATIO on, a hash has more bits than HASH_BITS.
ROLLING, ADDING, CRC_OF_3, CRC_OF_4, ONE_TABLE, GOLDEN_RATIO, TWO_TABLES, BIG_ENDIAN = range(8)

# Which of two equally common nodes Huffman's algorithm takes first.
BY_HEAP, LEAVES_FIRST, LEAVES_LAST = range(3)

# A model's parameters, which are the first items of the coder's state. See `_Row`.
PARSER, HASH, GOOD, DEFER, NICE, CHAIN, SHORTEST, FAR, MOST_INSERTED, TAIL, FAMILY = range(11)
MODEL, STRATEGY, FLUSH, RSYNCABLE, WINDOW, REACH, LIKE_ZLIB, HASH_BITS, BLOCK_TOKENS = range(11, 20)
TIES, PARAMETERS = 20, 21

ZLIB_LOOKAHEAD_BYTES = 262
"""The part of its window that zlib keeps for the text ahead."""
FEWEST_BLOCK_TOKENS = 127
"""What a full block has at the lowest memory level."""


class DeflateModel(NamedTuple):
    family: int = ZLIB
    level: int = 6
    window_bits: int = 15
    memory: int = 8
    strategy: int = ANY_MATCHES
    flush: int = KEEP
    rsyncable: int = 0

    @property
    def number(self) -> int:
        """The recipe's first three bytes, lowest first. The usual settings are zeros."""
        sizes = 15 - self.window_bits << 4 | self.memory ^ 8
        options = self.rsyncable << 4 | self.flush << 2 | self.strategy
        return options << 16 | sizes << 8 | self.family << 4 | self.level


def model_of(number: int) -> DeflateModel:
    sizes, options = number >> 8 & 255, number >> 16
    return DeflateModel(
        number >> 4 & 15,
        number & 15,
        15 - (sizes >> 4),
        sizes & 15 ^ 8,
        options & 3,
        options >> 2 & 3,
        options >> 4,
    )


class _Row(NamedTuple):
    parser: int
    hash: int = ROLLING
    good: int = LONGEST_MATCH
    """After a match this long, a better one gets a quarter of the search."""
    defer: int = 0
    """A match this long is taken without a look at the next place."""
    nice: int = LONGEST_MATCH
    """A match this long ends the search."""
    chain: int = 1
    """How many places a search tries."""
    shortest: int = 3
    far: int = FARTHEST
    """The greatest distance of a match that is no longer than its family allows."""
    most_inserted: int = LONGEST_MATCH
    """The places inside a longer match are never tried, but for the last `tail` of them."""
    tail: int = 0


# By level: good, defer, nice and chain.
_ZLIB_EFFORTS = {
    1: (4, 4, 8, 4),
    2: (4, 5, 16, 8),
    3: (4, 6, 32, 32),
    4: (4, 4, 16, 16),
    5: (8, 16, 32, 32),
    6: (8, 16, 128, 128),
    7: (8, 32, 128, 256),
    8: (32, 128, 258, 1024),
    9: (32, 258, 258, 4096),
}
# By level: nice and chain.
_LIBDEFLATE_EFFORTS = {
    2: (10, 6),
    3: (14, 12),
    4: (30, 16),
    5: (30, 16),
    6: (65, 35),
    7: (130, 100),
    8: (258, 300),
    9: (258, 600),
}


def _rows() -> dict[tuple[int, int], _Row]:
    rows = {
        (ZLIB, 0): _Row(BARE),
        (ZLIB, HUFFMAN_LEVEL): _Row(LITERALS_ONLY),
        (ZLIB, RLE_LEVEL): _Row(RUNS_ONLY),
        (THOROUGH, 1): _Row(GREEDY, chain=1024),
        (THOROUGH, 2): _Row(LAZY, defer=LONGEST_MATCH, chain=1024),
    }
    for level, (good, defer, nice, chain) in _ZLIB_EFFORTS.items():
        lazy = _Row(LAZY, ROLLING, good, defer, nice, chain, far=4096)
        row = lazy if level > 3 else _Row(GREEDY, nice=nice, chain=chain, most_inserted=defer)
        rows[ZLIB, level] = rows[GZIP, level] = row
        rows[CHROMIUM, level] = row._replace(hash=ADDING)
        rows[CHROMIUM_CRC, level] = row._replace(hash=CRC_OF_3 if level > 5 else CRC_OF_4)
        rows[ZLIB_NG, level] = row._replace(hash=GOLDEN_RATIO, shortest=4, far=FARTHEST)
        if level > 1:
            go = row._replace(hash=BIG_ENDIAN, good=LONGEST_MATCH, shortest=4, far=4096)
            rows[GO, level] = go
    ng = _Row(MEDIUM, GOLDEN_RATIO, shortest=4, tail=1)
    rows[ZLIB_NG, 1] = ng._replace(parser=GREEDY, most_inserted=0, tail=0)
    rows[ZLIB_NG, 2] = ng._replace(parser=GREEDY, nice=8, chain=4, most_inserted=4)
    rows[ZLIB_NG, 3] = ng._replace(parser=GREEDY, nice=16, chain=6, most_inserted=96)
    rows[ZLIB_NG, 4] = ng._replace(parser=GREEDY, nice=32, chain=24, most_inserted=192)
    rows[ZLIB_NG, 5] = ng._replace(nice=32, chain=32, most_inserted=256)
    rows[ZLIB_NG, 6] = ng._replace(nice=128, chain=128, most_inserted=256)
    rows[ZLIB_NG, 9] = rows[ZLIB, 9]._replace(good=LONGEST_MATCH, far=FARTHEST)
    rows[GO, 1] = _Row(HURRYING, ONE_TABLE, shortest=4, most_inserted=0, tail=1)
    rows[LIBDEFLATE, 1] = _Row(GREEDY, ONE_TABLE, nice=32, chain=2, shortest=4)
    for level, (nice, chain) in _LIBDEFLATE_EFFORTS.items():
        parser = GREEDY if level < 5 else WEIGHING if level < 8 else WEIGHING_TWICE
        far = 4096 if parser == GREEDY else 8192
        rows[LIBDEFLATE, level] = _Row(parser, TWO_TABLES, nice=nice, chain=chain, far=far)
    return rows


_ROWS = _rows()
LEVELS = sorted(_ROWS)
"""Every pair of a family and a level."""
_TABLE = np.array([_ROWS.get(divmod(byte, 16), _Row(0)) for byte in range(256)], np.int32)


@routine
def set_parameters(state: I64, model: int) -> bool:
    """Load a model's parameters, and say whether there is such a model."""
    for column in range(FAMILY):
        state[column] = _TABLE[model & 255, column]
    family, window_bits, memory = model >> 4 & 15, 15 - (model >> 12 & 15), model >> 8 & 15 ^ 8
    state[FAMILY], state[MODEL] = family, model
    state[STRATEGY], state[FLUSH], state[RSYNCABLE] = model >> 16 & 3, model >> 18 & 3, model >> 20
    state[WINDOW] = 1 << window_bits
    state[LIKE_ZLIB] = family <= ZLIB_NG
    state[TIES] = (
        BY_HEAP if family <= ZLIB_NG else LEAVES_FIRST if family == LIBDEFLATE else LEAVES_LAST
    )
    state[REACH] = state[WINDOW] - (ZLIB_LOOKAHEAD_BYTES + 1 if family <= ZLIB_NG else 0)
    state[HASH_BITS] = memory + 7 if family == ZLIB else 15
    state[BLOCK_TOKENS] = (64 << memory) - 1
    if family == GZIP:
        state[BLOCK_TOKENS] = (128 << memory) - 1
    elif family == LIBDEFLATE:
        state[REACH] -= 1
        state[BLOCK_TOKENS] = SEGMENT_TOKENS
    elif state[PARSER] == HURRYING:
        state[HASH_BITS], state[BLOCK_TOKENS] = 14, SEGMENT_TOKENS
    elif family == GO:
        state[BLOCK_TOKENS] += 1
    elif family == THOROUGH or (family == ZLIB_NG and model & 15 == 1):
        state[BLOCK_TOKENS] = SEGMENT_TOKENS
    if state[STRATEGY] == FILTERED and state[PARSER] == LAZY:
        state[SHORTEST] = 6
    return bool(
        state[PARSER] > 0
        and window_bits >= 9
        and 1 <= memory <= 9
        and max(state[STRATEGY], state[FLUSH], state[RSYNCABLE] + 1) <= 2
    )
