"""A context-mixing model of bytes, primed on the data that both sides already hold.

Each bit's logit is a sum of learned weights. Most are chosen by what happened before in some
context: the last few bytes, the current word, or the byte that an earlier match predicts. Deep
inside a match, one decision codes the whole byte, so time follows novelty rather than length.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I32, I64, I64_2D, U8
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

_CONTEXT, _BUCKET, _CHOSEN = range(3)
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
    scratch: I64_2D
    """Rows for each context's hash, each context's bucket, and the chosen weights."""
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
    scratch = np.zeros((3, 16), np.int64)
    return Mixer(text, places, histories, weights, scratch, contexts, sure_bytes)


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
                _set_contexts(mixer, last, word, steady)
                byte = _code_bits(coder, mixer, coding, byte, steady, fresh)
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
    scratch, expected = mixer.scratch, widen(mixer.text[steady.place])
    scratch[_CHOSEN, 0] = _SURE + (grade(steady) << 8 | steady.misses & 255)
    scratch[_CHOSEN, 1] = _AFTER_TWO + shift_right(scramble(last >> 48, expected << 16), 50)
    scratch[_CHOSEN, 2] = _AFTER_SIX + shift_right(scramble(last >> 16, expected << 48), 50)
    scratch[_CHOSEN, 3] = _NODE + 256 + expected
    return _decide(coder, mixer, coding, 4, widen(byte == expected))


@inline
def _set_contexts(mixer: Mixer, last: int, word: int, steady: Match) -> None:
    """The most useful come first, since a quick model has only the first few."""
    scratch, expected = mixer.scratch, widen(mixer.text[steady.place])
    refused = widen(steady.length >= mixer.sure_bytes)
    scratch[_CONTEXT, 0] = last >> 48
    scratch[_CONTEXT, 1] = last >> 32
    scratch[_CONTEXT, 2] = expected | min(steady.length, 2) << 8 | refused << 10
    scratch[_CONTEXT, 3] = word if word else last >> 56
    scratch[_CONTEXT, 4] = last >> 40
    scratch[_CONTEXT, 5] = last >> 32 & 0xFFFF00
    scratch[_CONTEXT, 6] = last >> 16


@inline
def _code_bits(
    coder: Coder, mixer: Mixer, coding: bool, byte: int, steady: Match, fresh: Match
) -> int:
    scratch, histories, count = mixer.scratch, mixer.histories, mixer.contexts
    refused = widen(steady.length >= mixer.sure_bytes)
    steady_row = _STEADY + ((grade(steady) << 4 | steady.misses & 15) << 1 | refused) * 3
    steady_path, fresh_path = _path(mixer.text, steady), _path(mixer.text, fresh)
    node = twig = 1
    for place in range(7, -1, -1):
        if place & 3 == 3:
            _find_buckets(mixer, node)
            twig = 1
        vote, second = _vote(steady_path, node, place), _vote(fresh_path, node, place)
        seen = widen(histories[_history(scratch, 0, twig)] > 0)
        seen += widen(histories[_history(scratch, 1, twig)] > 0)
        for index in range(count):
            row = index * _SELECTORS + seen * 3 + vote
            scratch[_CHOSEN, 3 + index] = row << 8 | histories[_history(scratch, index, twig)]
        scratch[_CHOSEN, 0] = steady_row + vote
        scratch[_CHOSEN, 1] = _FRESH + ((grade(fresh) * 3 + seen) * 3 + vote) * 3 + second
        scratch[_CHOSEN, 2] = _NODE + node
        bit = _decide(coder, mixer, coding, 3 + count, byte >> place & 1)
        for index in range(count):
            history = scratch[_CHOSEN, 3 + index] & 255
            histories[_history(scratch, index, twig)] = _NEXT_HISTORY[history, bit & 1]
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
def _history(scratch: I64, index: int, twig: int) -> int:
    return widen(scratch[_BUCKET, index]) + twig & _HISTORY_MASK


@inline
def _find_buckets(mixer: Mixer, node: int) -> None:
    """A new context takes the less used of its two buckets."""
    scratch, histories = mixer.scratch, mixer.histories
    mask = len(histories) - _BUCKET_BYTES & _HISTORY_MASK
    for index in range(mixer.contexts):
        scratch[_BUCKET, index] = scramble(scratch[_CONTEXT, index], (index << 8 | node) << 48)
        prefetch(histories, scratch[_BUCKET, index] >> 24 & mask)
    for index in range(mixer.contexts):
        check, bucket = scratch[_BUCKET, index] >> 56 & 255, scratch[_BUCKET, index] >> 24 & mask
        twin = bucket ^ _BUCKET_BYTES
        if histories[bucket] != check:
            if histories[twin] == check:
                bucket = twin
            else:
                if _uses(histories[twin + 1]) < _uses(histories[bucket + 1]):
                    bucket = twin
                store_word(histories, bucket, check)
                store_word(histories, bucket + 8, 0)
        scratch[_BUCKET, index] = bucket


@inline
def _uses(history: int) -> int:
    return (history >> 4) + (history & 15)


@inline
def _decide(coder: Coder, mixer: Mixer, coding: bool, count: int, bit: int) -> int:
    """Code or learn a bit under the first `count` chosen weights."""
    weights, scratch, total = mixer.weights, mixer.scratch, 0
    for index in range(count):
        total += weights[scratch[_CHOSEN, index] & _WEIGHTS - 1] >> 8
    chance = squash(total >> 8)
    if coding:
        bit = code_bit(coder, bit, chance)
    error = (bit << 16) - chance
    if abs(error) > _SMALLEST_ERROR:
        for index in range(count):
            chosen = scratch[_CHOSEN, index] & _WEIGHTS - 1
            uses = weights[chosen] & 255
            weight = (weights[chosen] >> 8) + (error * _RATES[uses] + 2048 >> 12)
            weight = max(min(weight, _MOST_WEIGHT), -_MOST_WEIGHT)
            weights[chosen] = weight << 8 | min(uses + 1, 255)
    return bit
