"""Hash chains over the text, and the search for a match along them."""

import numpy as np

from dsync.archives.deflate.coding.state import (
    AT,
    FLOOR,
    HEADS,
    HORIZON,
    INSERTED,
    TEXT_BYTES,
    Matcher,
)
from dsync.archives.deflate.models import (
    ADDING,
    BIG_ENDIAN,
    CRC_OF_3,
    GOLDEN_RATIO,
    HASH,
    HASH_BITS,
    LIKE_ZLIB,
    MOST_INSERTED,
    NICE,
    ONE_TABLE,
    REACH,
    ROLLING,
    TAIL,
    TWO_TABLES,
)
from dsync.archives.deflate.symbols import (
    FARTHEST,
    LENGTH_BITS,
    LONGEST_MATCH,
    SHORTEST_MATCH,
    index,
)
from dsync.base.arrays import I64, U8
from dsync.kernels.jit import inline, routine
from dsync.kernels.primitives import load_word, swap_bytes, trailing_zeros
from dsync.wire.coder import widen

_NO_LINK = 0xFFFF
_THREE_BYTES, _FOUR_BYTES = 0xFFFFFF, 0xFFFFFFFF
_SHORT_HEADS = 1 << 16
_FACTOR = 0x1E35A7BD


def _crc_table() -> I64:
    """CRC-32C is linear, so that of four bytes is the sum of an entry for each."""
    table = np.concatenate([np.arange(256) << 8 * place for place in range(4)])
    for _ in range(32):
        table = table >> 1 ^ (table & 1) * 0x82F63B78
    return table & 0x7FFF


_CRC = _crc_table().astype(np.int32)


@inline
def heads_used(state: I64) -> int:
    return HEADS if state[HASH] >= GOLDEN_RATIO else 1 << int(state[HASH_BITS])


@routine
def restart_chains(matcher: Matcher) -> None:
    """Start from empty chains, which will take in all the places within reach."""
    state = matcher.state
    for slot in range(heads_used(state)):
        matcher.heads[index(slot)] = 0
    state[INSERTED] = max(state[FLOOR], state[AT] - FARTHEST)


@inline
def _hash(kind: int, bits: int, word: int) -> int:
    if kind == ROLLING:
        step = (bits + 2) // 3
        rolled = ((word & 255) << step ^ word >> 8 & 255) << step ^ word >> 16 & 255
        return rolled & (1 << bits) - 1
    if kind == ADDING:
        return (word + 1) * 66521 >> 16 & 0x7FFF
    if kind == GOLDEN_RATIO:
        return word * 2654435761 >> 16 & 0xFFFF
    if kind == ONE_TABLE:
        return (word * _FACTOR & _FOUR_BYTES) >> 32 - bits
    if kind == TWO_TABLES:
        return word * _FACTOR >> 16 & 0xFFFF
    if kind == BIG_ENDIAN:
        return (swap_bytes(word) >> 32) * _FACTOR >> 15 & 0x1FFFF
    last = 0 if kind == CRC_OF_3 else word >> 24 & 255
    low = _CRC[word & 255] ^ _CRC[256 + (word >> 8 & 255)]
    return widen(low ^ _CRC[512 + (word >> 16 & 255)] ^ _CRC[768 + last])


@inline
def _link(matcher: Matcher, slot: int, at: int, link: int) -> None:
    matcher.links[index(link)] = min(at - matcher.heads[index(slot)], _NO_LINK)
    matcher.heads[index(slot)] = at


@inline
def insert_through(matcher: Matcher, last: int) -> None:
    state = matcher.state
    kind, bits, first = state[HASH], state[HASH_BITS], max(state[INSERTED], last - FARTHEST)
    for at in range(first, last + 1):
        word = load_word(matcher.text, at)
        _link(matcher, _hash(kind, bits, word), at, at)
        if kind == TWO_TABLES:
            slot = _SHORT_HEADS + ((word & _THREE_BYTES) * _FACTOR >> 17 & 0x7FFF)
            _link(matcher, slot, at, TEXT_BYTES + at)
    state[INSERTED] = max(first, last + 1)


@routine
def leave_out(matcher: Matcher, at: int, end: int) -> None:
    """Keep the places before `end` out of the chains, unless they are in already."""
    state = matcher.state
    for place in range(max(state[INSERTED], at), end):
        matcher.links[index(place)] = _NO_LINK
    state[INSERTED] = max(state[INSERTED], end)


@inline
def pass_over(matcher: Matcher, at: int, length: int) -> None:
    """Leave the inside of a match out of the chains, where the model's encoder would."""
    state = matcher.state
    most, end, horizon = state[MOST_INSERTED], at + length, state[HORIZON]
    if most < LONGEST_MATCH and length > 1 and (length > most or end + SHORTEST_MATCH > horizon):
        # Before a flush, zlib cannot hash the last two places. It makes up for those afterwards.
        leave_out(matcher, at, min(end - state[TAIL], horizon - 2))


@inline
def common_bytes(text: U8, earlier: int, at: int, most: int) -> int:
    length = 0
    while length < most:
        differing = load_word(text, earlier + length) ^ load_word(text, at + length)
        if differing:
            return min(length + (trailing_zeros(differing) >> 3), most)
        length += 8
    return most


@routine
def longest_match(matcher: Matcher, at: int, beaten: int, tries: int) -> int:
    """The first of the longest matches that `tries` places give, or 0 if none is over `beaten`."""
    state, text, _, links = matcher
    insert_through(matcher, at)
    most = min(LONGEST_MATCH, state[HORIZON] - at)
    if beaten >= most:
        return 0
    # zlib takes its first place for none, and lets the first try reach one byte further.
    edge, nice, found = state[LIKE_ZLIB], min(state[NICE], most), 0
    floor = state[FLOOR] + edge
    lowest = max(at - state[REACH], floor)
    if state[HASH] == TWO_TABLES and beaten < SHORTEST_MATCH:
        earlier = at - widen(links[index(TEXT_BYTES + at)])
        if earlier >= lowest and common_bytes(text, earlier, at, 3) == 3:
            beaten, found = 3, at - earlier << LENGTH_BITS | 3
    earlier = at - widen(links[index(at)])
    if earlier < max(lowest - edge, floor):
        return found
    ending = load_word(text, at + beaten - 2)
    while True:
        if (load_word(text, earlier + beaten - 2) ^ ending) & _THREE_BYTES == 0:
            length = common_bytes(text, earlier, at, most)
            if length > beaten:
                beaten, found = length, at - earlier << LENGTH_BITS | length
                if length >= nice:
                    return found
                ending = load_word(text, at + beaten - 2)
        earlier -= widen(links[index(earlier)])
        tries -= 1
        if tries == 0 or earlier < lowest:
            return found
