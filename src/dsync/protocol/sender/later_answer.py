"""The sender's answer to a handshake."""

from collections.abc import Iterator

import numpy as np

from dsync.base import spans
from dsync.base.arrays import U8
from dsync.base.forks import loading
from dsync.base.job import Job, Source
from dsync.base.spans import packed_places, packing
from dsync.codes import bits
from dsync.matching.audit import differences
from dsync.matching.doubt import Doubt
from dsync.matching.locate import Haystack, locate, slack_bytes
from dsync.matching.opposite import facing_bits, seams
from dsync.protocol.planning.evidence import evidence_of
from dsync.protocol.planning.risk import LATER_FAILURE
from dsync.protocol.planning.treatments import worthwhile
from dsync.protocol.seeds import request_seed
from dsync.protocol.sender import window_answer
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.windows import read_window, split
from dsync.wire.gaps import decode_gaps
from dsync.wire.layout import DenseRequest, Exchange, GapRequest, Window
from dsync.wire.message import Message
from dsync.wire.pieces import encode_pieces


def later_answer(handshake: Message, new: Source, job: Job) -> Iterator[Answered]:
    head = handshake.head

    def tasks() -> Iterator[tuple[int, int, Window | None]]:
        """The finished windows come by as well, since the digest covers them."""
        done = 0
        for request in handshake.middles(GapRequest, DenseRequest):
            assert isinstance(request, GapRequest | DenseRequest)
            yield from ((done + at, size, None) for at, size in split(request.start_bytes - done))
            yield request.start_bytes, request.size_bytes, request
            done = request.start_bytes + request.size_bytes
        yield from ((done + at, size, None) for at, size in split(new.size - done))

    def answer(task: tuple[int, int, Window | None]) -> Answered:
        start, size, request = task
        window = read_window(new, start, size)
        if isinstance(request, GapRequest):
            return _answer_gaps(window, request, head, job.level, new.size)
        if isinstance(request, DenseRequest):
            with loading:
                from dsync.protocol.sender import dense_answer

            return dense_answer.answer(window, request, head, job.level)
        return Answered(window[:size], None)

    return job.map(answer, tasks())


def _answer_gaps(
    window: U8, request: GapRequest, head: Exchange, level: int, file_bytes: int
) -> Answered:
    size, description, symbol_bits = request.size_bytes, request.description, request.symbol_bits
    asked, facing = decode_gaps(request.gaps, 8 * size, description.size_bits, symbol_bits)
    places = packing(asked)
    ties = seams(facing, spans.targets(places))
    stream = bits.gather(window, asked, slack_bytes(description.block_bytes))
    haystack = Haystack(stream, spans.total(asked), ties, symbol_bits)
    located = locate(description, request_seed(head), haystack)
    pieces = worthwhile(spans.tidy(spans.invert(located.pieces)))
    gaps = spans.subtract(asked, spans.targets(spans.compose(spans.invert(places), pieces)))

    with window_answer.cleared(window, asked):
        wrong = differences(request.audit, window, size, request_seed(head))
    grid_bits = 8 * description.block_bytes >> len(located.spare_checks)
    coverage = window_answer.Coverage(
        window=window,
        size_bytes=size,
        file_bytes=file_bytes,
        pieces=encode_pieces(pieces, grid_bits),
        reopened=wrong,
        gaps=spans.union(gaps, wrong),
        doubt=located.doubt if len(pieces) else Doubt(),
    )
    if description.size_bits and len(gaps):
        ends = packed_places(asked, coverage.gaps)
        sizes = facing_bits(ends, np.r_[spans.invert(ties), pieces])
        sizes += spans.lengths(coverage.gaps) - spans.lengths(ends)
        evidence = evidence_of(located, description, symbol_bits)
        if answered := window_answer.leave_open(coverage, sizes, evidence, head):
            return answered
    return window_answer.close(coverage, head, level, LATER_FAILURE)
