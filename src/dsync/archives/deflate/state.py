"""What the kernel that codes segments keeps between calls: the sizes and places of its arrays."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsync.archives.deflate.models import PARAMETERS
from dsync.base.arrays import I32, I64, U8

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
# These five are all that predicting a token changes, besides the chains.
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


class Matcher(NamedTuple):
    state: I64
    text: U8
    heads: I32
    """By hash, the latest place. The second half is room for a copy."""
    links: U16
    """By place, the distance to the one before with its hash. The second half is for 3 bytes."""
