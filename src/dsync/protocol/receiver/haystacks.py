"""The part of the old file in which one window looks for the blocks of its description."""

from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, Ranges, no_rows
from dsync.base.job import Source
from dsync.base.spans import first_bits, packed_places, packing
from dsync.matching.leads import Lead
from dsync.matching.locate import Haystack, slack_bytes
from dsync.matching.opposite import opposite, seams
from dsync.protocol.fetch import fetch
from dsync.protocol.planning.effort import is_large
from dsync.wire import limits
from dsync.wire.layout import Description

MOST_FACING_BITS = 12 * limits.WINDOW_BYTES
"""The most of the old file that is taken to lie opposite the gaps of one window."""

# Unused old data is searched too, for what has moved: this much, or up to twice for large gaps.
_EXTRA_BITS = 8 * (4 << 20)
# In a large file, most of that is other windows' gaps, and the search for moves follows anyway.
_HASTY_EXTRA_BITS = 8 * (512 << 10)
_MOST_MARGINS_BITS = 8 * limits.WINDOW_BYTES


class Trail(NamedTuple):
    """What the searches before this one have shown."""

    leads: tuple[Lead, ...]
    located: Ranges
    """The old data that the last one found."""


NO_TRAIL = Trail((), no_rows(2))


def haystack_for(
    description: Description,
    gaps: Ranges,
    ties: I64,
    old: Source,
    unused: Ranges,
    trail: Trail,
    step: int,
) -> tuple[Haystack, Ranges]:
    """It holds what is opposite the gaps, around the leads, and unused. Also returns its ranges."""
    facing = opposite(gaps, ties, unused, 8 * old.size, 8 * description.block_bytes)
    near = first_bits(facing.ranges, MOST_FACING_BITS)
    if leads := trail.leads:
        near = spans.union(near, _around(trail, 8 * old.size, step))
    unused = spans.subtract(unused, spans.union(near, spans.sources(ties)))
    most_bits = min(4 * description.size_bits + _EXTRA_BITS, 2 * _EXTRA_BITS) & -8
    if hasty := is_large(old.size):
        most_bits = _HASTY_EXTRA_BITS
    if leads and spans.total(unused) > most_bits:
        # The wider search has seen it all, and a part of it would only take time.
        unused = unused[:0]
    elif spans.total(unused) > most_bits:
        first, last = sorted(ties[:2, 1])
        unused = spans.intersect(unused, spans.span(first - most_bits // 64 * 8, last + most_bits))
    extra = first_bits(spans.union((unused + np.array([step - 1, 0])) & -step), most_bits)
    # The extra ranges go first, so that the stream ends where the described one does.
    ranges, inward = np.r_[extra, near], spans.invert(packing(near))
    inward[:, 1] += spans.total(extra)
    haystack = Haystack(
        fetch(old, ranges, slack_bytes(description.block_bytes)),
        spans.total(ranges),
        seams(spans.targets(packing(gaps)), spans.total(extra) + packed_places(near, facing.ends)),
        step,
        hasty=hasty,
        leads=tuple(lead._replace(pieces=spans.compose(lead.pieces, inward)) for lead in leads),
    )
    return haystack, ranges


def _around(trail: Trail, old_bits: int, step: int) -> Ranges:
    """With margins, in which finer levels find the ends of what has moved."""
    ranges = spans.union(trail.located, *(spans.sources(lead.pieces) for lead in trail.leads))
    margin = min(trail.leads[-1].block_bits, _MOST_MARGINS_BITS // (2 * len(ranges)))
    wider = (ranges + np.array([-margin, margin + step - 1])) & -step
    return spans.intersect(spans.union(wider), spans.span(0, old_bits))
