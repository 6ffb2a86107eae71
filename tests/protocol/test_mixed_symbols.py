"""One window may be edited in bits, and another in bytes."""

import numpy as np
import pytest
from blake3 import blake3
from crafting import records_of, sealed
from xxhash import xxh3_64_digest

import dsync
from benchmarks.generators import edited, noise
from dsync.base import spans
from dsync.base.arrays import padded_copy, rows
from dsync.base.spans import packing
from dsync.codes import bits
from dsync.matching.describe import Shape, describe_ranges
from dsync.protocol.seeds import answer_seed
from dsync.wire import layout
from dsync.wire.gaps import decode_gaps
from dsync.wire.pieces import encode_pieces


@pytest.mark.parametrize("seed", range(2))
def test_bits_that_one_window_takes_leave_the_other_on_the_byte_grid(seed: int) -> None:
    old, head = noise(200_000, seed), layout.Exchange(passes=4, old_size=200_000)
    starts = np.arange(16) * 50_001
    taken = rows(starts, starts + 35)
    first = bits.gather(padded_copy(old), taken)[: spans.total(taken) // 8].tobytes()
    second = edited(old[:100_000], 40, 8, seed)[1]
    whole, new = spans.span(0, 8 * len(second)), first + second
    closed = layout.ClosedWindow(
        size_bytes=len(first), check=xxh3_64_digest(first), pieces=encode_pieces(packing(taken), 0)
    )
    # Ends that are out of order send the search to whatever the first window left unused.
    described = layout.OpenWindow(
        size_bytes=len(second),
        symbol_bits=8,
        guide=(0, 8 * len(old) * 4),
        description=describe_ranges(padded_copy(second), whole, Shape(32, 1024), answer_seed(head)),
    )
    tail = layout.DeltaTail(
        old_check=xxh3_64_digest(old),
        new_size=len(new),
        digest=blake3(new).digest(),
        open_bytes=len(second),
        changed_bytes=len(second),
    )
    delta, state = sealed("delta", [head, closed, described, tail]), None
    for _ in range(head.passes):
        try:
            rebuilt = dsync.patch(old, delta, state=state).data
            break
        except dsync.AnotherPassNeeded as pending:
            delta, state = dsync.delta(pending.handshake, new).data, pending.state
            kept = records_of(state)[2]
            assert not (decode_gaps(kept.offered, 8 * len(old))[0] % 8).any()
            assert spans.total(decode_gaps(kept.gaps, 8 * len(second))[0]) < 8 * len(second) // 2
    assert rebuilt == new
