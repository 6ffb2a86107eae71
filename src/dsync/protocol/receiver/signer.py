"""The receiver's first request: a signature of the old file."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from xxhash import xxh3_64

from dsync.base import spans
from dsync.base.arrays import I64, U8, padded
from dsync.base.job import Job, Source, Write
from dsync.base.spans import packing
from dsync.codes import bits
from dsync.matching import probes
from dsync.matching.describe import describe_finest, finest_of
from dsync.protocol.planning.budget import budget
from dsync.protocol.planning.options import SignOptions
from dsync.protocol.seeds import request_seed
from dsync.protocol.windows import check_size
from dsync.wire import limits
from dsync.wire.layout import Exchange, SignatureTail
from dsync.wire.message import MessageWriter
from dsync.wire.summary import Summary

# A whole number of blocks of any size, which stays in the processor's cache until it is used.
_PART_BYTES = limits.MOST_BLOCK_BYTES


def sign(old: Source, write: Write, options: SignOptions, job: Job) -> Summary:
    """Reads the old file once and in order, so it may be a pipe of known size."""
    check_size(old)
    plan = budget(old.size, options)
    head = Exchange(
        version=options.format, passes=options.passes, seed=options.seed, old_size=old.size
    )
    shape, seed, check = plan.shape, request_seed(head), xxh3_64()
    where = probes.placed(head, plan.probe_bytes, seed)
    probed, samples = packing(where.ranges), padded(spans.total(where.ranges) // 8)

    def read(start: int, size: int) -> tuple[U8, int]:
        data = padded(size + -size % shape.block_bytes, unset_bytes=size)
        old.read_into(start, data[:size].data)
        check.update(data[:size].data)
        if ((probed[:, 1] < 8 * (start + size)) & (probed[:, 1] + probed[:, 2] > 8 * start)).any():
            here = np.array([[8 * start, 0, 8 * size]])
            bits.copy_pieces(samples, data, spans.compose(probed, here))
        if not head.passes_left:
            old.release(start + size)
        job.progress("signing", start + size, old.size)
        return data, 8 * size

    def groups() -> Iterator[tuple[I64, int]]:
        parts = (
            read(start + at, min(_PART_BYTES, size - at))
            for start, size in plan.groups
            for at in range(0, size, _PART_BYTES)
        )
        values = job.map(lambda part: finest_of(*part, shape, seed), parts)
        for _, size in plan.groups:
            yield np.concatenate([*islice(values, -(-size // _PART_BYTES))]), 8 * size

    writer = MessageWriter("signature", head, write)
    for description in job.map(lambda group: describe_finest(*group, shape, seed), groups()):
        writer.add(description)
    old.confirm_unchanged()
    encoded = probes.encode(where, samples, seed) if plan.probe_bytes else b""
    return writer.close(SignatureTail(old_check=check.digest(), probes=encoded))
