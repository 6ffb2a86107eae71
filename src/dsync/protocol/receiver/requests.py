"""The receiver's next request for a window that is still open."""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import Ranges, no_rows, padded
from dsync.base.job import Source
from dsync.base.spans import first_bits, packed_places, packing
from dsync.matching.audit import audit
from dsync.matching.describe import describe
from dsync.matching.opposite import facing_ends, opposite
from dsync.protocol.fetch import fetch
from dsync.protocol.planning import planner
from dsync.protocol.planning.evidence import Evidence
from dsync.protocol.planning.risk import LATER_FAILURE
from dsync.protocol.receiver.estimate import MOST_FACING_BITS, Estimate
from dsync.protocol.seeds import request_seed
from dsync.wire import limits
from dsync.wire.gaps import encode_gaps
from dsync.wire.layout import Description, Exchange, GapRequest

_SLACK_BITS = 8 * 16
# After a failed repair, false matches are taken to be as many as the gaps were, and this many more.
_SPARE_EDITS = 16


def ask(
    estimate: Estimate, start_bytes: int, old: Source, unused: Ranges, head: Exchange
) -> GapRequest:
    """Describe what lies opposite the gaps, if that pays. `head` is that of the next pass."""
    gaps, description, ends = estimate.gaps, Description(), None
    evidence, seed = estimate.evidence, request_seed(head)
    hopeful = gaps[~evidence.hopeless(gaps)] if evidence else gaps[:0]
    hopeful = spans.union(hopeful, estimate.missed)
    facing = opposite(hopeful, estimate.ties(), unused, 8 * old.size, _SLACK_BITS)
    offered, estimate.offered = first_bits(facing.ranges, MOST_FACING_BITS), no_rows(2)
    if evidence and 0 < len(offered) <= limits.MOST_GAPS:
        stream, size_bits = fetch(old, offered), spans.total(offered)
        packed = spans.targets(packing(offered))
        shape = planner.plan(evidence.damage(stream, packed), 2 * head.passes_left + 1).shape
        if shape:
            stream = np.r_[stream, padded(shape.block_bytes)]
            description = describe(stream, size_bits, shape, seed)
            estimate.offered = offered
            ends = packed_places(offered, facing_ends(gaps, estimate.ties()))
    return GapRequest(
        size_bytes=estimate.size_bytes,
        symbol_bits=estimate.symbol_bits,
        audit=audit(estimate.window, estimate.size_bytes, estimate.doubt, LATER_FAILURE, seed),
        start_bytes=start_bytes,
        gaps=encode_gaps(gaps, ends, estimate.symbol_bits),
        description=description,
    )


def restart(failed: Estimate, old: Source) -> Estimate:
    """After a failed repair nothing is trusted, so the window starts again.

    The first time, the part of the old file that it came from is described by the widest
    fingerprints. The second time, the whole window is asked for, which cannot fail.
    """
    fresh = Estimate.blank(failed.size_bytes, old)
    fresh.failures = failed.failures + 1
    if fresh.failures == 1 and len(failed.pieces):
        sources = spans.sources(failed.pieces)
        fresh.guide = int(sources[0, 0]) & -8, int(sources[-1, 1]) & -8
        fresh.symbol_bits = 1 if (failed.pieces & 7).any() else 8
        fresh.evidence = Evidence(
            block_bytes=failed.size_bytes,
            open_share=0,
            symbol_bits=fresh.symbol_bits,
            rate=(len(failed.pieces) + _SPARE_EDITS) / (8 * failed.size_bytes),
            width=limits.WIDTHS[-1],
        )
    return fresh
