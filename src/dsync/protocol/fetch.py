"""Reads scattered pieces of a file into one buffer."""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import U8, Pieces, Ranges, padded, rows
from dsync.base.job import Source
from dsync.base.spans import packed_places, packing
from dsync.codes import bits

# Reading over a distance this short is quicker than another call.
_BRIDGE_BYTES = 16 << 10
_BATCH_BYTES = 2 << 20
"""Small enough to stay in the processor's cache between the read and the copy."""
_DIRECT_BITS = 8 << 17


def fetch_into(buffer: U8, source: Source, pieces: Pieces) -> None:
    direct = (pieces[:, 2] >= _DIRECT_BITS) & ~(pieces & 7).any(axis=1)
    for to, at, size in (pieces[direct] >> 3).tolist():
        source.read_into(at, buffer[to : to + size].data)
    pieces = pieces[~direct]
    if not len(pieces):
        return
    needed = spans.union((spans.sources(pieces) + np.array([0, 7])) >> 3, bridge=_BRIDGE_BYTES)
    packed = rows(pieces[:, 0], packed_places(8 * needed, pieces[:, 1]), pieces[:, 2])
    edges = np.arange(0, spans.total(needed) + _BATCH_BYTES, _BATCH_BYTES)
    batches = rows(edges[:-1], edges[1:])
    piece, batch, part = spans.overlaps(spans.sources(packed), 8 * batches)
    order = np.argsort(batch, kind="stable")
    copies = rows(
        part[:, 0] + (packed[:, 0] - packed[:, 1])[piece],
        part[:, 0] - 8 * _BATCH_BYTES * batch,
        spans.lengths(part),
    )
    by_batch = np.split(copies[order], np.searchsorted(batch[order], np.arange(1, len(batches))))
    scratch, reads = padded(min(_BATCH_BYTES, spans.total(needed))), packing(needed)
    for (start, end), batch_copies in zip(batches.tolist(), by_batch, strict=True):
        first, last = np.searchsorted(reads[:, 0], (start, end - 1), "right")
        for to, at, size in spans.clip(reads[first - 1 : last], spans.span(start, end)).tolist():
            source.read_into(at, scratch[to - start : to - start + size].data)
        bits.copy_pieces(buffer, scratch, batch_copies)


def fetch(source: Source, ranges: Ranges, slack_bytes: int = 0) -> U8:
    """The ranges end to end, and then zeros. They may be in any order."""
    size_bits = spans.total(ranges)
    buffer = padded(-(-size_bits // 8) + slack_bytes, unset_bytes=size_bits // 8)
    fetch_into(buffer, source, packing(ranges))
    return buffer
