"""Writes a segment's record and tokens as the bits of a deflate stream."""

from dsync.archives.deflate.coding.state import AT, COUNT, OPENS, OUT_BITS, START
from dsync.archives.deflate.symbols import (
    BASES,
    CONTINUES,
    DISTANCES,
    DISTANCES_SENT,
    DYNAMIC,
    END_OF_BLOCK,
    EXTRA_BITS,
    FINAL,
    FIXED,
    KIND,
    LENGTH_MASK,
    LENGTHS,
    LITERALS_SENT,
    PADDING,
    RECORD_ITEMS,
    RUN_BITS,
    RUN_MASK,
    RUN_ORDER,
    RUNS,
    RUNS_SENT,
    SPELLING,
    STORED,
    SYMBOLS,
    assign_codes,
    distance_symbol,
    index,
    length_symbol,
    use_fixed_lengths,
    value_of,
)
from dsync.base.arrays import I32, I64, U8
from dsync.kernels.jit import inline, routine
from dsync.kernels.primitives import move_bytes, store_word
from dsync.wire.coder import widen


@routine
def put_bits(state: I64, out: U8, value: int, count: int) -> None:
    at, phase = state[OUT_BITS] >> 3, state[OUT_BITS] & 7
    store_word(out, at, widen(out[at]) & (1 << phase) - 1 | value << phase)
    state[OUT_BITS] += count


@inline
def emit_segment(state: I64, text: U8, draft: I32, counts: I64, codes: I32, out: U8) -> bool:
    """Write the segment, unless its codes are invalid or lack a symbol that it uses."""
    kind = draft[KIND]
    if state[OPENS]:
        put_bits(state, out, widen(2 * kind + draft[FINAL]), 3)
    if kind == STORED:
        size = state[AT] - state[START]
        put_bits(state, out, widen(draft[PADDING]), -state[OUT_BITS] & 7)
        put_bits(state, out, (size ^ 0xFFFF) << 16 | size, 32)
        move_bytes(out, state[OUT_BITS] >> 3, text, state[START], size)
        state[OUT_BITS] += 8 * size
        return True
    if kind == FIXED:
        use_fixed_lengths(draft)
    if not (
        assign_codes(draft, 0, DISTANCES, codes) and assign_codes(draft, DISTANCES, RUNS, codes)
    ):
        return False
    for symbol in range(SYMBOLS if kind == DYNAMIC else RUNS):
        if counts[symbol] and not draft[LENGTHS + symbol]:
            return False
    if kind == DYNAMIC and state[OPENS]:
        if not assign_codes(draft, RUNS, SYMBOLS, codes):
            return False
        _emit_header(state, draft, codes, out)
    _emit_tokens(state, draft, codes, out)
    if not draft[CONTINUES]:
        put_bits(state, out, widen(codes[END_OF_BLOCK]), widen(draft[LENGTHS + END_OF_BLOCK]))
    return True


@inline
def _emit_header(state: I64, draft: I32, codes: I32, out: U8) -> None:
    literals, distances, runs = draft[LITERALS_SENT], draft[DISTANCES_SENT], draft[RUNS_SENT]
    put_bits(state, out, literals - 257 | distances - 1 << 5 | runs - 4 << 10, 14)
    for place in range(runs):
        put_bits(state, out, widen(draft[LENGTHS + RUNS + RUN_ORDER[place]]), 3)
    place = 0
    while place < literals + distances:
        run = draft[SPELLING + place]
        value, bits = _spell(draft, codes, RUNS + (run & RUN_MASK), run >> RUN_BITS)
        put_bits(state, out, value, bits)
        place += run >> RUN_BITS


@inline
def _spell(draft: I32, codes: I32, symbol: int, amount: int) -> tuple[int, int]:
    """A symbol's code with its extra bits, and how many bits that is."""
    bits = widen(draft[index(LENGTHS + symbol)])
    value = codes[index(symbol)] | amount - BASES[index(symbol)] << bits
    return value, bits + EXTRA_BITS[index(symbol)]


@inline
def _emit_tokens(state: I64, draft: I32, codes: I32, out: U8) -> None:
    at, held = state[OUT_BITS] >> 3, state[OUT_BITS] & 7
    word = widen(out[at]) & (1 << held) - 1
    for place in range(state[COUNT]):
        token = widen(draft[index(RECORD_ITEMS + place)])
        value = value_of(token)
        if token & LENGTH_MASK == 1:
            word |= widen(codes[index(value)]) << held
            held += draft[index(LENGTHS + value)]
        else:
            low, low_bits = _spell(draft, codes, length_symbol(token), token & LENGTH_MASK)
            high, high_bits = _spell(draft, codes, distance_symbol(value), value)
            word |= (low | high << low_bits) << held
            held += low_bits + high_bits
        store_word(out, at, word)
        at, word, held = at + (held >> 3), word >> (held & 56), held & 7
    out[at] = word
    state[OUT_BITS] = 8 * at + held
