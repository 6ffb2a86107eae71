"""What the kernel that codes segments keeps between calls: the sizes and places of its arrays."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsync.archives.deflate.coding.huffman import SCRATCH_ITEMS
from dsync.archives.deflate.coding.odds import SLOTS, Odds
from dsync.archives.deflate.models import PARAMETERS
from dsync.archives.deflate.recipes import RECIPE_BUFFER_BYTES
from dsync.archives.deflate.symbols import RECORD_ITEMS, SEGMENT_TOKENS, SYMBOLS
from dsync.base.arrays import I32, I64, U8
from dsync.wire.coder import Coder

U16: TypeAlias = NDArray[np.uint16]

HISTORY_BYTES = 1 << 16
"""The text behind the place at hand: a stored block, or more than a match can reach."""
LOOKAHEAD_BYTES = (1 << 16) + 8192
"""The text ahead of it: a stored block, and what the matcher reads beyond its end."""
STEP_BYTES = 1 << 19
TEXT_BYTES = HISTORY_BYTES + STEP_BYTES + LOOKAHEAD_BYTES
HEADS = 1 << 17
"""The most hashes that a model has."""

# After the model's parameters come places in the text, which move when the text does. START and
# HORIZON bound the segment, MARK is the latest flush, and no match reaches below FLOOR.
AT, END, START, HORIZON, MARK, TRIGGER, FLOOR, ADOPTED, ORIGIN = range(PARAMETERS, PARAMETERS + 9)
# INSERTED is the first place that the chains lack. LEAST is the shortest match that is predicted.
INSERTED, PENDING_AT, RECOUNT_AT, PENDING, LEAST = range(ORIGIN + 1, ORIGIN + 6)
PLACES = slice(AT, PENDING)

# The segment at hand. STRIDE lies between the last two flushes, and SPAN is the length of the last
# segment that ended by its model's rule.
STAGE, COUNT, ENDING, OPENS, AFTER, STRIDE, SPAN, BIT_PHASE = range(LEAST + 1, LEAST + 9)
# MISSES has a bit for each recent token, and CALM counts the hits since the last miss.
MISSES, CALM, OUT_BITS = range(BIT_PHASE + 1, BIT_PHASE + 4)
# Only for describing. WANTED is the model to go on with, and FIRST_MISS is 0 until a token misses.
NEXT_RECORD, RECORDS_END, WANTED, REHEARSED, FIRST_MISS = range(OUT_BITS + 1, OUT_BITS + 6)
STATE_ITEMS = FIRST_MISS + 1

OUT_BYTES = 1 << 18
"""The kernel pauses when it has this much output. One segment can add 6 bytes a token."""
ZERO_BYTES = 16
"""Hashes and comparisons read a little past the end of the text, which counts as zeros."""

_SCRATCH = STATE_ITEMS + 4
_SLOTS = _SCRATCH + SCRATCH_ITEMS
_OUT = RECIPE_BUFFER_BYTES + TEXT_BYTES + ZERO_BYTES
_CODES = 2 * HEADS
_DRAFT = _CODES + SYMBOLS + 16
_RECORDS = _DRAFT + RECORD_ITEMS + SEGMENT_TOKENS


class Matcher(NamedTuple):
    state: I64
    text: U8
    heads: I32
    """By hash, the latest place. The second half is room for a copy."""
    links: U16
    """By place, the distance to the one before with its hash. The second half is for 3 bytes."""


class Arena(NamedTuple):
    """All the arrays are cut from these, since each takes Python time to hand to a kernel."""

    words: I64
    items: I32
    links: U16
    octets: U8


class Rig(NamedTuple):
    odds: Odds
    matcher: Matcher
    draft: I32
    """The record of the segment at hand, and then its tokens."""
    scratch: I64
    codes: I32
    records: I32
    """Where the parser lists the real segments, when describing."""
    out: U8


def new_arena(record_items: int) -> Arena:
    """Pages that are never used take no memory."""
    return Arena(
        np.zeros(_SLOTS + SLOTS, np.int64),
        np.zeros(_RECORDS + record_items, np.int32),
        np.zeros(2 * TEXT_BYTES, np.uint16),
        np.zeros(_OUT + OUT_BYTES + 6 * SEGMENT_TOKENS + 1024, np.uint8),
    )


def lay_out(arena: Arena) -> Rig:
    """Both Python and the kernel run this."""
    words, items, links, octets = arena
    coder = Coder(octets[:RECIPE_BUFFER_BYTES], words[STATE_ITEMS:_SCRATCH])
    return Rig(
        Odds(coder, words[_SLOTS:]),
        Matcher(words[:STATE_ITEMS], octets[RECIPE_BUFFER_BYTES:_OUT], items[:_CODES], links),
        items[_DRAFT:_RECORDS],
        words[_SCRATCH:_SLOTS],
        items[_CODES:_DRAFT],
        items[_RECORDS:],
        octets[_OUT:],
    )
