"""Where a segment ends: by the rule of the model's encoder, or where the recipe says."""

from dsync.archives.deflate.coding.chains import restart_chains
from dsync.archives.deflate.coding.odds import (
    IS_BARE,
    IS_EMPTY,
    IS_EXPLICIT,
    IS_OFF_STRIDE,
    SEGMENT_BYTES,
    Odds,
    code_count,
    code_flag,
)
from dsync.archives.deflate.coding.state import (
    AFTER,
    AT,
    BIT_PHASE,
    END,
    ENDING,
    FLOOR,
    HORIZON,
    MARK,
    OPENS,
    ORIGIN,
    PENDING_AT,
    SPAN,
    START,
    STRIDE,
    TRIGGER,
    Matcher,
)
from dsync.archives.deflate.models import (
    BARE,
    BLOCK_TOKENS,
    FAMILY,
    FLUSH,
    FORGET,
    GZIP,
    LAZY,
    MODEL,
    PARSER,
    PRIME,
    RSYNCABLE,
)
from dsync.archives.deflate.symbols import (
    BYTES,
    FARTHEST,
    KIND,
    LENGTH_MASK,
    MOST_STORED_BYTES,
    STORED,
    bit_count,
    index,
    value_of,
)
from dsync.base.arrays import I32, I64
from dsync.kernels.jit import inline, routine
from dsync.wire.coder import widen

BY_RULE, EXPLICIT, WITHOUT_TOKENS = range(3)
"""A segment's ENDING. One without tokens is empty, or stored."""

_GZIP_CHECK_TOKENS = 4096
_RSYNC_BYTES = 4096


@inline
def rule_ends(state: I64, tokens: I32, count: int, at: int) -> bool:
    """Whether the encoder would end its block after these tokens, which reach `at`."""
    if count == state[BLOCK_TOKENS] or at > state[TRIGGER]:
        return True
    return count & _GZIP_CHECK_TOKENS - 1 == 0 and _gzip_gives_up(state, tokens, count, at)


@routine
def _gzip_gives_up(state: I64, tokens: I32, count: int, at: int) -> bool:
    """GNU gzip ends a block that is mostly literals, and yet seems to shrink to under a half."""
    if state[FAMILY] != GZIP or state[MODEL] & 15 <= 2:
        return False
    matches, bits = 0, 8 * count
    for place in range(count):
        token = widen(tokens[index(place)])
        if token & LENGTH_MASK > 1:
            matches, bits = matches + 1, bits + 3 + bit_count(value_of(token) - 1 | 2)
    seen = at - (tokens[count - 1] & LENGTH_MASK) + (state[PARSER] == LAZY) - state[START]
    return bool(matches < count >> 1 and bits >> 3 < seen >> 1)


@routine
def find_trigger(matcher: Matcher) -> None:
    """Find the byte after which `gzip --rsyncable` ends the block, if it is near."""
    state, text = matcher.state, matcher.text
    state[TRIGGER] = state[END]
    if state[RSYNCABLE]:
        first, total = max(state[START], state[ORIGIN] + _RSYNC_BYTES), 0
        for at in range(first - _RSYNC_BYTES, first):
            total += widen(text[index(at)])
        for at in range(first, min(state[START] + MOST_STORED_BYTES, state[END])):
            total += widen(text[index(at)]) - widen(text[index(at - _RSYNC_BYTES)])
            if total & _RSYNC_BYTES - 1 == 0:
                state[TRIGGER] = at
                break


@inline
def tokens_end_by_rule(state: I64, tokens: I32, count: int) -> bool:
    """Whether the rule, or the end of the text, first applies after the last of these tokens."""
    at = state[START]
    for place in range(count):
        at += tokens[index(place)] & LENGTH_MASK
        if rule_ends(state, tokens, place + 1, at):
            return place + 1 == count
    return bool(at == state[END])


@inline
def code_ending(odds: Odds, state: I64, real: I32, by_rule: bool) -> bool:
    """Set ENDING and HORIZON, and say whether the recipe made sense."""
    start, size = state[START], widen(real[BYTES])
    state[ENDING], state[HORIZON] = WITHOUT_TOKENS, start
    if start == state[END]:
        return True
    if code_flag(odds, IS_EMPTY + 8 * state[AFTER] + state[BIT_PHASE], size == 0):
        return True
    # Flushes tend to come at equal distances, and the next one is likely if a block would reach it.
    likely = state[MARK] + state[STRIDE] - start
    context = 1 + min(2 * likely // max(state[SPAN], 1), 3) if likely > 0 else 0
    if code_flag(odds, IS_EXPLICIT + context, not by_rule):
        if likely > 0 and not code_flag(odds, IS_OFF_STRIDE + (context > 2), size != likely):
            size = likely
        else:
            size = 1 + code_count(odds, SEGMENT_BYTES, size - 1)
        state[HORIZON] = start + size
        if not (state[OPENS] and code_flag(odds, IS_BARE, real[KIND] == STORED)):
            state[ENDING] = EXPLICIT
        return bool(
            start + size <= state[END] and (state[ENDING] == EXPLICIT or size <= MOST_STORED_BYTES)
        )
    if state[OPENS] and state[PARSER] == BARE:
        state[HORIZON] = min(start + MOST_STORED_BYTES, state[END])
    else:
        state[ENDING], state[HORIZON] = BY_RULE, state[END]
    return True


@routine
def note_flush(matcher: Matcher) -> None:
    state = matcher.state
    if state[AT] > state[MARK]:
        state[STRIDE], state[MARK] = state[AT] - state[MARK], state[AT]
        state[PENDING_AT] = 0
        if state[FLUSH] == FORGET:
            state[FLOOR] = state[AT]
        elif state[FLUSH] == PRIME and state[STRIDE] >= FARTHEST:
            restart_chains(matcher)
