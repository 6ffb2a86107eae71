"""Matches inside the literals' text: an earlier place whose next byte is likely to come again."""

from typing import NamedTuple

from dsync.base.arrays import I32, PAD_BYTES, U8
from dsync.codes.bits import GOLDEN
from dsync.kernels.jit import inline
from dsync.kernels.primitives import count_ones, leading_zeros, load_word, prefetch, shift_right
from dsync.wire.coder import widen

MARGIN_BYTES = 32
"""Zeros before the text, and how far a match is verified and a context is rebuilt."""

# An entry of `places` is the top bits of its key above a place in the text.
_PLACE_BITS = 25
_PLACE_MASK = (1 << _PLACE_BITS) - 1
_TAG_SHIFT = 26
# A match that has missed more than this many of its last 16 bytes gives way to a fresh one.
_MOST_MISSES = 5


class Match(NamedTuple):
    place: int
    """Of the byte that it predicts, or 0 for no match."""
    length: int
    misses: int
    """A bit for each of the last 16 bytes, the latest lowest."""


@inline
def scramble(value: int, salt: int) -> int:
    word = (value + salt) * GOLDEN
    return (word ^ shift_right(word, 32)) * GOLDEN


@inline
def keys_at(text: U8, places: I32, at: int) -> tuple[int, int]:
    """Hashes of the 4 and of the 12 bytes before a place.

    They are used one byte later, which gives their entries time to reach the cache.
    """
    last, earlier = load_word(text, at - 8), load_word(text, at - 16) >> 32
    short = shift_right(scramble(last >> 32, 1), 32)
    long = shift_right(scramble(last, earlier * GOLDEN), 32)
    prefetch(places, _entry(places, short))
    prefetch(places, _entry(places, long))
    return short, long


@inline
def note(places: I32, keys: tuple[int, int], at: int) -> None:
    for key in keys:
        places[_entry(places, key)] = key >> _TAG_SHIFT << _PLACE_BITS | at


@inline
def look_up(
    text: U8, places: I32, keys: tuple[int, int], at: int, steady: Match, fresh: Match
) -> tuple[Match, Match]:
    """The steady match lives through misses, as in records. The fresh one ends at its first."""
    if steady.length < MARGIN_BYTES:
        steady = _better(text, places, keys[1], at, steady, 8)
        fresh = _better(text, places, keys[0], at, fresh, 4)
        failing = not steady.place or count_ones(steady.misses) > _MOST_MISSES
        if failing and fresh.length > steady.length:
            steady = fresh
    return steady, fresh


@inline
def follow(text: U8, match: Match, byte: int, survives: bool) -> Match:
    """A match may lie after the byte that it predicts, so it can run into the end of the text."""
    missed = widen(text[match.place] != byte)
    if not 0 < match.place < len(text) - PAD_BYTES or (missed and not survives):
        return Match(0, 0, 0)
    length = 0 if missed else match.length + 1
    return Match(match.place + 1, length, (match.misses << 1 | missed) & 0xFFFF)


@inline
def grade(match: Match) -> int:
    """Its length on a scale of 0 to 15."""
    return match.length if match.length < 8 else min(68 - leading_zeros(match.length), 15)


@inline
def _entry(places: I32, key: int) -> int:
    # The constant mask tells the compiler that the index is not negative.
    return key & len(places) - 1 & _PLACE_MASK


@inline
def _better(text: U8, places: I32, key: int, at: int, match: Match, fewest_bytes: int) -> Match:
    """The match that the key leads to if it is longer, and otherwise the given one."""
    entry = widen(places[_entry(places, key)])
    place, length = entry & _PLACE_MASK, 0
    if entry >> _PLACE_BITS != key >> _TAG_SHIFT or place in (0, at, match.place):
        return match
    while length < MARGIN_BYTES:
        differing = load_word(text, place - length - 8) ^ load_word(text, at - length - 8)
        length += leading_zeros(differing) >> 3
        if differing:
            break
    return Match(place, length, 0) if length > match.length and length >= fewest_bytes else match
