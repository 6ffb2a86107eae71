"""Codes a token that was not the predicted one.

A match is its distance, and then how much shorter it is than it could be. So whatever a recipe
says, a token stands for the text at its place. The distance is named in one of three ways: by its
rank among the leaders, which are the places on the chain that match better than all nearer ones;
by its place on the chain; or as a number.
"""

from dsync.archives.deflate.coding.chains import common_bytes, insert_through
from dsync.archives.deflate.coding.odds import (
    DISTANCE,
    HOPS,
    IS_LITERAL,
    IS_LONG_WAY,
    IS_SHORTENED,
    IS_UNCHAINED,
    IS_UNLISTED,
    RANK,
    SHORTFALL,
    Odds,
    code_count,
    code_flag,
)
from dsync.archives.deflate.coding.predicting import DOUBT_SHIFT
from dsync.archives.deflate.coding.state import HORIZON, ORIGIN, Matcher
from dsync.archives.deflate.symbols import (
    FARTHEST,
    LENGTH_BITS,
    LENGTH_MASK,
    LONG_WAY,
    LONGEST_MATCH,
    SHORTEST_MATCH,
    bit_count,
    index,
    value_of,
)
from dsync.base.arrays import I64
from dsync.kernels.jit import inline, routine
from dsync.wire.coder import DECODING, widen

_LEADER_TRIES = 256
_MOST_HOPS = 1024


@inline
def class_of(guess: int) -> int:
    """Which of 16 kinds a prediction is of, by how likely it is to be wrong."""
    length = guess & LENGTH_MASK
    if length == 1:
        return guess >> DOUBT_SHIFT
    return 8 + 2 * min(bit_count(length - 3), 3) + (value_of(guess) > 1024)


@routine
def code_token(odds: Odds, matcher: Matcher, leaders: I64, at: int, guess: int, real: int) -> int:
    """The token, or 0 if the recipe names none that can stand here."""
    state, text, kind = matcher.state, matcher.text, class_of(guess)
    insert_through(matcher, at)
    if guess & LENGTH_MASK > 1 and code_flag(odds, IS_LITERAL + kind, real & LENGTH_MASK == 1):
        return widen(text[at]) << LENGTH_BITS | 1
    most, lowest = min(LONGEST_MATCH, state[HORIZON] - at), max(at - FARTHEST, state[ORIGIN])
    count = _list_leaders(matcher, leaders, at, most, lowest)
    distance, rank, beaten = value_of(real), 0, SHORTEST_MATCH - 1
    while rank < count and value_of(leaders[count - 1 - rank]) != distance:
        rank += 1
    if count and not code_flag(odds, IS_UNLISTED + kind, rank == count):
        rank = code_count(odds, RANK + 2 * (kind > 7) + (count > 2), rank) if count > 1 else 0
        if rank >= count:
            return 0
        distance = value_of(leaders[count - 1 - rank])
        if rank < count - 1:
            beaten = leaders[count - 2 - rank] & LENGTH_MASK
    else:
        distance = _code_unlisted(odds, matcher, at, lowest, distance, min(count, 2))
        if at - distance < lowest:
            return 0
    length = common_bytes(text, at - distance, at, most)
    as_guessed = kind > 7 and distance == value_of(guess)
    context = 5 * as_guessed + min(bit_count(max(length - beaten - 1, 0)), 4)
    shortfall = length - (real & LENGTH_MASK)
    if code_flag(odds, IS_SHORTENED + context, shortfall > 0):
        length -= 1 + code_count(odds, SHORTFALL + context, shortfall - 1)
    if length == LONGEST_MATCH and code_flag(odds, IS_LONG_WAY, real & LONG_WAY != 0):
        length |= LONG_WAY
    return distance << LENGTH_BITS | length if length >= SHORTEST_MATCH else 0


@inline
def _list_leaders(matcher: Matcher, leaders: I64, at: int, most: int, lowest: int) -> int:
    text, earlier, count, beaten = matcher.text, at, 0, SHORTEST_MATCH - 1
    for _ in range(_LEADER_TRIES):
        earlier -= widen(matcher.links[index(earlier)])
        if earlier < lowest or beaten >= most:
            break
        if text[index(earlier + beaten)] == text[index(at + beaten)]:
            length = common_bytes(text, earlier, at, most)
            if length > beaten:
                leaders[count] = at - earlier << LENGTH_BITS | length
                count, beaten = count + 1, length
    return count


@inline
def _code_unlisted(
    odds: Odds, matcher: Matcher, at: int, lowest: int, distance: int, context: int
) -> int:
    """The distance. It is out of reach if the recipe names a place beyond the chain's end."""
    links, earlier, hops = matcher.links, at, 0
    while not odds.coder.state[DECODING] and earlier > at - distance and hops < _MOST_HOPS:
        earlier, hops = earlier - widen(links[index(earlier)]), hops + 1
    if code_flag(odds, IS_UNCHAINED + context, earlier != at - distance):
        return 1 + code_count(odds, DISTANCE, distance - 1)
    hops, earlier = 1 + code_count(odds, HOPS, hops - 1), at
    if hops > _MOST_HOPS:
        return FARTHEST + 1
    while hops and earlier >= lowest:
        earlier, hops = earlier - widen(links[index(earlier)]), hops - 1
    return at - earlier
