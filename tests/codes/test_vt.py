from itertools import product

import numpy as np
import pytest

from dsync.base.arrays import padded, padded_copy, rows
from dsync.codes import vt

LEAD_BITS = 3


def lay_out(words, symbol_bits):
    """The words end to end, off the byte grid, and their ranges."""
    symbols = np.array([symbol for word in words for symbol in word], np.uint8)
    bits = np.unpackbits(symbols) if symbol_bits == 8 else symbols
    sizes = np.array([len(word) * symbol_bits for word in words], np.int64)
    ends = LEAD_BITS + np.cumsum(sizes)
    buffer = padded_copy(np.packbits(np.r_[np.zeros(LEAD_BITS, np.uint8), bits]))
    return buffer, rows(ends - sizes, ends)


def plain_syndrome(word, symbol_bits):
    if symbol_bits == 1:
        return sum(place * bit for place, bit in enumerate(word, 1)) % (len(word) + 1)
    moment = sum(place for place in range(1, len(word)) if word[place] >= word[place - 1])
    return moment % max(len(word), 1) * 256 + sum(word) % 256


def neighbours(word, alphabet):
    shorter = {word[:at] + word[at + 1 :] for at in range(len(word))}
    longer = {(*word[:at], new, *word[at:]) for at in range(len(word) + 1) for new in alphabet}
    return sorted(shorter | longer)


def assert_recovers(pairs, symbol_bits):
    new, ranges = lay_out([word for word, _ in pairs], symbol_bits)
    old, old_ranges = lay_out([word for _, word in pairs], symbol_bits)
    syndromes = vt.syndromes(new, ranges, symbol_bits)
    assert syndromes.tolist() == [plain_syndrome(word, symbol_bits) for word, _ in pairs]
    widths = vt.syndrome_bits(np.array([len(word) for word, _ in pairs]), symbol_bits)
    assert not (syndromes >> widths).any()
    rebuilt = np.zeros_like(new)
    places = vt.recover(rebuilt, ranges, old, old_ranges, syndromes, symbol_bits)
    assert np.array_equal(rebuilt, new)
    for pair, place in zip(pairs, places.tolist(), strict=True):
        shorter, longer = sorted(pair, key=len)
        assert place >= 0 and longer[:place] + longer[place + 1 :] == shorter


@pytest.mark.parametrize(
    ("symbol_bits", "alphabet", "longest"), [(1, (0, 1), 10), (8, (0, 1, 128, 255), 5)]
)
def test_every_single_edit_of_every_short_word(symbol_bits, alphabet, longest):
    words = (word for size in range(longest + 1) for word in product(alphabet, repeat=size))
    assert_recovers([(w, other) for w in words for other in neighbours(w, alphabet)], symbol_bits)


@pytest.mark.parametrize("symbol_bits", [1, 8])
def test_long_words(symbol_bits):
    rng = np.random.default_rng(1)
    pairs = []
    for size in [*range(50, 180), 4095, 4096, 4097]:
        word = tuple(rng.integers(0, 1 << symbol_bits, size).tolist())
        at = int(rng.integers(size))
        shorter = word[:at] + word[at + 1 :]
        pairs += [(word, shorter), (shorter, word)]
    assert_recovers(pairs, symbol_bits)


@pytest.mark.parametrize("symbol_bits", [1, 8])
def test_any_syndrome_is_met_or_refused(symbol_bits):
    rng = np.random.default_rng(2)
    sizes = rng.integers(2, 70, 3000)
    words = [rng.integers(0, 1 << symbol_bits, size + rng.integers(-2, 3)) for size in sizes]
    old, old_ranges = lay_out(words, symbol_bits)
    ends = np.cumsum(sizes) * symbol_bits
    ranges = rows(ends - sizes * symbol_bits, ends)
    claimed = rng.integers(-2, 1 << vt.syndrome_bits(sizes, symbol_bits))
    target = padded(int(ends[-1]) // 8 + 1)
    met = vt.recover(target, ranges, old, old_ranges, claimed, symbol_bits) >= 0
    actual = vt.syndromes(target, ranges, symbol_bits)
    assert 0 < met.sum() < len(met)
    assert np.array_equal(actual[met], claimed[met])
    assert not any(np.unpackbits(target)[start:end].any() for start, end in ranges[~met])
