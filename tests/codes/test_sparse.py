from collections import Counter

import numpy as np
import plain_codes
import pytest

from dsync.codes import sparse


def cells_of(items, cells, seed):
    table = np.empty((len(items), sparse.WEIGHT), np.int32)
    sparse.list_cells(table, np.array(items, np.int64), cells, seed)
    return table.tolist()


def test_draws_are_those_of_splitmix64():
    assert plain_codes.draw(0, 0) == 0xE220A8397B1DCDAF
    assert sparse.draw(0, 0) % (1 << 64) == 0xE220A8397B1DCDAF
    assert sparse.draw(-5, 1 << 40) % (1 << 64) == plain_codes.draw(-5, 1 << 40)


@pytest.mark.parametrize("cells", [sparse.FEWEST_CELLS, 9, 1000, sparse.MOST_CELLS])
@pytest.mark.parametrize("seed", [0, 1, -1, (1 << 63) - 1])
def test_cells_are_those_of_the_format_page(cells, seed):
    items = [*range(200), 1 << 40]
    expected = [plain_codes.erasure_cells(item, cells, seed) for item in items]
    assert cells_of(items, cells, seed) == expected


def test_every_set_of_four_cells_is_equally_likely():
    counts = Counter(frozenset(row) for row in cells_of(range(70_000), 8, seed=3))
    assert all(len(cells) == 4 and cells <= set(range(8)) for cells in counts)
    assert len(counts) == 70
    assert all(870 < count < 1130 for count in counts.values())
