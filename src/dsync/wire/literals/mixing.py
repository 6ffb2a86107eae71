"""A context-mixing model of bytes, primed on the data that both sides already hold.

Each bit's logit is a sum of learned weights. Most are chosen by what happened before in some
context: the last few bytes, the current word, or the byte that an earlier match predicts. Deep
inside a match, one decision codes the whole byte, so time follows novelty rather than length.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from dsync.base.arrays import I32, I64_2D, U8
from dsync.kernels.jit import inline, kernel
from dsync.kernels.primitives import load_word, prefetch, shift_right, store_word
from dsync.wire.coder import DECODING, Coder, code_bit, exhausted, widen
from dsync.wire.literals.matches import (
    MARGIN_BYTES,
    Match,
    follow,
    grade,
    keys_at,
    look_up,
    note,
    scramble,
)
from dsync.wire.logistic import squash

INDEX, TRAIN, CODE = range(3)
"""What to do with a stretch of the text: note its places, learn from it too, or code it."""

FEWEST_CONTEXTS, MOST_CONTEXTS = 2, 7

_Seven: TypeAlias = tuple[int, int, int, int, int, int, int]
"""A value for each context. Unlike an array, a tuple stays in the processor's registers."""
# Large literals, which take the most time, get this many. Their loops are compiled apart.
_QUICK_CONTEXTS = 3

_SELECTORS = 12
_BUCKET_BYTES = 16
_MOST_HISTORY_BITS = 23
# Masking with a constant tells the compiler that an index is not negative.
_HISTORY_MASK = (1 << _MOST_HISTORY_BITS) - 1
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
    contexts: int
    sure_bytes: int
    """From this length of match on, a byte is first coded as a hit or a miss."""


def new_mixer(text: U8, learned_bytes: int, contexts: int, sure_bytes: int) -> Mixer:
    places = np.zeros(1 << min(len(text).bit_length() + 1, 21), np.int32)
    histories = np.zeros(1 << min(learned_bytes.bit_length() + 7, _MOST_HISTORY_BITS), np.uint8)
    weights = np.zeros(_WEIGHTS, np.int32)
    # Before any learning, a history already leans towards the bit that it has seen more often.
    leaning = 40960 * (_ONES - _ZEROS) // (_ONES + _ZEROS + 1)
    weights[:_STEADY] = np.tile(leaning * MOST_CONTEXTS // contexts << 8, _STEADY // 256)
    return Mixer(text, places, histories, weights, contexts, sure_bytes)


@kernel
def run_mixer(coder: Coder, mixer: Mixer, steps: I64_2D, literals: U8) -> None:
    """Carry out rows of (action, start, end, where an encoder finds the bytes in `literals`)."""
    for row in range(len(steps)):
        action, start, end = steps[row, 0], steps[row, 1], steps[row, 2]
        if action == INDEX:
            for at in range(start, end):
                note(mixer.places, keys_at(mixer.text, mixer.places, at), at + 1)
        elif not exhausted(coder):
            _model(coder, mixer, action == CODE, start, end, literals, steps[row, 3] - start)


@inline
def _model(
    coder: Coder, mixer: Mixer, coding: bool, start: int, end: int, literals: U8, offset: int
) -> None:
    text, places, first = mixer.text, mixer.places, max(start - MARGIN_BYTES, MARGIN_BYTES)
    steady = fresh = Match(0, 0, 0)
    keys, word = keys_at(text, places, first - 1), 0
    for at in range(first, end):
        coming = keys_at(text, places, at)
        steady, fresh = look_up(text, places, keys, at, steady, fresh)
        note(places, keys, at)
        keys, byte = coming, widen(text[at])
        if at >= start:
            if coding and not coder.state[DECODING]:
                byte = widen(literals[at + offset])
            last = load_word(text, at - 8)
            if _code_sure(coder, mixer, coding, byte, last, steady):
                byte = widen(text[steady.place])
            else:
                contexts, count = _contexts(mixer, last, word, steady), mixer.contexts
                if count == _QUICK_CONTEXTS:
                    count = _QUICK_CONTEXTS
                    byte = _code_bits(coder, mixer, coding, byte, contexts, count, steady, fresh)
                else:
                    byte = _code_bits(coder, mixer, coding, byte, contexts, count, steady, fresh)
        steady, fresh = follow(text, steady, byte, True), follow(text, fresh, byte, False)
        text[at] = byte
        in_word = 97 <= byte | 32 <= 122 or byte > 127
        word = scramble(word, byte | 32) if in_word else 0


@inline
def _code_sure(
    coder: Coder, mixer: Mixer, coding: bool, byte: int, last: int, steady: Match
) -> int:
    """Whether a long match predicts the byte. `last` is the eight bytes before it."""
    if steady.length < mixer.sure_bytes:
        return 0
    weights, expected = mixer.weights, widen(mixer.text[steady.place])
    chosen = (
        _SURE + (grade(steady) << 8 | steady.misses & 255),
        _AFTER_TWO + shift_right(scramble(last >> 48, expected << 16), 50),
        _AFTER_SIX + shift_right(scramble(last >> 16, expected << 48), 50),
        _NODE + 256 + expected,
    )
    total = 0
    for index in range(len(chosen)):
        total += _weight(weights, chosen[index])
    hit, error = _decide(coder, coding, total, widen(byte == expected))
    if error:
        for index in range(len(chosen)):
            _learn(weights, chosen[index], error)
    return hit


@inline
def _contexts(mixer: Mixer, last: int, word: int, steady: Match) -> _Seven:
    """The most useful come first, since a quick model has only the first few."""
    expected, refused = widen(mixer.text[steady.place]), widen(steady.length >= mixer.sure_bytes)
    return (
        last >> 48,
        last >> 32,
        expected | min(steady.length, 2) << 8 | refused << 10,
        word if word else last >> 56,
        last >> 40,
        last >> 32 & 0xFFFF00,
        last >> 16,
    )


@inline
def _code_bits(
    coder: Coder,
    mixer: Mixer,
    coding: bool,
    byte: int,
    contexts: _Seven,
    count: int,
    steady: Match,
    fresh: Match,
) -> int:
    """Code or learn a byte under the first `count` contexts."""
    histories, weights = mixer.histories, mixer.weights
    refused = widen(steady.length >= mixer.sure_bytes)
    steady_row = _STEADY + ((grade(steady) << 4 | steady.misses & 15) << 1 | refused) * 3
    steady_path, fresh_path = _path(mixer.text, steady), _path(mixer.text, fresh)
    fresh_row, node, twig, buckets = _FRESH + grade(fresh) * 27, 1, 1, contexts
    if not (coding and coder.state[DECODING]):
        _hashes(histories, contexts, count, 16 | byte >> 4)
    for place in range(7, -1, -1):
        if place & 3 == 3:
            buckets, twig = _buckets(histories, _hashes(histories, contexts, count, node), count), 1
        vote, second = _vote(steady_path, node, place), _vote(fresh_path, node, place)
        seen = _histories(histories, buckets, count, twig)
        selector = (widen(seen[0] > 0) + widen(seen[1] > 0)) * 3 + vote
        chosen = steady_row + vote, fresh_row + selector * 3 + second, _NODE + node
        total = 0
        for index in range(len(chosen)):
            total += _weight(weights, chosen[index])
        for index in range(MOST_CONTEXTS):
            if index < count:
                total += _weight(weights, index * _SELECTORS + selector << 8 | seen[index])
        bit, error = _decide(coder, coding, total, byte >> place & 1)
        if error:
            for index in range(len(chosen)):
                _learn(weights, chosen[index], error)
            for index in range(MOST_CONTEXTS):
                if index < count:
                    _learn(weights, index * _SELECTORS + selector << 8 | seen[index], error)
        for index in range(MOST_CONTEXTS):
            if index < count:
                histories[np.uint64(buckets[index] + twig)] = _NEXT_HISTORY[seen[index], bit & 1]
        node, twig = node << 1 | bit, twig << 1 | bit
    return node & 255


@inline
def _path(text: U8, match: Match) -> int:
    """The node at which the predicted byte ends, or 0."""
    return 256 | widen(text[match.place]) if match.place else 0


@inline
def _vote(path: int, node: int, place: int) -> int:
    """0 if a match has no opinion on this bit, and otherwise 1 more than its bit."""
    return widen(path >> place + 1 == node) << (path >> place & 1)


@inline
def _hashes(histories: U8, contexts: _Seven, count: int, node: int) -> _Seven:
    """Of the contexts at one half of a byte. Their buckets start for the cache."""
    return (
        _hash(histories, contexts, count, node, 0),
        _hash(histories, contexts, count, node, 1),
        _hash(histories, contexts, count, node, 2),
        _hash(histories, contexts, count, node, 3),
        _hash(histories, contexts, count, node, 4),
        _hash(histories, contexts, count, node, 5),
        _hash(histories, contexts, count, node, 6),
    )


@inline
def _hash(histories: U8, contexts: _Seven, count: int, node: int, index: int) -> int:
    if index >= count:
        return 0
    value = scramble(contexts[index], (index << 8 | node) << 48)
    prefetch(histories, value >> 24 & len(histories) - _BUCKET_BYTES)
    return value


@inline
def _buckets(histories: U8, hashes: _Seven, count: int) -> _Seven:
    return (
        _bucket(histories, hashes[0]),
        _bucket(histories, hashes[1]),
        _bucket(histories, hashes[2]) if count > 2 else 0,
        _bucket(histories, hashes[3]) if count > 3 else 0,
        _bucket(histories, hashes[4]) if count > 4 else 0,
        _bucket(histories, hashes[5]) if count > 5 else 0,
        _bucket(histories, hashes[6]) if count > 6 else 0,
    )


@inline
def _bucket(histories: U8, value: int) -> int:
    """A new context takes the less used of its two buckets."""
    check, bucket = value >> 56 & 255, value >> 24 & len(histories) - _BUCKET_BYTES & _HISTORY_MASK
    twin = bucket ^ _BUCKET_BYTES
    if histories[bucket] == check:
        return bucket
    if histories[twin] == check:
        return twin
    if _uses(histories[twin + 1]) < _uses(histories[bucket + 1]):
        bucket = twin
    store_word(histories, bucket, check)
    store_word(histories, bucket + 8, 0)
    return bucket


@inline
def _histories(histories: U8, buckets: _Seven, count: int, twig: int) -> _Seven:
    return (
        widen(histories[np.uint64(buckets[0] + twig)]),
        widen(histories[np.uint64(buckets[1] + twig)]),
        widen(histories[np.uint64(buckets[2] + twig)]) if count > 2 else 0,
        widen(histories[np.uint64(buckets[3] + twig)]) if count > 3 else 0,
        widen(histories[np.uint64(buckets[4] + twig)]) if count > 4 else 0,
        widen(histories[np.uint64(buckets[5] + twig)]) if count > 5 else 0,
        widen(histories[np.uint64(buckets[6] + twig)]) if count > 6 else 0,
    )


@inline
def _uses(history: int) -> int:
    return (history >> 4) + (history & 15)


@inline
def _weight(weights: I32, chosen: int) -> int:
    return widen(weights[np.uint64(chosen)]) >> 8


@inline
def _decide(coder: Coder, coding: bool, total: int, bit: int) -> tuple[int, int]:
    """Code a bit under a sum of weights. Returns it, and the error if that is worth learning."""
    chance = squash(total >> 8)
    if coding:
        bit = code_bit(coder, bit, chance)
    error = (bit << 16) - chance
    return bit, error if abs(error) > _SMALLEST_ERROR else 0


@inline
def _learn(weights: I32, chosen: int, error: int) -> None:
    word = widen(weights[np.uint64(chosen)])
    weight = (word >> 8) + (error * _RATES[word & 255] + 2048 >> 12)
    if abs(weight) > _MOST_WEIGHT:
        weight = max(min(weight, _MOST_WEIGHT), -_MOST_WEIGHT)
    weights[np.uint64(chosen)] = weight << 8 | min((word & 255) + 1, 255)
