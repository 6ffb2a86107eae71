"""The sender's answer to a handshake."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, no_rows
from dsync.base.forks import loading
from dsync.base.job import Job, Source
from dsync.base.spans import packed_places, packing
from dsync.codes import bits
from dsync.matching.audit import differences
from dsync.matching.doubt import Doubt
from dsync.matching.locate import Haystack, locate, slack_bytes
from dsync.matching.opposite import facing_bits, seams
from dsync.protocol.planning.evidence import Evidence, evidence_of
from dsync.protocol.planning.risk import LATER_FAILURE
from dsync.protocol.planning.treatments import worthwhile
from dsync.protocol.seeds import request_seed
from dsync.protocol.sender.closing import close
from dsync.protocol.sender.coverage import Coverage, cleared
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.sender.opening import Outlook, choose_course, leave_open
from dsync.protocol.windows import read_window, split
from dsync.wire.gaps import decode_gaps
from dsync.wire.layout import DenseRequest, Exchange, GapRequest, TurnRequest, Window, WordRequest
from dsync.wire.limits import WORD_CELL_BYTES
from dsync.wire.message import MIDDLES, Message
from dsync.wire.pieces import encode_pieces


@dataclass(frozen=True, kw_only=True)
class _Step:
    """What a request gives the sender."""

    asked: Ranges
    ties: I64
    pieces: Pieces
    """Like the ties, from the stream of the asked ranges to that of the offered ones."""
    grid_bits: int = 0
    changes: bytes = b""
    doubt: Doubt = field(default_factory=Doubt)
    evidence: Evidence | None


def later_answer(handshake: Message, new: Source, job: Job) -> Iterator[Answered]:
    head = handshake.head

    def tasks() -> Iterator[tuple[int, int, Window | None]]:
        """The finished windows come by as well, since the digest covers them."""
        done = 0
        for request in handshake.middles(*MIDDLES["handshake"]):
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
    size = request.size_bytes
    if isinstance(request, WordRequest):
        step = _correct_words(window, request, head, level)
    elif isinstance(request, TurnRequest):
        asked = decode_gaps(request.gaps, 8 * size, 0, request.symbol_bits)[0]
        evidence = _reported(request, asked).among_moves()
        step = _Step(asked=asked, ties=no_rows(3), pieces=no_rows(3), evidence=evidence)
    else:
        step = _locate(window, request, head)
    with cleared(window, step.asked):
        wrong = differences(request.audit, window, size, request_seed(head))
    found = spans.targets(spans.compose(spans.invert(packing(step.asked)), step.pieces))
    gaps = spans.subtract(step.asked, found)
    coverage = Coverage(
        window=window,
        size_bytes=size,
        file_bytes=file_bytes,
        level=level,
        pieces=encode_pieces(step.pieces, step.grid_bits),
        changes=step.changes,
        reopened=wrong,
        gaps=spans.union(gaps, wrong),
        doubt=step.doubt if len(step.pieces) else Doubt(),
    )
    if head.passes_left and step.evidence and len(gaps):
        course = choose_course(coverage, _outlook(step, step.evidence, coverage.gaps), head)
        if answered := leave_open(coverage, course, request.symbol_bits, head):
            return answered
    return close(coverage, head, LATER_FAILURE)


def _locate(window: U8, request: GapRequest, head: Exchange) -> _Step:
    description, symbol_bits = request.description, request.symbol_bits
    asked, facing = decode_gaps(
        request.gaps, 8 * request.size_bytes, description.size_bits, symbol_bits
    )
    ties = seams(facing, spans.targets(packing(asked)))
    stream = bits.gather(window, asked, slack_bytes(description.block_bytes))
    haystack = Haystack(stream, spans.total(asked), ties, symbol_bits)
    located = locate(description, request_seed(head), haystack)
    return _Step(
        asked=asked,
        ties=spans.invert(ties),
        pieces=worthwhile(spans.tidy(spans.invert(located.pieces))),
        grid_bits=8 * description.block_bytes >> len(located.spare_checks),
        doubt=located.doubt,
        evidence=evidence_of(located, description, symbol_bits) if description.size_bits else None,
    )


def _correct_words(window: U8, request: WordRequest, head: Exchange, level: int) -> _Step:
    with loading:
        from dsync.protocol.sender.word_answer import correct

    size = request.size_bytes
    asked, facing = decode_gaps(request.gaps, 8 * size, 8 * request.offered_bytes, 8)
    pieces, changes = correct(window, size, asked, facing, request.words, head, level)
    pieces[:, 0] = packed_places(asked, pieces[:, 0])
    evidence = _reported(request, asked)
    guessed_bits = int(spans.lengths(facing).sum())
    if 2 * pieces[:, 2].sum() < guessed_bits:
        # The parity was too little, so about as many words have changed as it has cells.
        evidence = replace(evidence, rate=len(request.words) / WORD_CELL_BYTES / guessed_bits)
    return _Step(asked=asked, ties=no_rows(3), pieces=pieces, changes=changes, evidence=evidence)


def _reported(request: TurnRequest, asked: Ranges) -> Evidence:
    share = spans.total(asked) / (8 * request.size_bytes)
    return Evidence(
        block_bytes=request.searched_bytes, open_share=share, symbol_bits=request.symbol_bits
    )


def _outlook(step: _Step, evidence: Evidence, gaps: Ranges) -> Outlook:
    sizes = spans.lengths(gaps)
    if not len(step.ties):
        # The request says nothing about what lies opposite these.
        return Outlook(evidence, sizes, no_rows(2))
    ends = packed_places(step.asked, gaps)
    facing = facing_bits(ends, np.r_[step.ties, step.pieces]) + sizes - spans.lengths(ends)
    return Outlook(evidence, facing, gaps[facing == sizes])
