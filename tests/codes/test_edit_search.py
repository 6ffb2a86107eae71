from itertools import product

import numpy as np
import pytest

from benchmarks.paper_channel import noise, packed
from dsync.base.arrays import rows
from dsync.codes import edits

SEED = 9


def lay_out(words):
    sizes = np.array([len(word) for word in words])
    ends = 5 + np.cumsum(sizes)
    bits = np.concatenate([np.ones(5), *words]).astype(np.uint8)
    return packed(bits), rows(ends - sizes, ends)


def distance(first, second):
    """In insertions and deletions."""
    row = list(range(len(second) + 1))
    for count, bit in enumerate(first, 1):
        above, row = row, [count]
        for at, other in enumerate(second):
            row.append(above[at] if bit == other else 1 + min(above[at + 1], row[at]))
    return row[-1]


def search(pairs, count, hash_bits):
    """The results, and whether each new word was written."""
    new, ranges = lay_out([word for word, _ in pairs])
    old, old_ranges = lay_out([word for _, word in pairs])
    wanted = edits.hashes(new, ranges, SEED) & (1 << hash_bits) - 1
    target = np.zeros_like(new)
    checks = rows(wanted, np.full(len(pairs), hash_bits))
    results = edits.search(target, ranges, old, old_ranges, checks, count, SEED)
    differs = np.unpackbits(target ^ new)
    return results, np.array([not differs[start:end].any() for start, end in ranges])


SCRIPTS = [(count, missing) for count in range(2, 6) for missing in range(-count, count + 1, 2)]


@pytest.mark.parametrize(("count", "missing"), SCRIPTS)
def test_finds_exactly_the_short_words_within_reach(count, missing):
    size = 6 + missing // 2
    pairs = list(product(product((0, 1), repeat=size), product((0, 1), repeat=size - missing)))
    distances = np.array([distance(*pair) for pair in pairs])
    results, rebuilt = search(pairs, count, 48)
    assert (results[distances == count] == 1).all()
    assert (results[distances > count] == 0).all()
    assert rebuilt[results == 1].all()


@pytest.mark.parametrize(("count", "missing"), SCRIPTS)
def test_long_words_are_seldom_ambiguous_at_the_stated_width(count, missing):
    rng, size, pairs = np.random.default_rng(1), 300 // count, []
    while len(pairs) < 40:
        new = noise(size, rng)
        old = np.delete(new, rng.choice(size, (count + missing) // 2, replace=False))
        for _ in range((count - missing) // 2):
            old = np.insert(old, rng.integers(len(old) + 1), rng.integers(2))
        if distance(new.tolist(), old.tolist()) == count:
            pairs.append((new, old))
    results, rebuilt = search(pairs, count, round(edits.candidate_bits(size, missing, count)) + 5)
    assert (results > 0).all() and (results == 1).sum() >= 35
    assert rebuilt[results == 1].all()


def test_a_short_hash_is_reported_as_ambiguous():
    new = noise(200, np.random.default_rng(2))
    assert search([(new, np.delete(new, [20, 150]))], 2, 4)[0].tolist() == [2]


@pytest.mark.parametrize("period", [[0], [0, 1]])
def test_periodic_bits_never_give_a_wrong_word(period):
    new = np.resize(np.array(period, np.uint8), 400)
    results, rebuilt = search([(new, np.resize(new, 404))], 4, 60)
    assert results[0] > 0 and rebuilt[0]


def test_work_is_infinite_for_what_cannot_be_searched():
    assert np.isfinite(edits.work(1000, 2, 4))
    for size, missing, count in [(100, 6, 6), (100, 1, 2), (100, 4, 2), (5000, 4, 4)]:
        assert edits.work(size, missing, count) == np.inf
