"""An index of the old file's seeds: short strings, taken at a fixed step.

Each bucket is sorted by place, so a search can look at just the few seeds nearest to where it
expects a match. That finds the cheapest copies first and keeps repetitive data linear.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I32, U8
from dsync.codes.bits import GOLDEN
from dsync.kernels.jit import inline, kernel, routine
from dsync.kernels.primitives import load_word, prefetch, shift_right, trailing_zeros
from dsync.wire.coder import widen

SHORT_SEED_BYTES = 8
LONG_SEED_BYTES = 32
LONG_STEP_BYTES = 16

TAG_BITS = 6
TAG_MASK = (1 << TAG_BITS) - 1
MOST_SEEDS = 1 << 31 - TAG_BITS

_LOOKAHEAD_SEEDS = 24
_BATCH_SEEDS = 1 << 22


class Seeds(NamedTuple):
    bounds: I32
    """Where each bucket starts in `entries`, and where the last one ends."""
    entries: I32
    """A seed's number, above a few more bits of its hash."""
    seed_bytes: int
    step_bytes: int


class Reference(NamedTuple):
    """The old file, or the part of it that one window may copy from."""

    data: U8
    size_bytes: int
    short: Seeds
    long: Seeds


def index_reference(data: U8, size_bytes: int, most_seeds: int) -> Reference:
    """`most_seeds` thins out the short seeds."""
    step_bytes = max(-(-size_bytes // min(most_seeds, MOST_SEEDS)), 1)
    short = _index(data, size_bytes, SHORT_SEED_BYTES, step_bytes)
    long = _index(data, size_bytes, LONG_SEED_BYTES, LONG_STEP_BYTES)
    return Reference(data, size_bytes, short, long)


def _index(data: U8, size_bytes: int, seed_bytes: int, step_bytes: int) -> Seeds:
    """A counting sort: count each bucket, then fill it from its end."""
    count = max((size_bytes - seed_bytes) // step_bytes + 1, 0)
    bounds = np.zeros((1 << (count // 4).bit_length()) + 1, np.int32)
    seeds = Seeds(bounds, np.empty(count, np.int32), seed_bytes, step_bytes)
    for filling in (False, True):
        for end in range(count, 0, -_BATCH_SEEDS):
            _sort_seeds(seeds, data, max(end - _BATCH_SEEDS, 0), end, filling)
        if not filling:
            np.cumsum(bounds, out=bounds)
    return seeds


@kernel
def _sort_seeds(seeds: Seeds, data: U8, first: int, end: int, filling: int) -> None:
    bounds, entries, seed_bytes, step_bytes = seeds
    for number in range(end - 1, first - 1, -1):
        later = max(number - _LOOKAHEAD_SEEDS, 0) * step_bytes
        prefetch(bounds, _bucket(seeds, seed_hash(data, later, seed_bytes)))
        hashed = seed_hash(data, number * step_bytes, seed_bytes)
        bucket = _bucket(seeds, hashed)
        bounds[bucket] += -1 if filling else 1
        if filling:
            entries[bounds[bucket]] = number << TAG_BITS | hashed & TAG_MASK


@inline
def word_hash(word: int) -> int:
    word *= GOLDEN
    return shift_right((word ^ shift_right(word, 32)) * GOLDEN, 32)


@inline
def seed_hash(data: U8, at: int, seed_bytes: int) -> int:
    word = load_word(data, at)
    for offset in range(8, seed_bytes, 8):
        word = (word ^ shift_right(word, 29)) * GOLDEN + load_word(data, at + offset)
    return word_hash(word)


@inline
def _bucket(seeds: Seeds, hashed: int) -> int:
    return hashed >> TAG_BITS & len(seeds.bounds) - 2


@routine
def nearest_seeds(seeds: Seeds, hashed: int, expected: int, depth: int) -> tuple[int, int]:
    """The stretch of `entries` with this hash's `depth` seeds around the expected place."""
    bucket = _bucket(seeds, hashed)
    first, end = widen(seeds.bounds[bucket]), widen(seeds.bounds[bucket + 1])
    low, high, wanted = first, end, expected // seeds.step_bytes << TAG_BITS
    if end - first <= depth:
        return first, end
    while low < high:
        middle = low + high >> 1
        if seeds.entries[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    first = min(max(low - depth // 2, first), end - depth)
    return first, first + depth


@inline
def seed_place(seeds: Seeds, entry: int, hashed: int) -> int:
    """Where an entry's seed lies, or -1 if it only shares the bucket."""
    value = widen(seeds.entries[entry])
    return -1 if (value ^ hashed) & TAG_MASK else (value >> TAG_BITS) * seeds.step_bytes


@routine
def equal_bytes(old: U8, source: int, new: U8, target: int, most_bytes: int) -> int:
    count = 0
    while count < most_bytes:
        differing = load_word(old, source + count) ^ load_word(new, target + count)
        count += trailing_zeros(differing) >> 3
        if differing:
            break
    return min(count, most_bytes)
