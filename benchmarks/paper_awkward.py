"""Windows that break the paper's assumptions, for testing that an exchange still closes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from benchmarks.paper_channel import Transcript, edited, exchange, noise
from dsync.base.arrays import U8
from dsync.dense.costs import EditProfile
from dsync.dense.graph import Rates

FEWEST_BITS = 1 << 12
# The shares of lost, gained and flipped bits.
MIXES = ((1, 0, 0), (0, 1, 0), (0.5, 0.5, 0), (0, 0, 1), (0.3, 0.2, 0.5), (0.02, 0.02, 0.96))
ESTIMATE_ERRORS = (0.25, 0.75, 1, 1.3, 4)
SLACK_BITS = 3000


def text(size_bits: int, rng: Generator) -> U8:
    words = [bytes(rng.integers(97, 123, rng.integers(2, 9), dtype=np.uint8)) for _ in range(200)]
    prose = b" ".join(words[rank % 200] for rank in rng.zipf(1.3, size_bits // 16))
    return np.unpackbits(np.frombuffer(prose, np.uint8))[:size_bits]


def sparse(size_bits: int, rng: Generator) -> U8:
    return (rng.random(size_bits) < 0.06).astype(np.uint8)


def zero_runs(size_bits: int, rng: Generator) -> U8:
    return noise(size_bits, rng) * np.resize(np.repeat(noise(9, rng), size_bits // 9), size_bits)


def frames(size_bits: int, rng: Generator) -> U8:
    """Records of 256 bits, of which 200 are always the same."""
    header = np.resize(np.arange(256) < 200, size_bits)
    return np.where(header, np.resize(noise(256, rng), size_bits), noise(size_bits, rng))


CONTENTS: dict[str, Callable[[int, Generator], U8]] = {
    make.__name__: make for make in (noise, text, sparse, zero_runs, frames)
}


def spliced(old: U8, rng: Generator) -> U8:
    """With no, a few long or many short stretches removed, inserted and replaced."""
    count, longest = [(0, 0), (3, len(old) / 8), (len(old) // 3000, 200)][rng.integers(3)]
    for _ in range(count):
        at = rng.integers(len(old))
        size, other = (int(longest ** rng.random()) for _ in range(2))
        removed, added = [(size, 0), (0, size), (size, size), (size, other)][rng.integers(4)]
        old = np.r_[old[:at], noise(added, rng), old[at + removed :]]
    return old


def awkward_exchange(content: str, answers: int, seed: int, most_bits: int) -> Transcript:
    """The sender misjudges the rate of the edits, and the receiver where the window starts."""
    rng = np.random.default_rng([seed, *content.encode()])
    size_bits = int(2 ** rng.uniform(math.log2(FEWEST_BITS), math.log2(most_bits)))
    rate = 10 ** rng.uniform(-3.5, -1.8)
    rates = Rates(*(rate * share for share in MIXES[rng.integers(len(MIXES))]))
    new = CONTENTS[content](size_bits, rng)
    old = spliced(edited(new, rates, rng).old, rng)
    error = float(rng.choice(ESTIMATE_ERRORS))
    channel = EditProfile(error * rates.slips, error * rates.flipped, 1 - len(old) / size_bits)
    old = np.r_[noise(SLACK_BITS, rng), old, noise(SLACK_BITS, rng)]
    return exchange(old, new, channel, answers, seed, int(rng.integers(2 * SLACK_BITS)))
