"""The sender's answer to a handshake."""

from collections.abc import Iterator
from dataclasses import field, replace

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, no_rows, rows
from dsync.base.forks import loading
from dsync.base.frozen import Frozen
from dsync.base.job import Job, Source
from dsync.base.spans import packed_places, packing
from dsync.codes import bits
from dsync.matching.audit import differences
from dsync.matching.doubt import Doubt
from dsync.matching.locate import Haystack, locate, slack_bytes
from dsync.matching.opposite import facing_bits, seams
from dsync.protocol.planning.effort import Effort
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


class _Step(Frozen, kw_only=True):
    """What a request gives the sender."""

    pieces: Pieces = field(default_factory=lambda: no_rows(3))
    """From the stream of the asked ranges to that of the offered ones."""
    grid_bits: int = 0
    changes: bytes = b""
    doubt: Doubt = field(default_factory=Doubt)
    evidence: Evidence | None = None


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
        if request:
            return answer_request(window, request, head, Effort(job.level, new.size))
        return Answered(window[:size], None)

    return job.map(answer, tasks())


def answer_request(window: U8, request: Window, head: Exchange, effort: Effort) -> Answered:
    if isinstance(request, GapRequest):
        return _answer_gaps(window, request, head, effort)
    assert isinstance(request, DenseRequest)
    with loading:
        from dsync.protocol.sender import dense_answer

    return dense_answer.answer(window, request, head, effort.level)


def _answer_gaps(window: U8, request: GapRequest, head: Exchange, effort: Effort) -> Answered:
    size, symbol_bits = request.size_bytes, request.symbol_bits
    asked, facing = decode_gaps(request.gaps, 8 * size, request.offered_bits, symbol_bits)
    with cleared(window, asked):
        wrong = differences(request.audit, window, size, request_seed(head))
    ties = seams(facing, spans.targets(packing(asked)))
    if isinstance(request, WordRequest):
        guessed = rows(asked[:, 0], facing[:, 0], spans.lengths(asked))
        guessed = guessed[np.flatnonzero(spans.lengths(facing) == guessed[:, 2])]
        step = _correct_words(window, request, asked, guessed, wrong, head, effort.changes_level)
    elif isinstance(request, TurnRequest):
        step = _Step(evidence=_reported(request, asked).among_moves(head.old_size))
    else:
        step = _locate(window, request, asked, ties, head)
    found = spans.targets(spans.compose(spans.invert(packing(asked)), step.pieces))
    gaps = spans.subtract(asked, found)
    coverage = Coverage(
        window=window,
        size_bytes=size,
        effort=effort,
        pieces=encode_pieces(step.pieces, step.grid_bits),
        changes=step.changes,
        reopened=wrong,
        gaps=spans.union(gaps, wrong),
        doubt=step.doubt if len(step.pieces) else Doubt(),
    )
    if head.passes_left and step.evidence and len(gaps):
        outlook = Outlook(step.evidence, spans.lengths(coverage.gaps), no_rows(2))
        if request.description.size_bits:
            known = np.r_[spans.invert(ties), step.pieces]
            outlook = _opposite(step.evidence, asked, known, coverage.gaps)
        course = choose_course(coverage, outlook, head)
        if answered := leave_open(coverage, course, symbol_bits, head):
            return answered
    return close(coverage, head, LATER_FAILURE)


def _locate(window: U8, request: GapRequest, asked: Ranges, ties: I64, head: Exchange) -> _Step:
    description, symbol_bits = request.description, request.symbol_bits
    if not description.size_bits:
        return _Step()
    stream = bits.gather(window, asked, slack_bytes(description.block_bytes))
    haystack = Haystack(stream, spans.total(asked), ties, symbol_bits)
    located = locate(description, request_seed(head), haystack)
    return _Step(
        pieces=worthwhile(spans.tidy(spans.invert(located.pieces))),
        grid_bits=8 * description.block_bytes >> len(located.spare_checks),
        doubt=located.doubt,
        evidence=evidence_of(located, description, symbol_bits),
    )


def _correct_words(
    window: U8,
    request: WordRequest,
    asked: Ranges,
    guessed: Pieces,
    wrong: Ranges,
    head: Exchange,
    level: int,
) -> _Step:
    with loading:
        from dsync.protocol.sender.word_answer import correct

    pieces, changes = correct(window, request, guessed, wrong, head, level)
    pieces[:, 0] = packed_places(asked, pieces[:, 0])
    evidence, guessed_bits = _reported(request, asked), int(guessed[:, 2].sum())
    if 2 * pieces[:, 2].sum() < guessed_bits:
        # The parity was too little, so about as many words have changed as it has cells.
        evidence = replace(evidence, rate=len(request.words) / WORD_CELL_BYTES / guessed_bits)
    return _Step(pieces=pieces, changes=changes, evidence=evidence)


def _reported(request: TurnRequest, asked: Ranges) -> Evidence:
    share = spans.total(asked) / (8 * request.size_bytes)
    return Evidence(
        block_bytes=request.searched_bytes, open_share=share, symbol_bits=request.symbol_bits
    )


def _opposite(evidence: Evidence, asked: Ranges, ties: I64, gaps: Ranges) -> Outlook:
    """The ties lead from the stream of the asked ranges to that of the offered ones."""
    sizes, ends = spans.lengths(gaps), packed_places(asked, gaps)
    facing = facing_bits(ends, ties) + sizes - spans.lengths(ends)
    return Outlook(evidence, facing, gaps[facing == sizes])
