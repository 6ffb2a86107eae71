from itertools import combinations

import numpy as np
import pytest

from dsync.codes import locator


def differences(rows, wrong, count):
    rng = np.random.default_rng(rows)
    ours = rng.integers(locator.PRIME, size=rows, dtype=np.uint32)
    theirs = ours.copy()
    theirs[list(wrong)] = rng.integers(locator.PRIME, size=len(wrong))
    return locator.power_sums(theirs, count) - locator.power_sums(ours, count)


def test_every_set_of_up_to_three_rows_in_ten_is_located():
    for size in range(4):
        for wrong in combinations(range(10), size):
            assert tuple(locator.locate(differences(10, wrong, 6), 10)) == wrong


def test_the_largest_points_and_hashes_do_not_overflow():
    hashes = np.zeros(locator.MOST_ROWS, np.uint32)
    hashes[[0, -1]] = locator.PRIME - 1
    sums = locator.power_sums(hashes, 6)
    assert sums.tolist() == [-(1 + len(hashes) ** power) % locator.PRIME for power in range(6)]
    assert locator.locate(sums, len(hashes)).tolist() == [0, len(hashes) - 1]


def test_errors_that_cancel_in_the_first_sum_are_located():
    hashes = np.array([0, 5, 0, locator.PRIME - 5], np.uint32)
    assert locator.locate(locator.power_sums(hashes, 4), 4).tolist() == [1, 3]


@pytest.mark.parametrize("wrong", [range(4), range(0, 5000, 7)])
def test_too_many_wrong_rows_are_refused(wrong):
    assert locator.locate(differences(5000, wrong, 6), 5000) is None
