import numpy as np
import pytest

from benchmarks.codes import MOST_UNMATCHED, unmatched_bound
from dsync.codes import rowcode


def coded(wrong_rows, cells, seed):
    """A code, and the cells of a table that is zero outside some rows."""
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.choice(1000, wrong_rows, replace=False))
    table = np.zeros((1000, 3), np.uint32)
    table[rows] = rng.integers(1 << 32, size=(wrong_rows, 3))
    code = rowcode.make_code(cells, 3, seed, 0)
    return code, rowcode.encode(code, table)[0], rows, table[rows]


@pytest.mark.parametrize("wrong_rows", [1, 2, 8, 9, 40, 300])
def test_the_stated_cells_solve_for_the_rows(wrong_rows):
    for seed in range(10):
        code, cells, rows, words = coded(wrong_rows, rowcode.cells_for(wrong_rows), seed)
        assert np.array_equal(rowcode.solve(code, cells, rows), words)


def test_a_residue_that_the_rows_cannot_explain_is_refused():
    code, cells, rows, _ = coded(20, 23, seed=1)
    assert rowcode.solve(code, cells, rows[1:]) is None


@pytest.mark.parametrize("wrong_rows", [8, 9, 10, 13, 63, 64, 143, 223])
def test_the_stated_cells_meet_the_stated_bound(wrong_rows):
    assert unmatched_bound(wrong_rows, rowcode.cells_for(wrong_rows)) < MOST_UNMATCHED


def test_the_bound_predicts_the_failures_without_spare_cells():
    trials = [coded(64, 64, seed) for seed in range(300)]
    failures = sum(rowcode.solve(code, cells, rows) is None for code, cells, rows, _ in trials)
    assert 0 < failures < 2 * len(trials) * unmatched_bound(64, 64)


def test_many_rows_of_the_largest_word_do_not_overflow():
    code, ones = rowcode.make_code(1, 1, 0, 0), np.ones((200_000, 1), np.uint32)
    (once,), (most,) = (rowcode.encode(code, ones * word)[0][0] for word in (1, 0xFFFFFFFF))
    assert most == int(once) * 0xFFFFFFFF % rowcode.PRIME


@pytest.mark.parametrize("cells", [1, 8, 13, 24])
def test_the_path_for_narrow_rows_gives_the_same_cells_and_hashes(cells, monkeypatch):
    table = np.random.default_rng(cells).integers(1 << 32, size=(20_001, 5), dtype=np.uint32)
    code = rowcode.make_code(cells, 5, 1, 2)
    narrow = rowcode.encode(code, table[:-1], table[-1:])
    monkeypatch.setattr(rowcode, "_NARROW_WORDS", 0)
    assert all(map(np.array_equal, narrow, rowcode.encode(code, table)))
