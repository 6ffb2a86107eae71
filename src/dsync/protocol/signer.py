"""The receiver's first request: a signature of the old file."""

from collections.abc import Iterator

from xxhash import xxh3_64

from dsync.base import bits, spans
from dsync.base.arrays import U8, padded
from dsync.base.job import Job, Source, Write
from dsync.matching import probes
from dsync.matching.describe import describe
from dsync.matching.opposite import packing
from dsync.protocol.budget import budget
from dsync.protocol.options import SignOptions
from dsync.protocol.seeds import request_seed
from dsync.wire.delta import check_size
from dsync.wire.layout import Description, Exchange, SignatureTail
from dsync.wire.message import MessageWriter
from dsync.wire.summary import Summary


def sign(old: Source, write: Write, options: SignOptions, job: Job) -> Summary:
    """Reads the old file once and in order, so it may be a pipe of known size."""
    check_size(old)
    plan = budget(old.size, options)
    head = Exchange(passes=options.passes, seed=options.seed, old_size=old.size)
    seed, check = request_seed(head), xxh3_64()
    probed = packing(probes.places(old.size, plan.probes))
    samples = padded(plan.probes * probes.LONGEST_BITS // 8)

    def groups() -> Iterator[tuple[U8, int]]:
        for start, size in plan.groups:
            data = padded(size + plan.shape.block_bytes, unset_bytes=size)
            old.read_into(start, data[:size].data)
            check.update(data[:size].data)
            if plan.probes:
                here = spans.invert(packing(spans.span(8 * start, 8 * (start + size))))
                bits.copy_pieces(samples, data, spans.compose(probed, here))
            job.progress("signing", start + size, old.size)
            yield data, size

    def described(group: tuple[U8, int]) -> Description:
        return describe(group[0], 8 * group[1], plan.shape, seed)

    writer = MessageWriter("signature", head, write)
    for description in job.map(described, groups()):
        writer.add(description)
    old.confirm_unchanged()
    encoded = probes.encode(samples, plan.probes, seed) if plan.probes else b""
    return writer.close(SignatureTail(old_check=check.digest(), probes=encoded))
