"""A context-mixing model of bytes, primed on the data that both sides already hold.

Each bit's logit is a sum of learned weights. Most are chosen by what happened before in some
context: the last few bytes, the current word, or the byte that an earlier match predicts. Deep
inside a match, one decision codes the whole byte, so time follows novelty rather than length.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I32, I64, PAD_BYTES, U8
from dsync.base.bits import GOLDEN
from dsync.base.jit import inline, kernel
from dsync.base.primitives import (
    count_ones,
    leading_zeros,
    load_word,
    prefetch,
    shift_right,
    store_word,
)
from dsync.wire.coder import DECODING, Coder, code_bit, exhausted, widen
from dsync.wire.logistic import squash

INDEX, TRAIN, CODE = range(3)
"""What to do with a stretch of the text: note its places, learn from it too, or code it."""

MARGIN_BYTES = 32
"""Zeros before the text, and how far a match is verified and a context is rebuilt."""

MOST_CONTEXTS = 7
_SELECTORS = 12
_BUCKET_BYTES = 16
_PLACE_BITS = 25
_PLACE_MASK = (1 << _PLACE_BITS) - 1
# A match that has missed more than this many of its last 16 bytes gives way to a fresh one.
_MOST_MISSES = 5
_MOST_WEIGHT = 1 << 20
_SMALLEST_ERROR = 32

# Where each kind of weight starts. Those of the contexts' histories come first.
_STEADY, _FRESH, _NODE, _SURE, _AFTER_TWO, _AFTER_SIX = (k << 14 for k in range(2, 8))
_WEIGHTS = 8 << 14
# A weight learns quickly at first, and ever more calmly with use.
_RATES = 49 + 9830 // (8 + np.arange(256))

# A history counts a context's zeros in its upper half and its ones in its lower half. A bit
# discounts the other count, so that a history favours what is recent.
_ZEROS, _ONES = np.divmod(np.arange(256), 16)
_NEXT_HISTORY = np.stack(
    [
        np.minimum(_ZEROS + 1, 15) << 4 | np.minimum(_ONES, _ONES + 3 >> 1),
        np.minimum(_ZEROS, _ZEROS + 3 >> 1) << 4 | np.minimum(_ONES + 1, 15),
    ],
    axis=1,
).astype(np.uint8)


class Mixer(NamedTuple):
    text: U8
    """MARGIN_BYTES of zeros, then the context and the gaps in order. Gaps start as zeros."""
    places: I32
    """By a hash of some bytes, where they last ended."""
    histories: U8
    """Buckets of a check byte and the 15 histories of one half of a byte."""
    weights: I32
    """A weight in the upper 24 bits, and how often it has learned in the lower 8."""
    scratch: I64
    """Rows for each context's hash, each context's bucket, and the chosen weights."""
    contexts: int
    sure_bytes: int
    """From this length of match on, a byte is first coded as a hit or a miss."""


class _Match(NamedTuple):
    place: int
    """Of the byte that it predicts, or 0 for no match."""
    length: int
    misses: int
    """A bit for each of the last 16 bytes, the latest lowest."""


def new_mixer(text: U8, learned_bytes: int, contexts: int, sure_bytes: int) -> Mixer:
    places = np.zeros(1 << min(len(text).bit_length() + 1, 21), np.int32)
    histories = np.zeros(1 << min(learned_bytes.bit_length() + 7, 23), np.uint8)
    weights = np.zeros(_WEIGHTS, np.int32)
    # Before any learning, a history already leans towards the bit that it has seen more often.
    leaning = 40960 * (_ONES - _ZEROS) // (_ONES + _ZEROS + 1)
    weights[:_STEADY] = np.tile(leaning * MOST_CONTEXTS // contexts << 8, _STEADY // 256)
    return Mixer(
        text, places, histories, weights, np.zeros((3, 16), np.int64), contexts, sure_bytes
    )


@kernel
def run_mixer(coder: Coder, mixer: Mixer, steps: I64, literals: U8) -> None:
    """Carry out rows of (action, start, end, where an encoder finds the bytes in `literals`)."""
    for row in range(len(steps)):
        action, start, end = steps[row, 0], steps[row, 1], steps[row, 2]
        if action == INDEX:
            for at in range(start, end):
                _note(mixer.places, _keys(mixer.text, at), at + 1)
        elif not exhausted(coder):
            _model(coder, mixer, action == CODE, start, end, literals, steps[row, 3] - start)


@inline
def _model(
    coder: Coder, mixer: Mixer, coding: bool, start: int, end: int, literals: U8, offset: int
) -> None:
    text, first = mixer.text, max(start - MARGIN_BYTES, MARGIN_BYTES)
    steady = fresh = _Match(0, 0, 0)
    keys, word = _keys(text, first - 1), 0
    for at in range(first, end):
        # Keys lag by a byte, which gives their slots time to reach the cache.
        coming = _keys(text, at)
        prefetch(mixer.places, coming[0] & len(mixer.places) - 1)
        prefetch(mixer.places, coming[1] & len(mixer.places) - 1)
        if steady.length < MARGIN_BYTES:
            steady = _better(mixer, steady, keys[1], at, 8)
            fresh = _better(mixer, fresh, keys[0], at, 4)
            if fresh.length > steady.length and (
                not steady.place or count_ones(steady.misses) > _MOST_MISSES
            ):
                steady = fresh
        _note(mixer.places, keys, at)
        keys, byte = coming, widen(text[at])
        if at >= start:
            if coding and not coder.state[DECODING]:
                byte = widen(literals[at + offset])
            byte = _code_byte(coder, mixer, coding, at, byte, word, steady, fresh)
        steady = _follow(text, steady, byte)
        fresh = _follow(text, fresh, byte) if text[fresh.place] == byte else _Match(0, 0, 0)
        text[at] = byte
        word = _scramble(word, byte | 32) if 97 <= byte | 32 <= 122 or byte > 127 else 0


@inline
def _scramble(value: int, salt: int) -> int:
    word = (value + salt) * GOLDEN
    return (word ^ shift_right(word, 32)) * GOLDEN


@inline
def _keys(text: U8, at: int) -> tuple[int, int]:
    """Hashes of the 4 and of the 12 bytes before a place."""
    last, earlier = load_word(text, at - 8), load_word(text, at - 16)
    return shift_right(_scramble(last >> 32, 1), 32), shift_right(
        _scramble(last, (earlier >> 32) * GOLDEN), 32
    )


@inline
def _note(places: I32, keys: tuple[int, int], at: int) -> None:
    places[keys[0] & len(places) - 1 & _PLACE_MASK] = keys[0] >> 26 << _PLACE_BITS | at
    places[keys[1] & len(places) - 1 & _PLACE_MASK] = keys[1] >> 26 << _PLACE_BITS | at


@inline
def _better(mixer: Mixer, match: _Match, key: int, at: int, fewest_bytes: int) -> _Match:
    """The match that the key leads to if it is longer, and otherwise the given one."""
    entry = mixer.places[key & len(mixer.places) - 1 & _PLACE_MASK]
    place, length = entry & _PLACE_MASK, 0
    if entry >> _PLACE_BITS != key >> 26 or place == 0 or place == at or place == match.place:
        return match
    while length < MARGIN_BYTES:
        differing = load_word(mixer.text, place - length - 8) ^ load_word(
            mixer.text, at - length - 8
        )
        length += leading_zeros(differing) >> 3
        if differing:
            break
    return _Match(place, length, 0) if length > match.length and length >= fewest_bytes else match


@inline
def _follow(text: U8, match: _Match, byte: int) -> _Match:
    if not 0 < match.place < len(text) - PAD_BYTES:
        return _Match(0, 0, 0)
    hit = text[match.place] == byte
    return _Match(
        match.place + 1, match.length + 1 if hit else 0, (match.misses << 1 | (not hit)) & 0xFFFF
    )


@inline
def _grade(length: int) -> int:
    """A match's length on a scale of 0 to 15."""
    return length if length < 8 else min(68 - leading_zeros(length), 15)


@inline
def _code_byte(
    coder: Coder,
    mixer: Mixer,
    coding: bool,
    at: int,
    byte: int,
    word: int,
    steady: _Match,
    fresh: _Match,
) -> int:
    text, scratch, histories, count = mixer.text, mixer.scratch, mixer.histories, mixer.contexts
    last, expected, other = (
        load_word(text, at - 8),
        widen(text[steady.place]),
        widen(text[fresh.place]),
    )
    refused = widen(steady.length >= mixer.sure_bytes)
    if refused:
        scratch[2, 0] = _SURE + (_grade(steady.length) << 8 | steady.misses & 255)
        scratch[2, 1] = _AFTER_TWO + shift_right(_scramble(last >> 48, expected << 16), 50)
        scratch[2, 2] = _AFTER_SIX + shift_right(_scramble(last >> 16, expected << 48), 50)
        scratch[2, 3] = _NODE + 256 + expected
        if _decide(coder, mixer, coding, 4, widen(byte == expected)):
            return expected
    scratch[0, 0] = last >> 48
    scratch[0, 1] = last >> 32
    scratch[0, 2] = expected | min(steady.length, 2) << 8 | refused << 10
    scratch[0, 3] = word if word else last >> 56
    scratch[0, 4] = last >> 40
    scratch[0, 5] = last >> 32 & 0xFFFF00
    scratch[0, 6] = last >> 16
    steady_row = _STEADY + ((_grade(steady.length) << 4 | steady.misses & 15) << 1 | refused) * 3
    node = twig = 1
    for place in range(7, -1, -1):
        if place & 3 == 3:
            _find_buckets(mixer, node)
            twig = 1
        vote, second = _vote(steady, expected, node, place), _vote(fresh, other, node, place)
        seen = widen(histories[scratch[1, 0] + twig & _PLACE_MASK] > 0) + widen(
            histories[scratch[1, 1] + twig & _PLACE_MASK] > 0
        )
        for index in range(count):
            row = index * _SELECTORS + seen * 3 + vote
            scratch[2, 3 + index] = row << 8 | histories[scratch[1, index] + twig & _PLACE_MASK]
        scratch[2, 0] = steady_row + vote
        scratch[2, 1] = _FRESH + ((_grade(fresh.length) * 3 + seen) * 3 + vote) * 3 + second
        scratch[2, 2] = _NODE + node
        bit = _decide(coder, mixer, coding, 3 + count, byte >> place & 1)
        for index in range(count):
            histories[scratch[1, index] + twig & _PLACE_MASK] = _NEXT_HISTORY[
                scratch[2, 3 + index] & 255, bit & 1
            ]
        node, twig = node << 1 | bit, twig << 1 | bit
    return node & 255


@inline
def _vote(match: _Match, expected: int, node: int, place: int) -> int:
    """0 if the match has no opinion on this bit, and otherwise 1 more than its bit."""
    return widen((match.place > 0) & ((expected | 256) >> place + 1 == node)) << (
        expected >> place & 1
    )


@inline
def _find_buckets(mixer: Mixer, node: int) -> None:
    scratch, histories = mixer.scratch, mixer.histories
    mask = len(histories) - _BUCKET_BYTES & _PLACE_MASK
    for index in range(mixer.contexts):
        scratch[1, index] = _scramble(scratch[0, index], (index << 8 | node) << 48)
        prefetch(histories, scratch[1, index] >> 24 & mask)
    for index in range(mixer.contexts):
        check, bucket = scratch[1, index] >> 56 & 255, scratch[1, index] >> 24 & mask
        twin = bucket ^ _BUCKET_BYTES
        if histories[bucket] != check:
            if histories[twin] == check:
                bucket = twin
            else:
                if _uses(histories[twin + 1]) < _uses(histories[bucket + 1]):
                    bucket = twin
                store_word(histories, bucket, check)
                store_word(histories, bucket + 8, 0)
        scratch[1, index] = bucket


@inline
def _uses(history: int) -> int:
    return (history >> 4) + (history & 15)


@inline
def _decide(coder: Coder, mixer: Mixer, coding: bool, count: int, bit: int) -> int:
    """Code or learn a bit under the first `count` chosen weights."""
    weights, scratch, total = mixer.weights, mixer.scratch, 0
    for index in range(count):
        total += weights[scratch[2, index] & _WEIGHTS - 1] >> 8
    chance = squash(total >> 8)
    if coding:
        bit = code_bit(coder, bit, chance)
    error = (bit << 16) - chance
    if abs(error) > _SMALLEST_ERROR:
        for index in range(count):
            chosen = scratch[2, index] & _WEIGHTS - 1
            uses = weights[chosen] & 255
            weight = (weights[chosen] >> 8) + (error * _RATES[uses] + 2048 >> 12)
            weights[chosen] = max(min(weight, _MOST_WEIGHT), -_MOST_WEIGHT) << 8 | min(
                uses + 1, 255
            )
    return bit
