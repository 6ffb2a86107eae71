"""Where the missing parts of one file are likely to be in the other."""

from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, Ranges, rows
from dsync.matching.follow import shifts

# Between neighbours that lie further apart than this, something has moved or was cut out, and only
# the stretches next to the neighbours are taken.
_STRETCH_RATIO = 2
_SLACK_SHARE = 8
# Half of the joints between shuffled pieces lead backwards.
_BACKWARDS_SHARE = 0.15


class Opposite(NamedTuple):
    ranges: Ranges
    ends: I64
    """For each gap, where its neighbours put its start and its end."""


def facing_ends(gaps: Ranges, ties: I64) -> I64:
    """Where the ties on either side put each gap's start and end."""
    left, right, _ = shifts(ties, gaps[:, 0], spans.lengths(gaps))
    return gaps + rows(left, right)


def likely_places(ties: I64, places: I64) -> I64:
    """Where places lie in the other file: in proportion between ties, unless one has moved."""
    points = np.r_[ties[:, :2], ties[:, :2] + ties[:, 2:]]
    points = points[np.argsort(points[:, 0], kind="stable")]
    after = np.clip(np.searchsorted(points[:, 0], places), 1, len(points) - 1)
    left, right = points[after - 1], points[after]
    here, there = (right - left).T
    share = (places - left[:, 0]) / np.maximum(here, 1)
    nearer = np.where((share < 0.5)[:, None], left, right)
    in_order = (there >= 0) & (there <= _STRETCH_RATIO * here)
    between = left[:, 1] + np.round(share * there).astype(np.int64)
    likely: I64 = np.where(in_order, between, places + nearer[:, 1] - nearer[:, 0])
    return likely


def facing_bits(gaps: Ranges, ties: I64) -> I64:
    """The length opposite each gap, taken to be twice its own where the order is broken."""
    lengths, sizes = spans.lengths(facing_ends(gaps, ties)), spans.lengths(gaps)
    return np.where(lengths < -sizes, 2 * sizes, np.maximum(lengths, 0))


def is_scattered(gaps: Ranges, ties: I64) -> bool:
    """Whether much of the gaps lies between neighbours that have changed their order."""
    sizes = spans.lengths(gaps)
    backwards = spans.lengths(facing_ends(gaps, ties)) < -sizes
    return bool(sizes[backwards].sum() > _BACKWARDS_SHARE * sizes.sum())


def opposite(gaps: Ranges, ties: I64, unused: Ranges, size_bits: int, slack_bits: int) -> Opposite:
    """`ties` are rows of (here, there, length), and the other file has `size_bits`."""
    sizes, whole = spans.lengths(gaps), spans.span(0, size_bits)
    start, end = facing_ends(gaps, ties).T
    in_order = (end >= start - slack_bits) & (end - start <= _STRETCH_RATIO * sizes + slack_bits)
    reach = (sizes + (sizes // _SLACK_SHARE & -8) + slack_bits)[~in_order]
    after, before = start[~in_order], end[~in_order]
    beside = spans.union(rows(after, after + reach), rows(before - reach, before))
    unused = spans.subtract(spans.intersect(beside, unused), spans.union(spans.sources(ties)))
    ranges = spans.union(rows(start, end)[in_order], unused)
    return Opposite(spans.intersect(ranges, whole), rows(start, end))


def seams(here: I64, there: I64) -> I64:
    """Ties without length, from two tables of the starts and ends of gaps."""
    return rows(here.ravel(), there.ravel(), np.zeros(here.size, np.int64))
