"""The kernel that codes a stream's segments: to a recipe from their records, or back to bits.

One routine serves both ways, so the two cannot drift apart. A segment is coded in the order in
which an encoder learns about it: its ending, its tokens, and then its block's kind and header.
"""

from dsync.archives.deflate.coding.chains import heads_used, pass_over, restart_chains
from dsync.archives.deflate.coding.corrections import class_of, code_token
from dsync.archives.deflate.coding.emitting import emit_segment, put_bits
from dsync.archives.deflate.coding.endings import (
    BY_RULE,
    WITHOUT_TOKENS,
    code_ending,
    find_trigger,
    note_flush,
    rule_ends,
    tokens_end_by_rule,
)
from dsync.archives.deflate.coding.headers import count_symbols
from dsync.archives.deflate.coding.kinds import code_block, code_padding
from dsync.archives.deflate.coding.odds import (
    CALM_MISS,
    MISS,
    MOST_CALM_COUNT,
    NEW_MODEL,
    SURPRISES,
    SWITCHES,
    code_adaptively,
    code_count,
    code_flag,
)
from dsync.archives.deflate.coding.predicting import TOKEN_MASK, open_predictions, predict
from dsync.archives.deflate.coding.state import (
    ADOPTED,
    AFTER,
    AT,
    BIT_PHASE,
    CALM,
    COUNT,
    END,
    ENDING,
    FIRST_MISS,
    HEADS,
    HORIZON,
    INSERTED,
    MISSES,
    NEXT_RECORD,
    OPENS,
    OUT_BITS,
    OUT_BYTES,
    PENDING,
    PENDING_AT,
    RECORDS_END,
    REHEARSED,
    SPAN,
    STAGE,
    START,
    TRIGGER,
    WANTED,
    Arena,
    Matcher,
    Rig,
    lay_out,
)
from dsync.archives.deflate.models import BARE, FEWEST_BLOCK_TOKENS, MODEL, PARSER, set_parameters
from dsync.archives.deflate.symbols import (
    BYTES,
    CONTINUES,
    FARTHEST,
    FINAL,
    FIRST_TOKEN,
    KIND,
    LAST_PADDING,
    LENGTH_MASK,
    MOST_STORED_BYTES,
    PHASE,
    RECORD_ITEMS,
    SEGMENT_TOKENS,
    STORED,
    TOKENS,
    index,
)
from dsync.base.arrays import I32
from dsync.kernels.jit import inline, kernel, routine
from dsync.wire.coder import AT as CODED_BYTES
from dsync.wire.coder import DECODING, widen

FINISHED, PAUSED, OUT_OF_RECORDS, REFUSED, _GOING = range(5)
"""Why the kernel returned."""

FRESH, _BETWEEN, _INSIDE = range(3)

_CALM_TOKENS = 256

_lay_out = inline(lay_out)


@kernel
def code_segments(arena: Arena, until: int, most_coded_bytes: int) -> int:
    """Go on until the text is past `until`, or the range coder past `most_coded_bytes`."""
    rig = _lay_out(arena)
    state, coder = rig.matcher.state, rig.odds.coder
    if state[STAGE] == FRESH:
        rig.odds.slots[:] = 0
        state[STAGE], state[OPENS], state[CALM] = _BETWEEN, 1, _CALM_TOKENS
        if not _adopt(rig.matcher, state[WANTED]):
            return REFUSED
    while True:
        real = rig.records[state[NEXT_RECORD] :]
        if state[STAGE] == _BETWEEN:
            if not coder.state[DECODING] and state[NEXT_RECORD] == state[RECORDS_END]:
                return OUT_OF_RECORDS
            is_full = coder.state[CODED_BYTES] > most_coded_bytes or state[OUT_BITS] > 8 * OUT_BYTES
            if is_full or state[AT] > until:
                return PAUSED
            if not _open_segment(rig, real):
                return REFUSED
            state[STAGE] = _INSIDE
        if state[ENDING] == WITHOUT_TOKENS:
            state[AT] = state[HORIZON]
        else:
            outcome = _code_tokens(rig, real[real[FIRST_TOKEN] :], until, most_coded_bytes)
            if outcome != _GOING:
                return outcome
        if not _close_segment(rig, real):
            return REFUSED
        if rig.draft[FINAL] and not rig.draft[CONTINUES]:
            return FINISHED
        state[STAGE] = _BETWEEN


@routine
def _adopt(matcher: Matcher, model: int) -> bool:
    state = matcher.state
    if not set_parameters(state, model):
        return False
    state[ADOPTED], state[PENDING_AT] = state[AT], 0
    restart_chains(matcher)
    return True


@inline
def _open_segment(rig: Rig, real: I32) -> bool:
    odds, matcher = rig.odds, rig.matcher
    state, describing = matcher.state, not odds.coder.state[DECODING]
    # A new model fills its chains again, which a recipe must not ask for at every byte.
    may_switch = state[AT] - state[ADOPTED] >= FARTHEST
    if may_switch and code_flag(odds, SWITCHES, state[WANTED] != state[MODEL]):
        if not _adopt(matcher, code_count(odds, NEW_MODEL, state[WANTED])):
            return False
        odds.slots[SURPRISES] = 0
    state[START], state[COUNT], state[REHEARSED] = state[AT], 0, 0
    by_rule = describing and _ends_by_rule(rig, real)
    if not code_ending(odds, state, real, by_rule):
        return False
    if state[ENDING] == BY_RULE and not describing:
        find_trigger(matcher)
    if state[ENDING] != WITHOUT_TOKENS and not state[REHEARSED]:
        open_predictions(matcher, rig.scratch)
    return True


@inline
def _ends_by_rule(rig: Rig, real: I32) -> bool:
    state, size = rig.matcher.state, real[BYTES]
    left = state[END] - state[START]
    if size == 0:
        return False
    if state[OPENS] and state[PARSER] == BARE:
        return bool(real[KIND] == STORED and size == min(left, MOST_STORED_BYTES))
    find_trigger(rig.matcher)
    if real[KIND] != STORED:
        return tokens_end_by_rule(state, real[real[FIRST_TOKEN] :], widen(real[TOKENS]))
    return size >= min(left, FEWEST_BLOCK_TOKENS) and _rehearse(rig, state[START] + size)


@inline
def _rehearse(rig: Rig, end: int) -> bool:
    """Whether the model's own tokens end by rule where a stored block does, and if so keep them.

    An encoder chooses to store a block only after it has found the block's tokens.
    """
    matcher, tokens = rig.matcher, rig.draft[RECORD_ITEMS:]
    state, heads = matcher.state, matcher.heads
    before = state[INSERTED], state[PENDING_AT], state[PENDING]
    for slot in range(heads_used(state)):
        heads[index(HEADS + slot)] = heads[index(slot)]
    state[HORIZON] = state[END]
    open_predictions(matcher, rig.scratch)
    at, count, ends = state[START], 0, False
    while at < end and not ends:
        tokens[count] = guess = predict(matcher, at, tokens, count, rig.scratch)
        pass_over(matcher, at, guess & LENGTH_MASK)
        at, count = at + (guess & LENGTH_MASK), count + 1
        ends = rule_ends(state, tokens, count, at) or at == state[END]
    if ends and at == end:
        state[REHEARSED] = 1
        return True
    state[INSERTED], state[PENDING_AT], state[PENDING] = before
    for slot in range(heads_used(state)):
        heads[index(slot)] = heads[index(HEADS + slot)]
    return False


@inline
def _code_tokens(rig: Rig, reals: I32, until: int, most_coded_bytes: int) -> int:
    odds, matcher, tokens = rig.odds, rig.matcher, rig.draft[RECORD_ITEMS:]
    state, coder = matcher.state, odds.coder
    at, count, calm, misses = state[AT], state[COUNT], state[CALM], state[MISSES]
    rehearsed, by_rule, horizon = state[REHEARSED], state[ENDING] == BY_RULE, state[HORIZON]
    listed, outcome = not (coder.state[DECODING] or rehearsed), PAUSED
    while at <= until and coder.state[CODED_BYTES] <= most_coded_bytes:
        if rehearsed:
            guess = widen(tokens[index(count)])
        else:
            guess = predict(matcher, at, tokens, count, rig.scratch)
        token = guess & TOKEN_MASK
        real = widen(reals[index(count)]) if listed else token
        if calm >= _CALM_TOKENS:
            missed = code_adaptively(odds, CALM_MISS, widen(real != token), MOST_CALM_COUNT)
        else:
            missed = widen(code_flag(odds, MISS + 4 * class_of(guess) + misses, real != token))
        calm, misses = calm + 1, 2 * misses + missed & 3
        if missed:
            token = code_token(odds, matcher, rig.scratch, at, guess, real)
            calm = state[PENDING_AT] = 0
            state[FIRST_MISS] = state[FIRST_MISS] or at
        if token == 0 or count == SEGMENT_TOKENS:
            return REFUSED
        tokens[index(count)] = token
        pass_over(matcher, at, token & LENGTH_MASK)
        at, count = at + (token & LENGTH_MASK), count + 1
        if at == horizon or (by_rule and rule_ends(state, tokens, count, at)):
            outcome = _GOING
            break
    state[AT], state[COUNT], state[CALM], state[MISSES] = at, count, calm, misses
    return outcome


@inline
def _close_segment(rig: Rig, real: I32) -> bool:
    odds, matcher, draft = rig.odds, rig.matcher, rig.draft
    state, decoding = matcher.state, odds.coder.state[DECODING]
    count_symbols(draft[RECORD_ITEMS:], state[COUNT], rig.scratch)
    if not code_block(odds, state, draft, real, rig.scratch):
        return False
    if decoding and not emit_segment(state, matcher.text, draft, rig.scratch, rig.codes, rig.out):
        return False
    state[BIT_PHASE] = state[OUT_BITS] & 7 if decoding else real[PHASE]
    if not decoding:
        state[NEXT_RECORD] += real[FIRST_TOKEN] + real[TOKENS]
    if draft[FINAL] and not draft[CONTINUES]:
        padding = code_padding(odds, -state[BIT_PHASE] & 7, widen(real[LAST_PADDING]))
        if decoding:
            put_bits(state, rig.out, padding, -state[BIT_PHASE] & 7)
        return padding >= 0 and state[AT] == state[END]
    state[OPENS] = not draft[CONTINUES]
    if state[ENDING] == BY_RULE:
        state[SPAN], state[AFTER] = state[AT] - state[START], state[AT] > state[TRIGGER]
    else:
        state[AFTER] = 1 if state[AT] > state[START] else 2 + (draft[KIND] == STORED)
        note_flush(matcher)
    return True
