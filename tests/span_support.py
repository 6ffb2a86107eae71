"""Random ranges and pieces."""

import numpy as np
from hypothesis import strategies

from dsync.base import spans

PLACE = strategies.integers(0, 200)
RANGES = strategies.lists(strategies.tuples(PLACE, PLACE), max_size=6).map(
    lambda rows: spans.union(np.array(rows, np.int64).reshape(-1, 2))
)
PIECES = strategies.lists(strategies.tuples(PLACE, PLACE, PLACE), max_size=6).map(
    lambda rows: spans.tidy(np.array(rows, np.int64).reshape(-1, 3))
)


def members(ranges):
    return [place for start, end in ranges.tolist() for place in range(start, end)]
