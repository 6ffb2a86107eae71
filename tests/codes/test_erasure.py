from collections import Counter

import numpy as np
import plain_codes
import pytest

from benchmarks.codes import erasure_trial
from dsync.base.errors import Malformed
from dsync.codes import elimination, erasure
from dsync.codes.erasure import DOUBTFUL, ERASED, KNOWN


def level(count, erased, cells, rest=KNOWN, bits=32):
    truth = np.random.default_rng(count).integers(1 << bits, size=count)
    status = np.full(count, rest, np.uint8)
    status[:erased] = ERASED
    return truth, erasure.encode(truth, cells, 5), np.where(status == ERASED, 77, truth), status


@pytest.mark.parametrize("count", [0, 1, 999, 1000, 2500])
def test_parity_is_that_of_the_format_page(count):
    values = np.random.default_rng(count).integers(-(1 << 63), 1 << 63, count)
    expected = plain_codes.erasure_parity(values.tolist(), 37, seed=-9)
    assert erasure.encode(values, 37, -9).tolist() == expected


@pytest.mark.parametrize(
    ("erased", "trials"), [(1, 300), (10, 300), (30, 300), (300, 200), (3000, 30)]
)
def test_the_stated_cells_solve_for_the_erasures(erased, trials):
    cells = erasure.cells_for(erased)
    tally = Counter(erasure_trial(2 * erased, erased, 0, cells, seed) for seed in range(trials))
    assert tally["wrong"] == 0
    assert tally["solved"] >= 0.95 * trials


@pytest.mark.parametrize("erased", [26_000, 57_000, 300_000])
def test_the_stated_cells_allow_for_the_caps_on_elimination(erased):
    assert erasure_trial(erased + 10, erased, 0, erasure.cells_for(erased), 1) == "solved"


@pytest.mark.parametrize(
    ("count", "erased", "wrong", "cells"),
    [(5000, 70, 1, 100), (20_000, 900, 3, 1000), (20_000, 500, 20, 1000), (2000, 100, 150, 1000)],
)
def test_wrong_guesses_are_found_and_corrected(count, erased, wrong, cells):
    tally = Counter(erasure_trial(count, erased, wrong, cells, seed) for seed in range(40))
    assert tally["wrong"] == 0
    assert tally["solved"] >= 37


def test_narrow_values_are_corrected_too():
    truth, parity, values, status = level(3000, 300, 500, DOUBTFUL, bits=12)
    values[[400, 900, 2999]] ^= [1, 2, 0xFFF]
    assert erasure.decode(parity, values, status, 5) == 500 - 1 - 303
    assert np.array_equal(values, truth)


def test_it_counts_the_spare_checks():
    for erased in (0, 40):
        truth, parity, values, status = level(500, erased, 100)
        assert erasure.decode(parity, values, status, 5) == 99 - erased
        assert np.array_equal(values, truth)


@pytest.mark.parametrize(("rest", "wrong"), [(KNOWN, 1), (DOUBTFUL, 400)])
def test_a_failure_leaves_the_values_as_they_were(rest, wrong):
    _, parity, values, status = level(500, 40, 100, rest)
    values[-wrong:] ^= np.arange(1, wrong + 1)
    before = values.copy()
    assert erasure.decode(parity, values, status, 5) == 0
    assert np.array_equal(values, before)


def test_an_overloaded_level_is_refused_before_any_work(monkeypatch):
    _, parity, values, status = level(500, 99, 100)
    monkeypatch.delattr(erasure, "encode")
    monkeypatch.delattr(elimination, "reduce")
    assert erasure.decode(parity, values, status, 5) == 0


def test_random_parity_is_either_refused_or_satisfied():
    rng, outcomes = np.random.default_rng(1), set()
    for seed in range(1500):
        cells, count, bits = rng.integers(8, 40), rng.integers(60), rng.choice([1, 2, 63])
        parity, values = (rng.integers(1 << int(bits), size=size) for size in (cells, count))
        status = rng.integers(4, size=count, dtype=np.uint8)
        known = values[status == KNOWN]
        spare = erasure.decode(parity, values, status, seed)
        assert not spare or np.array_equal(erasure.encode(values, cells, seed), parity)
        assert np.array_equal(values[status == KNOWN], known)
        outcomes.add(spare > 0)
    assert outcomes == {False, True}


@pytest.mark.parametrize("cells", [-1, 0, 7, (1 << 24) + 1, 1 << 62])
def test_a_count_of_cells_outside_the_limits_is_refused(cells):
    with pytest.raises(Malformed, match="cells"):
        erasure.encode(np.arange(10), cells, 0)


@pytest.mark.parametrize(("cells", "states"), [(0, 10), (7, 10), (20, 9)])
def test_the_decoder_checks_its_lengths(cells, states):
    with pytest.raises(Malformed):
        erasure.decode(np.zeros(cells, np.int64), np.arange(10), np.ones(states, np.uint8), 0)
