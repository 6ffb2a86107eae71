"""Predicts and codes what a block's first bits say: whether it is the last, and its kind."""

from dsync.archives.deflate.coding.endings import BY_RULE, WITHOUT_TOKENS, rule_ends
from dsync.archives.deflate.coding.headers import code_header, draft_header
from dsync.archives.deflate.coding.odds import (
    IS_ODD_END,
    KIND_CHOICE,
    KIND_MISS,
    PADDING_BITS,
    Odds,
    code_count,
    code_flag,
)
from dsync.archives.deflate.coding.state import (
    AT,
    BIT_PHASE,
    COUNT,
    END,
    ENDING,
    FLOOR,
    OPENS,
    START,
)
from dsync.archives.deflate.models import (
    BARE,
    FAMILY,
    FIXED_CODES,
    GO,
    HURRYING,
    LAZY,
    LIKE_ZLIB,
    LITERALS_ONLY,
    PARSER,
    RUNS_ONLY,
    STRATEGY,
    TIES,
    WINDOW,
    ZLIB_LOOKAHEAD_BYTES,
)
from dsync.archives.deflate.symbols import (
    CONTINUES,
    DYNAMIC,
    FINAL,
    FIXED,
    KIND,
    LENGTH_MASK,
    LONGEST_MATCH,
    MOST_STORED_BYTES,
    PADDING,
    RECORD_ITEMS,
    SEGMENT_TOKENS,
    STORED,
)
from dsync.base.arrays import I32, I64
from dsync.kernels.jit import inline, routine
from dsync.wire.coder import widen


@routine
def code_padding(odds: Odds, bits: int, real: int) -> int:
    """The bits that fill a byte, or -1 if the recipe names too many."""
    padding = code_count(odds, PADDING_BITS, real)
    return padding if padding >> bits == 0 else -1


@inline
def code_block(odds: Odds, state: I64, draft: I32, real: I32, counts: I64) -> bool:
    """Fill in the draft after its tokens, and say whether the recipe made sense."""
    size, is_full = state[AT] - state[START], state[COUNT] == SEGMENT_TOKENS
    draft[CONTINUES] = is_full and code_flag(odds, IS_ODD_END, real[CONTINUES] != 0)
    if not state[OPENS]:
        return True
    draft[FINAL] = 0
    if state[AT] == state[END] or draft[CONTINUES]:
        likely = not draft[CONTINUES] and not _empty_block_follows(state, draft[RECORD_ITEMS:])
        context = 1 if draft[CONTINUES] else 2 + (size > 0)
        draft[FINAL] = likely ^ code_flag(odds, IS_ODD_END + context, real[FINAL] != likely)
    kind = STORED
    if state[ENDING] != WITHOUT_TOKENS or size == 0:
        kind = _likely_kind(state, draft, counts)
        context = 8 + kind if size else state[BIT_PHASE]
        if code_flag(odds, KIND_MISS + context, real[KIND] != kind):
            skips = code_flag(odds, KIND_CHOICE + context, real[KIND] != (kind + 1) % 3)
            kind = (kind + 1 + skips) % 3
    draft[KIND] = kind
    if kind == STORED:
        draft[PADDING] = code_padding(odds, 5 - state[BIT_PHASE] & 7, widen(real[PADDING]))
        return bool(draft[PADDING] >= 0 and size <= MOST_STORED_BYTES and not draft[CONTINUES])
    return kind == FIXED or code_header(odds, draft, real, counts, state[TIES])


@inline
def _empty_block_follows(state: I64, tokens: I32) -> bool:
    """Whether the last token fills the block before the encoder sees that the text has ended."""
    count = state[COUNT]
    if state[FAMILY] == GO and state[AT] > state[START]:
        return True
    if state[ENDING] != BY_RULE or (state[PARSER] == LAZY and tokens[count - 1] & LENGTH_MASK == 1):
        return False
    return rule_ends(state, tokens, count, state[AT])


@inline
def _likely_kind(state: I64, draft: I32, counts: I64) -> int:
    dynamic_bytes, fixed_bytes = draft_header(draft, counts, state[TIES])
    size = state[AT] - state[START]
    if size == 0:
        stores = state[AT] < state[END] or state[PARSER] == BARE or state[FAMILY] == GO
        return STORED if stores else FIXED
    if state[PARSER] == HURRYING:
        return DYNAMIC
    is_fixed = fixed_bytes <= dynamic_bytes or state[STRATEGY] == FIXED_CODES
    if size + 4 <= (fixed_bytes if is_fixed else dynamic_bytes) and _is_in_window(state, draft):
        return STORED
    return FIXED if is_fixed else DYNAMIC


@inline
def _is_in_window(state: I64, draft: I32) -> bool:
    """Whether zlib still has the block's start, which it drops a whole window at a time."""
    seen, parser = state[AT] + ZLIB_LOOKAHEAD_BYTES, state[PARSER]
    if not draft[FINAL]:
        # The window moves when the text ahead gets shorter than the parser wants it.
        ahead = 0 if parser == LITERALS_ONLY else LONGEST_MATCH
        if parser != LITERALS_ONLY and parser != RUNS_ONLY:
            ahead = ZLIB_LOOKAHEAD_BYTES - (parser != LAZY)
        seen = state[AT] - (draft[RECORD_ITEMS + state[COUNT] - 1] & LENGTH_MASK) + ahead
    dropped = seen - state[FLOOR] - state[WINDOW] & -state[WINDOW]
    return bool(state[START] - state[FLOOR] >= dropped or not state[LIKE_ZLIB])
