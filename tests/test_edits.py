"""The generators must give what the property tests believe that they are given."""

import pytest
from edits import KINDS, mixed, pair, scripted_pairs
from hypothesis import find

from benchmarks import generators


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_fixes_the_pair_at_any_size(kind):
    for size in (0, 1, 2, 63, 5000):
        old, new = pair(kind, size, 7)
        assert (old, new) == pair(kind, size, 7)
        assert len(old) <= 2 * size + 1


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"equal"}))
def test_the_files_differ(kind):
    assert any(len(set(pair(kind, 5000, seed))) == 2 for seed in range(4))


def test_consecutive_seeds_cover_every_kind():
    assert {mixed(seed, 1000)[0] for seed in range(100, 100 + len(KINDS))} == set(KINDS)


def test_contents_have_the_size_asked_for():
    for size in (0, 1, 1000):
        assert len(generators.text(size, 1)) == len(generators.periodic(size, 7, 1)) == size
        assert len(generators.few_blocks(size, 64, 3, 1)) == size
        assert len(generators.padded_records(size, 512, 1)) == size


def test_scripts_both_grow_and_shrink_a_file():
    grown = find(scripted_pairs(100), lambda files: len(files[1]) > len(files[0]))
    shrunk = find(scripted_pairs(100), lambda files: len(files[1]) < len(files[0]))
    assert [len(new) - len(old) for old, new in (grown, shrunk)] == [1, -1]
