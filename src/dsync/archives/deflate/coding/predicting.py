"""Predicts the next token as the model's encoder would choose it.

An encoder that looks ahead has often settled the token after a literal too. That one is pending.
"""

import numpy as np

from dsync.archives.deflate.coding.chains import common_bytes, leave_out, longest_match, pass_over
from dsync.archives.deflate.coding.state import (
    END,
    FLOOR,
    HORIZON,
    LEAST,
    PENDING,
    PENDING_AT,
    RECOUNT_AT,
    START,
    Matcher,
)
from dsync.archives.deflate.models import (
    CHAIN,
    DEFER,
    FAMILY,
    FAR,
    GO,
    GOOD,
    GREEDY,
    HASH,
    HURRYING,
    LAZY,
    MEDIUM,
    NICE,
    PARSER,
    RUNS_ONLY,
    SHORTEST,
    TWO_TABLES,
    WEIGHING,
    WEIGHING_TWICE,
    ZLIB_LOOKAHEAD_BYTES,
)
from dsync.archives.deflate.symbols import (
    LENGTH_BITS,
    LENGTH_MASK,
    LONGEST_MATCH,
    SHORTEST_MATCH,
    bit_count,
    index,
    value_of,
)
from dsync.base.arrays import I32, I64
from dsync.kernels.jit import inline, routine
from dsync.wire.coder import widen

DOUBT_SHIFT = 26
"""Above a predicted literal stands the length of the match that it is preferred to, up to 7."""
TOKEN_MASK = (1 << DOUBT_SHIFT) - 1

# The fewer kinds of byte libdeflate sees, the cheaper a literal, and the longer a match must be.
_LEAST_BY_VARIETY = np.repeat([9, 8, 7, 6, 5, 4, 3], [6, 2, 2, 6, 29, 35, 177])
_SAMPLE_BYTES, _FIRST_RECOUNT_BYTES = 4096, 10_000
_FIRST_HASTE, _HASTE_MARGIN_BYTES = 32, 15
_LONGEST_STRETCHED = 256


@routine
def open_predictions(matcher: Matcher, counts: I64) -> None:
    """Prepare for a segment's first token."""
    state = matcher.state
    start = state[START]
    state[LEAST], state[RECOUNT_AT] = state[SHORTEST], state[END]
    if state[PENDING_AT] + (state[PENDING] & LENGTH_MASK) > state[HORIZON]:
        state[PENDING_AT] = 0
    if state[PARSER] == HURRYING:
        state[PENDING_AT], state[PENDING] = start, _FIRST_HASTE
    if state[HASH] == TWO_TABLES:
        counts[:256] = 0
        for at in range(start, min(start + _SAMPLE_BYTES, state[END])):
            counts[matcher.text[index(at)]] = 1
        _set_least(state, counts, 0)
        if state[PARSER] != GREEDY:
            state[RECOUNT_AT] = start + _FIRST_RECOUNT_BYTES


@routine
def _set_least(state: I64, counts: I64, rare: int) -> None:
    variety = 0
    for byte in range(256):
        variety += counts[byte] > rare
    chain = state[CHAIN]
    state[LEAST] = min(_LEAST_BY_VARIETY[variety], 5 if chain < 10 else 7 if chain < 16 else 9)


@routine
def _recount(state: I64, at: int, tokens: I32, count: int, counts: I64) -> None:
    counts[:256] = 0
    literals = 0
    for place in range(count):
        if tokens[place] & LENGTH_MASK == 1:
            counts[tokens[place] >> LENGTH_BITS & 255] += 1
            literals += 1
    _set_least(state, counts, literals >> 10)
    state[RECOUNT_AT] += at - state[START]


@inline
def predict(matcher: Matcher, at: int, tokens: I32, count: int, counts: I64) -> int:
    """The token at this place, after the segment's first `count` tokens."""
    state, text = matcher.state, matcher.text
    literal, parser = widen(text[index(at)]) << LENGTH_BITS | 1, state[PARSER]
    if parser < HURRYING:
        if parser != RUNS_ONLY or at == state[FLOOR]:
            return literal
        length = common_bytes(text, at - 1, at, min(LONGEST_MATCH, state[HORIZON] - at))
        return 1 << LENGTH_BITS | length if length >= SHORTEST_MATCH else literal
    if at < state[PENDING_AT]:
        return literal
    if parser == HURRYING:
        return _hurry(matcher, at) or literal
    if at == state[PENDING_AT]:
        match = widen(state[PENDING])
    else:
        if at >= state[RECOUNT_AT]:
            _recount(state, at, tokens, count, counts)
        match = longest_match(matcher, at, state[LEAST] - 1, state[CHAIN])
        if match & LENGTH_MASK == 3 + (state[FAMILY] == GO) and value_of(match) > state[FAR]:
            return literal | 1 << DOUBT_SHIFT
    length = match & LENGTH_MASK
    if length == 0:
        return literal
    if parser == LAZY and length < state[DEFER]:
        tries = state[CHAIN] >> (2 if length >= state[GOOD] else 0)
        later = longest_match(matcher, at + 1, length, tries)
        if later:
            state[PENDING_AT], state[PENDING] = at + 1, later
            match = 0
    elif parser == MEDIUM:
        match = _yield_to_next(matcher, at, match)
    elif parser >= WEIGHING and length < state[NICE]:
        match = _weigh(matcher, at, match)
    return match if match else literal | min(length, 7) << DOUBT_SHIFT


@routine
def _hurry(matcher: Matcher, at: int) -> int:
    """A match or 0. Ever fewer places are tried while none matches, and PENDING is that haste."""
    state = matcher.state
    haste = state[PENDING] if at == state[PENDING_AT] else 0
    after, match = at + max(haste // _FIRST_HASTE, 1), 0
    if after > state[HORIZON] - _HASTE_MARGIN_BYTES:
        after = state[HORIZON]
    else:
        match = longest_match(matcher, at, state[LEAST] - 1, 1)
    if not match:
        state[PENDING_AT], state[PENDING] = after, max(haste + after - at, _FIRST_HASTE)
        leave_out(matcher, at, after)
    return match


@routine
def _weigh(matcher: Matcher, at: int, match: int) -> int:
    """The match, or 0 if one that starts a byte or two later gains enough in length or distance."""
    state, length = matcher.state, match & LENGTH_MASK
    for ahead in range(1, 3 if state[PARSER] == WEIGHING_TWICE else 2):
        later = longest_match(matcher, at + ahead, length - 1, state[CHAIN] >> ahead)
        saved_bits = bit_count(value_of(match)) - bit_count(value_of(later))
        if later and 4 * ((later & LENGTH_MASK) - length) + saved_bits > 4 * ahead - 2:
            state[PENDING_AT], state[PENDING] = at + ahead, later
            return 0
    return match


@routine
def _yield_to_next(matcher: Matcher, at: int, match: int) -> int:
    """Stretch the following match backwards, if that leaves at most a literal of this one."""
    state, text = matcher.state, matcher.text
    while True:
        length = match & LENGTH_MASK
        end = at + length
        if state[HORIZON] - at <= ZLIB_LOOKAHEAD_BYTES:
            return match
        pass_over(matcher, at, length)
        later = longest_match(matcher, end, state[LEAST] - 1, state[CHAIN])
        distance, stretch = value_of(later), 0
        most = min(length, _LONGEST_STRETCHED - (later & LENGTH_MASK))
        most = min(most, end - distance - state[FLOOR] - 1) if later else 0
        while stretch < most and text[end - stretch - 1] == text[end - stretch - 1 - distance]:
            stretch += 1
        if stretch < length - 1:
            state[PENDING_AT], state[PENDING] = end, later
            return match
        if stretch < length:
            state[PENDING_AT], state[PENDING] = at + 1, later + stretch
            return 0
        match = later + stretch
