"""Predicts a block's dynamic header from the counts of its symbols, and codes the corrections.

`draft` is the record that is being made, and `real` is the describer's. A decoder has none, and
passes any record.
"""

from dsync.archives.deflate.coding.huffman import build_lengths
from dsync.archives.deflate.coding.odds import (
    LENGTH_ERROR,
    LENGTH_MISS,
    LENGTHS_MISS,
    RUN_CHOICE,
    RUN_MISS,
    RUN_SHORTFALL,
    SURPLUS,
    Odds,
    code_count,
    code_flag,
)
from dsync.archives.deflate.models import BY_HEAP
from dsync.archives.deflate.symbols import (
    BASES,
    DISTANCE_SYMBOLS,
    DISTANCES,
    DISTANCES_SENT,
    END_OF_BLOCK,
    EXTRA_BITS,
    FEW_ZEROS,
    FIXED_LENGTHS,
    LENGTH_MASK,
    LENGTHS,
    LITERAL_SYMBOLS,
    LITERALS_SENT,
    LONGEST_CODE_BITS,
    LONGEST_RUN_CODE_BITS,
    MANY_ZEROS,
    REPEAT,
    RUN_BITS,
    RUN_MASK,
    RUN_ORDER,
    RUN_SYMBOLS,
    RUNS,
    RUNS_SENT,
    SPELLING,
    SYMBOLS,
    bit_count,
    distance_symbol,
    index,
    length_symbol,
    sent_symbol,
    value_of,
)
from dsync.base.arrays import I32, I64
from dsync.kernels.jit import inline, routine
from dsync.wire.coder import widen
from dsync.wire.numbers import fold, unfold


@inline
def count_symbols(tokens: I32, count: int, counts: I64) -> None:
    counts[:SYMBOLS] = 0
    counts[END_OF_BLOCK] = 1
    for place in range(count):
        token = widen(tokens[index(place)])
        if token & LENGTH_MASK == 1:
            counts[index(value_of(token))] += 1
        else:
            counts[index(length_symbol(token))] += 1
            counts[index(distance_symbol(value_of(token)))] += 1


@inline
def draft_header(draft: I32, counts: I64, ties: int) -> tuple[int, int]:
    """Predict the code lengths. Return the block's bytes with them, and with the fixed codes."""
    build_lengths(counts, draft, 0, DISTANCES, LONGEST_CODE_BITS, ties)
    build_lengths(counts, draft, DISTANCES, RUNS, LONGEST_CODE_BITS, ties)
    _trim_sizes(draft)
    place = 0
    while place < draft[LITERALS_SENT] + draft[DISTANCES_SENT]:
        run = _likely_run(draft, place, ties)
        counts[RUNS + (run & RUN_MASK)] += 1
        place += run >> RUN_BITS
    build_lengths(counts, draft, RUNS, SYMBOLS, LONGEST_RUN_CODE_BITS, ties)
    dynamic_bits, fixed_bits = 3 + 14 + 3 * _runs_needed(draft), 3
    for symbol in range(SYMBOLS):
        dynamic_bits += counts[symbol] * (draft[LENGTHS + symbol] + EXTRA_BITS[symbol])
    for symbol in range(RUNS):
        fixed_bits += counts[symbol] * (FIXED_LENGTHS[symbol] + EXTRA_BITS[symbol])
    return dynamic_bits + 7 >> 3, fixed_bits + 7 >> 3


@routine
def _trim_sizes(draft: I32) -> None:
    literals, distances = LITERAL_SYMBOLS, DISTANCE_SYMBOLS
    while literals > END_OF_BLOCK + 1 and draft[LENGTHS + literals - 1] == 0:
        literals -= 1
    while distances > 1 and draft[LENGTHS + DISTANCES + distances - 1] == 0:
        distances -= 1
    draft[LITERALS_SENT], draft[DISTANCES_SENT] = literals, distances


@routine
def _runs_needed(draft: I32) -> int:
    count = RUN_SYMBOLS
    while count > 4 and draft[LENGTHS + RUNS + RUN_ORDER[count - 1]] == 0:
        count -= 1
    return count


@inline
def _sent(draft: I32, place: int) -> int:
    return widen(draft[index(LENGTHS + sent_symbol(draft, place))])


@inline
def _longest_run(draft: I32, place: int, end: int, symbol: int) -> int:
    """How many lengths before `end` this symbol could spell from here, however few."""
    bits = 0
    if symbol == REPEAT:
        bits = _sent(draft, place - 1) if place else -1
    end, at = min(end, place + BASES[RUNS + symbol] + (1 << EXTRA_BITS[RUNS + symbol]) - 1), place
    while at < end and _sent(draft, at) == bits:
        at += 1
    return at - place


@routine
def _likely_run(draft: I32, place: int, ties: int) -> int:
    """The longest run that fits. zlib spells each alphabet by itself."""
    literals, bits = draft[LITERALS_SENT], _sent(draft, place)
    if bits and (place == 0 or _sent(draft, place - 1) != bits):
        return 1 << RUN_BITS | bits
    end = literals if ties == BY_HEAP and place < literals else literals + draft[DISTANCES_SENT]
    count = _longest_run(draft, place, end, REPEAT if bits else MANY_ZEROS)
    if count < 3 or (bits and ties == BY_HEAP and place == literals):
        return 1 << RUN_BITS | bits
    return count << RUN_BITS | (REPEAT if bits else FEW_ZEROS if count < 11 else MANY_ZEROS)


@inline
def code_header(odds: Odds, draft: I32, real: I32, counts: I64, ties: int) -> bool:
    """Turn the draft into the real header, and say whether the recipe made sense."""
    if not (
        _code_lengths(odds, draft, real, counts, 0, LITERAL_SYMBOLS)
        and _code_lengths(odds, draft, real, counts, DISTANCES, DISTANCES + DISTANCE_SYMBOLS)
    ):
        return False
    _trim_sizes(draft)
    if not (
        _code_size(odds, draft, real, LITERALS_SENT, LITERAL_SYMBOLS)
        and _code_size(odds, draft, real, DISTANCES_SENT, DISTANCE_SYMBOLS)
    ):
        return False
    counts[RUNS:SYMBOLS] = 0
    place, end = 0, draft[LITERALS_SENT] + draft[DISTANCES_SENT]
    while place < end:
        run = _likely_run(draft, place, ties)
        kind = max((run & RUN_MASK) - 15, 0)
        if code_flag(odds, RUN_MISS + kind, run != real[SPELLING + place]):
            run = _code_run(odds, draft, place, kind, widen(real[SPELLING + place]))
            if run == 0:
                return False
        draft[SPELLING + place] = run
        counts[RUNS + (run & RUN_MASK)] += 1
        place += run >> RUN_BITS
    build_lengths(counts, draft, RUNS, SYMBOLS, LONGEST_RUN_CODE_BITS, ties)
    if not _code_lengths(odds, draft, real, counts, RUNS, SYMBOLS):
        return False
    draft[RUNS_SENT] = _runs_needed(draft)
    return _code_size(odds, draft, real, RUNS_SENT, RUN_SYMBOLS)


@routine
def _code_size(odds: Odds, draft: I32, real: I32, field: int, most: int) -> bool:
    surplus = code_count(odds, SURPLUS + field - LITERALS_SENT, real[field] - draft[field])
    draft[field] += surplus
    return bool(draft[field] <= most)


@routine
def _code_lengths(odds: Odds, draft: I32, real: I32, counts: I64, first: int, end: int) -> bool:
    alphabet, differs = (first > 0) + (first == RUNS), False
    for item in range(LENGTHS + first, LENGTHS + end):
        differs |= draft[index(item)] != real[index(item)]
    if not code_flag(odds, LENGTHS_MISS + alphabet, differs):
        return True
    missed = False
    for symbol in range(first, end):
        bits = widen(draft[LENGTHS + symbol])
        error = real[LENGTHS + symbol] - bits
        context = 16 * (first == RUNS) + 2 * min(bit_count(counts[symbol]), 7) + missed
        missed = code_flag(odds, LENGTH_MISS + context, error != 0)
        if missed:
            field = LENGTH_ERROR + (2 if first == RUNS else 1 if bits else 0)
            bits += unfold(1 + code_count(odds, field, fold(error) - 1))
            if not 0 <= bits <= (LONGEST_RUN_CODE_BITS if first == RUNS else LONGEST_CODE_BITS):
                return False
            draft[LENGTHS + symbol] = bits
    return True


@inline
def _code_run(odds: Odds, draft: I32, place: int, likely_kind: int, real: int) -> int:
    """A run that was not the likely one, or 0 if the recipe names none that fits."""
    real_kind, kind = max((real & RUN_MASK) - 15, 0), 0
    while kind < 3 and code_flag(odds, RUN_CHOICE + 3 * likely_kind + kind, real_kind > kind):
        kind += 1
    if kind == 0:
        return 1 << RUN_BITS | _sent(draft, place)
    count = _longest_run(draft, place, draft[LITERALS_SENT] + draft[DISTANCES_SENT], 15 + kind)
    count -= code_count(odds, RUN_SHORTFALL + kind - 1, count - (real >> RUN_BITS))
    return count << RUN_BITS | 15 + kind if count >= BASES[RUNS + 15 + kind] else 0
