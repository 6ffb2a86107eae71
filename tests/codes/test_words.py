import numpy as np
import pytest

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, padded_copy, rows
from dsync.codes import bits, words

WORDS = 1 << 14
WHOLE = spans.span(0, 32 * WORDS)
# Seed 0 has the key 0, whose tags are not scattered. A message's seed is a hash.
SEEDS = range(1, 6)


def noise(seed: int) -> U8:
    return padded_copy(np.random.default_rng(seed).bytes(4 * WORDS))


def overwritten(right: U8, count: int, seed: int) -> U8:
    wrong, rng = right.copy(), np.random.default_rng(seed)
    changes = rng.integers(1, 1 << 32, count, np.uint32)
    wrong.view("<u4")[rng.choice(WORDS, count, replace=False)] ^= changes
    return wrong


def correct(wrong: U8, right: U8, cells: int, seed: int, ranges: Ranges = WHOLE) -> Ranges:
    parity = words.encode(words.stretches(right, ranges), cells, seed)
    assert len(parity) == 8 * cells
    return words.correct(words.stretches(wrong, ranges), parity, seed)


def wrong_words(wrong: U8, right: U8) -> Ranges:
    places = 32 * np.flatnonzero(wrong.view("<u4") != right.view("<u4"))
    return rows(places, places + 32)


@pytest.mark.parametrize("count", [0, 1, 2, 10, 100, 1000, WORDS])
def test_corrects_the_words_that_it_was_sized_for(count: int) -> None:
    """Two words of a small code can share all cells, so a rare trial may leave some unsure."""
    right, finished = noise(1), 0
    for seed in range(20):
        wrong = overwritten(right, count, seed)
        unsure = correct(wrong, right, words.cells_for(count, 3), seed)
        assert not len(spans.subtract(wrong_words(wrong, right), unsure))
        finished += not len(unsure)
    assert finished >= 19


@pytest.mark.parametrize("step", [1, 2, 16, 97])
@pytest.mark.parametrize("change", [1, 0xFFFFFFFF])
def test_equal_changes_at_a_regular_step(step: int, change: int) -> None:
    right = padded_copy(np.arange(WORDS, dtype="<u4").tobytes())
    for seed in SEEDS:
        wrong = right.copy()
        wrong.view("<u4")[:WORDS:step] ^= np.uint32(change)
        assert not len(correct(wrong, right, words.cells_for(WORDS / step, 4.3), seed))
        assert np.array_equal(wrong, right)


def test_equal_changes_that_pass_for_one_do_not_stop_the_rest() -> None:
    """Under this seed, the tags in one cell add up to that of a right word in the same cell."""
    right = noise(1)
    wrong = right.copy()
    wrong.view("<u4")[:WORDS:16] ^= np.uint32(1)
    assert spans.total(correct(wrong, right, 1389, seed=358)) <= 10 * 32


@pytest.mark.parametrize(("filler", "other"), [(0, 0xFFFFFFFF), (0xFFFFFFFF, 0)])
def test_the_least_and_greatest_words_at_both_ends(filler: int, other: int) -> None:
    right = padded_copy(np.full(WORDS, filler, "<u4").tobytes())
    wrong = right.copy()
    wrong.view("<u4")[[0, 1, 777, WORDS - 1]] = other
    assert not len(correct(wrong, right, 60, seed=1))
    assert np.array_equal(wrong, right)


def test_ranges_off_the_grid_of_words() -> None:
    """The first two share a word, and the last ends in a short one."""
    ranges = 8 * np.array([[1, 6], [7, 9], [13, 14], [1001, 2003]])
    right, wrong = noise(1)[: 2003 + 32], noise(1)[: 2003 + 32]
    wrong[[1, 5, 7, 8, 13, 1001, 2002]] ^= 0x81
    for image in (right, wrong):
        bits.clear(image, spans.complement(ranges, 8 * 2003))
        image[2003:] = 0
    assert words.stretches(right, ranges).ranges.tolist() == [[0, 4], [250, 501]]
    assert not len(correct(wrong, right, 60, 1, ranges))
    assert np.array_equal(wrong, right)


def test_a_word_outside_the_ranges_is_never_changed() -> None:
    right, half = noise(1), spans.span(0, 16 * WORDS)
    wrong = right.copy()
    wrong[2 * WORDS :] = 0
    right[2 * WORDS + 4 :] = 0
    before, parity = wrong.copy(), words.encode(words.stretches(right, WHOLE), 3000, 1)
    assert words.correct(words.stretches(wrong, half), parity, 1).tolist() == half.tolist()
    assert np.array_equal(wrong, before)


def test_a_small_stuck_set_leaves_only_a_few_words_unsure() -> None:
    right, cells, seed = noise(1), 300, 1

    def cells_of(index: int) -> bytes:
        alone = words.Stretches(np.ones(WORDS, np.uint32), spans.span(index, index + 1))
        return np.flatnonzero(np.frombuffer(words.encode(alone, cells, seed), "<i8")).tobytes()

    owners: dict[bytes, int] = {}
    twin = next(at for at in range(WORDS) if owners.setdefault(cells_of(at), at) != at)
    twins = [owners[cells_of(twin)], twin]
    wrong = overwritten(right, 100, seed)
    wrong.view("<u4")[twins] ^= np.array([5, 9], np.uint32)
    unsure = correct(wrong, right, cells, seed)
    left = wrong_words(wrong, right)
    assert (left[:, 0] // 32).tolist() == twins
    assert not len(spans.subtract(left, unsure)) and spans.total(unsure) <= 4 * 32


@pytest.mark.parametrize("count", [280, 400, 5000])
def test_an_overload_leaves_every_wrong_word_unsure(count: int) -> None:
    right = noise(1)
    for seed in SEEDS:
        wrong = overwritten(right, count, seed)
        unsure = correct(wrong, right, 300, seed)
        left = wrong_words(wrong, right)
        assert len(left) > count / 3 and not len(spans.subtract(left, unsure))


def most_changed(count: int, counters: int, seed: int) -> float:
    right = noise(1)
    theirs = words.sketch(words.stretches(right, WHOLE), counters, seed)
    return words.most_changed(
        words.stretches(overwritten(right, count, seed), WHOLE), theirs, seed, 3
    )


@pytest.mark.parametrize(("counters", "most_reserve"), [(32, 3.2), (256, 1.45), (4096, 1.1)])
@pytest.mark.parametrize("count", [1, 30, 3000])
def test_the_sketch_bounds_the_count_closely(
    count: int, counters: int, most_reserve: float
) -> None:
    bounds = np.array([most_changed(count, counters, seed) for seed in range(60)])
    assert np.count_nonzero(bounds < count) <= 2
    assert np.median(bounds) <= most_reserve * count


def test_the_sketch_of_the_same_words_shows_no_change() -> None:
    assert most_changed(0, 32, seed=1) == 0


def test_a_sketch_that_overflows_gives_infinity() -> None:
    """Far more words differ than 32 counters of a byte can tell."""
    whole = spans.span(0, 32 << 19)
    ours, theirs = (padded_copy(np.random.default_rng(key).bytes(4 << 19)) for key in (1, 2))
    for seed in SEEDS:
        sketch = words.sketch(words.stretches(theirs, whole), 32, seed)
        assert words.most_changed(words.stretches(ours, whole), sketch, seed, 3) == float("inf")
