"""The kernel that reads a deflate stream, into its contents or into records of its segments.

It stops whenever it needs input or room, and goes on from its state at the next call.
"""

from typing import NamedTuple

from dsync.archives.deflate.symbols import (
    BASES,
    BYTES,
    CONTINUES,
    DISTANCE_SYMBOLS,
    DISTANCES,
    DISTANCES_SENT,
    DYNAMIC,
    END_OF_BLOCK,
    EXTRA_BITS,
    FINAL,
    FIRST_TOKEN,
    FIXED,
    KIND,
    LAST_PADDING,
    LENGTH_BITS,
    LENGTHS,
    LITERAL_SYMBOLS,
    LITERALS_SENT,
    LONG_WAY,
    LONGEST_CODE_BITS,
    LONGEST_MATCH,
    PADDING,
    PHASE,
    RECORD_ITEMS,
    REPEAT,
    RUN_BITS,
    RUN_ORDER,
    RUN_SYMBOLS,
    RUNS,
    RUNS_SENT,
    SEGMENT_TOKENS,
    SPELLING,
    STORED,
    SYMBOLS,
    TOKENS,
    assign_codes,
    index,
    sent_symbol,
    use_fixed_lengths,
)
from dsync.base.arrays import I32, I64, U8
from dsync.kernels.jit import inline, kernel, routine
from dsync.kernels.primitives import load_word, move_bytes, shift_right, store_word
from dsync.wire.coder import widen

ENDED, STARVED, FULL, INVALID, _GOING = range(5)
"""Why the kernel returned."""

# The state. MADE is a place in the output, and OPENING is that of the stream's first byte.
AT_BITS, MADE, OPENING, LISTED = range(4)
_STAGE, _STORED_LEFT, _RECORD, _SEGMENT_START, _HAS_FIXED_TABLES, PARSER_STATE_ITEMS = range(4, 10)
_BEFORE_BLOCK, _BEFORE_SEGMENT, _IN_SEGMENT = range(3)

HEADER_BYTES = 600
"""More than any block's header. The input has this much padding, and waits for as much."""
OVERRUN_BYTES = LONGEST_MATCH + 16
BATCH_ITEMS = 2 * SEGMENT_TOKENS + RECORD_ITEMS
"""Room for records, since none is begun after the first SEGMENT_TOKENS items."""

# An entry is a symbol above the length of its code. That of a longer code than the table's index
# leads to a second table, for the remaining bits.
_INDEX_BITS = 10
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_SECOND_ITEMS = 1 << LONGEST_CODE_BITS - _INDEX_BITS
_TABLE_ITEMS = (1 << _INDEX_BITS) + DISTANCES // 2 * _SECOND_ITEMS
_NO_SYMBOL = LITERAL_SYMBOLS << 4 | 1
_CODES = 2 * _TABLE_ITEMS
_HEADER = _CODES + SYMBOLS + 16
TABLES_ITEMS = _HEADER + RECORD_ITEMS


class Parser(NamedTuple):
    state: I64
    packed: U8
    tables: I32
    plain: U8
    """Where the contents go. It is empty if records are wanted."""
    records: I32


@kernel
def parse(parser: Parser, packed_bytes: int, is_last: int, most_made: int) -> int:
    """Go on until MADE reaches `most_made`: to that token for contents, to that block's end else.

    `is_last` says that no input follows the `packed_bytes` at hand.
    """
    state, header = parser.state, parser.tables[_HEADER:]
    listing, end_bits = len(parser.plain) == 0, 8 * packed_bytes
    safe_bits = end_bits if is_last else end_bits - 8 * HEADER_BYTES
    while True:
        if state[_STAGE] != _IN_SEGMENT:
            if state[MADE] >= most_made or state[LISTED] >= SEGMENT_TOKENS:
                return FULL
            if state[AT_BITS] > safe_bits:
                return STARVED
            opens = state[_STAGE] == _BEFORE_BLOCK
            if opens and not (_read_header(parser, header) and state[AT_BITS] <= end_bits):
                return INVALID
            if listing:
                _open_record(parser, header, opens)
            state[_STAGE] = _IN_SEGMENT
        if header[KIND] == STORED:
            outcome = _copy_stored(parser, packed_bytes, most_made)
        elif listing:
            outcome = _read_tokens(parser, True, safe_bits, state[_RECORD])
        else:
            outcome = _read_tokens(parser, False, safe_bits, most_made)
        if state[AT_BITS] > end_bits or (outcome == STARVED and is_last):
            return INVALID
        if outcome != _GOING:
            return outcome
        if listing:
            _close_record(parser)
        if state[_STAGE] == _BEFORE_BLOCK and header[FINAL]:
            return ENDED


@inline
def _peek(packed: U8, at_bits: int) -> int:
    """At least 57 bits."""
    return shift_right(load_word(packed, at_bits >> 3), at_bits & 7)


@routine
def _take(parser: Parser, count: int) -> int:
    at_bits = parser.state[AT_BITS]
    parser.state[AT_BITS] = at_bits + count
    return _peek(parser.packed, at_bits) & (1 << count) - 1


@inline
def _read_header(parser: Parser, header: I32) -> bool:
    header[FINAL] = _take(parser, 1)
    header[KIND] = kind = _take(parser, 2)
    # Flushes can give long runs of tiny fixed blocks.
    if kind == FIXED and parser.state[_HAS_FIXED_TABLES]:
        return True
    if kind == STORED:
        header[PADDING] = _take(parser, -parser.state[AT_BITS] & 7)
        parser.state[_STORED_LEFT] = size = _take(parser, 16)
        return size ^ _take(parser, 16) == 0xFFFF
    parser.state[_HAS_FIXED_TABLES] = kind == FIXED
    if kind == FIXED:
        use_fixed_lengths(header)
    elif kind != DYNAMIC or not _read_lengths(parser, header):
        return False
    return (
        header[LENGTHS + END_OF_BLOCK] > 0
        and _build_table(parser.tables, 0, 0, DISTANCES)
        and _build_table(parser.tables, _TABLE_ITEMS, DISTANCES, RUNS)
    )


@inline
def _read_lengths(parser: Parser, header: I32) -> bool:
    header[LITERALS_SENT] = literals = _take(parser, 5) + 257
    header[DISTANCES_SENT] = distances = _take(parser, 5) + 1
    header[RUNS_SENT] = _take(parser, 4) + 4
    if literals > LITERAL_SYMBOLS or distances > DISTANCE_SYMBOLS:
        return False
    for symbol in range(SYMBOLS):
        header[LENGTHS + symbol] = 0
    for place in range(header[RUNS_SENT]):
        header[LENGTHS + RUNS + RUN_ORDER[place]] = _take(parser, 3)
    if not _build_table(parser.tables, 0, RUNS, RUNS + RUN_SYMBOLS):
        return False
    place = bits = 0
    while place < literals + distances:
        entry = _look_up(parser.tables, 0, _peek(parser.packed, parser.state[AT_BITS]))
        parser.state[AT_BITS] += entry & 15
        symbol = entry >> 4
        count, run = BASES[symbol] + _take(parser, EXTRA_BITS[symbol]), symbol - RUNS
        if place + count > literals + distances or (run == REPEAT and place == 0):
            return False
        if run != REPEAT:
            bits = run if run < REPEAT else 0
        header[SPELLING + place] = count << RUN_BITS | run
        for each in range(place, place + count):
            header[LENGTHS + sent_symbol(header, each)] = bits
        place += count
    return True


@routine
def _build_table(tables: I32, table: int, first: int, end: int) -> bool:
    header, codes = tables[_HEADER:], tables[_CODES:]
    if not assign_codes(header, first, end, codes):
        return False
    for place in range(1 << _INDEX_BITS):
        tables[index(table + place)] = _NO_SYMBOL
    spare = table + (1 << _INDEX_BITS)
    for symbol in range(first, end):
        bits, code = widen(header[LENGTHS + symbol]), widen(codes[symbol])
        place, step, stop = table + code, 1 << bits, table + (1 << _INDEX_BITS)
        if bits > _INDEX_BITS:
            lead = table + (code & _INDEX_MASK)
            if tables[lead] == _NO_SYMBOL:
                tables[lead] = spare << 4
                spare += _SECOND_ITEMS
            second = tables[lead] >> 4
            place, stop = second + (code >> _INDEX_BITS), second + _SECOND_ITEMS
            step >>= _INDEX_BITS
        while bits and place < stop:
            tables[index(place)] = symbol << 4 | bits
            place += step
    return True


@inline
def _look_up(tables: I32, table: int, word: int) -> int:
    entry = widen(tables[index(table + (word & _INDEX_MASK))])
    if entry & 15 == 0:
        entry = widen(tables[index((entry >> 4) + (word >> _INDEX_BITS & _SECOND_ITEMS - 1))])
    return entry


@inline
def _copy_stored(parser: Parser, packed_bytes: int, most_made: int) -> int:
    state = parser.state
    at = state[AT_BITS] >> 3
    count = min(state[_STORED_LEFT], packed_bytes - at)
    if len(parser.plain):
        count = min(count, most_made - state[MADE])
        move_bytes(parser.plain, state[MADE], parser.packed, at, count)
    state[AT_BITS] += 8 * count
    state[MADE] += count
    state[_STORED_LEFT] -= count
    if state[_STORED_LEFT]:
        return STARVED if at + count == packed_bytes else FULL
    state[_STAGE] = _BEFORE_BLOCK
    return _GOING


@inline
def _read_tokens(parser: Parser, listing: bool, safe_bits: int, bound: int) -> int:
    """`bound` is the place of the segment's record, or else the most that may be made."""
    state, packed, tables, plain, records = parser
    at_bits, made, listed, opening = state[AT_BITS], state[MADE], state[LISTED], state[OPENING]
    if listing:
        bound += records[bound + FIRST_TOKEN] + SEGMENT_TOKENS
    outcome = STARVED
    while at_bits <= safe_bits:
        if listing and listed == bound:
            state[_STAGE], outcome = _BEFORE_SEGMENT, _GOING
            break
        if not listing and made >= bound:
            outcome = FULL
            break
        word = _peek(packed, at_bits)
        entry = _look_up(tables, 0, word)
        symbol, used = entry >> 4, entry & 15
        if symbol < END_OF_BLOCK:
            length, token = 1, symbol << LENGTH_BITS | 1
            if not listing:
                plain[index(made)] = symbol
        elif symbol == END_OF_BLOCK:
            at_bits += used
            state[_STAGE], outcome = _BEFORE_BLOCK, _GOING
            break
        else:
            extra = EXTRA_BITS[index(symbol)]
            length = BASES[index(symbol)] + (word >> used & (1 << extra) - 1)
            token = length | (LONG_WAY if length == LONGEST_MATCH and extra else 0)
            used += extra
            entry = _look_up(tables, _TABLE_ITEMS, word >> used)
            used, extra = used + (entry & 15), EXTRA_BITS[index(entry >> 4)]
            distance = BASES[index(entry >> 4)] + (word >> used & (1 << extra) - 1)
            used, token = used + extra, token | distance << LENGTH_BITS
            if length == 0 or distance == 0 or distance > made - opening:
                outcome = INVALID
                break
            if not listing:
                _copy_match(plain, made, distance, length)
        if listing:
            records[index(listed)] = token
            listed += 1
        at_bits, made = at_bits + used, made + length
    state[AT_BITS], state[MADE], state[LISTED] = at_bits, made, listed
    return outcome


@inline
def _copy_match(plain: U8, to: int, distance: int, length: int) -> None:
    """Copy by words. Where they overlap, each step doubles the stretch that repeats."""
    end = to + length
    while distance < 8 and to < end:
        store_word(plain, to, load_word(plain, to - distance))
        to += distance
        distance *= 2
    while to < end:
        store_word(plain, to, load_word(plain, to - distance))
        to += 8


@inline
def _open_record(parser: Parser, header: I32, opens_block: bool) -> None:
    state, records = parser.state, parser.records
    size = RECORD_ITEMS if opens_block and header[KIND] == DYNAMIC else LITERALS_SENT
    at = state[LISTED]
    for item in range(size):
        records[index(at + item)] = header[item]
    records[at + FIRST_TOKEN] = size
    state[_RECORD], state[LISTED], state[_SEGMENT_START] = at, at + size, state[MADE]


@inline
def _close_record(parser: Parser) -> None:
    state = parser.state
    record, at_bits = parser.records[state[_RECORD] :], state[AT_BITS]
    record[TOKENS] = state[LISTED] - state[_RECORD] - record[FIRST_TOKEN]
    record[BYTES] = state[MADE] - state[_SEGMENT_START]
    record[CONTINUES] = state[_STAGE] == _BEFORE_SEGMENT
    record[PHASE] = at_bits & 7
    record[LAST_PADDING] = _peek(parser.packed, at_bits) & (1 << (-at_bits & 7)) - 1
