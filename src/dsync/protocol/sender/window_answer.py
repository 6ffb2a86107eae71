"""The sender's answer for one window: closed with literals, or left open and described."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from dsync.base import spans
from dsync.base.arrays import I64, U8, Ranges, no_rows
from dsync.codes import bits, repair
from dsync.matching import hints
from dsync.matching.audit import audit
from dsync.matching.describe import describe_ranges
from dsync.matching.doubt import Doubt
from dsync.protocol.planning import effort, planner
from dsync.protocol.planning.evidence import Evidence
from dsync.protocol.planning.risk import LATER_FAILURE
from dsync.protocol.planning.treatments import PASS_BYTES, treat
from dsync.protocol.seeds import answer_seed
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.windows import settled_check, window_check
from dsync.wire import limits
from dsync.wire.gaps import Treatment, encode_gaps, encode_treatments
from dsync.wire.layout import ClosedWindow, Description, Exchange, OpenWindow
from dsync.wire.literals.stream import encode_literals


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """A window, and what the receiver will have of it."""

    window: U8
    size_bytes: int
    file_bytes: int
    pieces: bytes
    reopened: Ranges = field(default_factory=lambda: no_rows(2))
    """What the receiver's audit showed to be wrong. The gaps include it."""
    gaps: Ranges
    doubt: Doubt


@contextmanager
def cleared(window: U8, gaps: Ranges) -> Iterator[None]:
    """Meanwhile the window has zeros in its gaps, as the receiver's estimate does."""
    content = bits.gather(window, gaps)
    bits.clear(window, gaps)
    yield
    bits.scatter(window, gaps, content)


def close(coverage: Coverage, head: Exchange, level: int, failure: float) -> Answered:
    """Answer with literals for all gaps. `failure` is the chance that parity may be too little."""
    window, size, gaps = coverage.window, coverage.size_bytes, coverage.gaps
    known, check, parity = spans.complement(gaps, 8 * size), b"", b""
    if len(known):
        wrong_bytes, stretches = coverage.doubt.worst_case(failure)
        haste = effort.haste(coverage.file_bytes, wrong_bytes)
        with cleared(window, gaps):
            check = settled_check(window, size)
            parity = repair.encode(window, size, wrong_bytes, stretches, answer_seed(head), haste)
        if 8 * len(parity) > spans.total(known):
            whole = spans.span(0, 8 * size)
            return close(replace(coverage, pieces=b"", reopened=whole, gaps=whole), head, level, 1)
    record = ClosedWindow(
        size_bytes=size,
        check=window_check(window, size),
        pieces=coverage.pieces,
        reopened=encode_gaps(coverage.reopened),
        settled_check=check,
        parity=parity,
        literals=encode_literals(
            window, 8 * size, gaps, known, level, effort.patience(coverage.file_bytes)
        ),
    )
    return Answered(window[:size], record, gaps)


def leave_open(
    coverage: Coverage,
    facing_bits: I64,
    evidence: Evidence,
    head: Exchange,
    guide: tuple[int, ...] = (),
) -> Answered | None:
    """Answer with a description of the gaps, or return None if another pass would not pay.

    `facing_bits` is the old data opposite each gap.
    """
    window, gaps, symbol_bits = coverage.window, coverage.gaps, evidence.symbol_bits
    if not head.passes_left or not 0 < len(gaps) <= limits.MOST_GAPS // 4:
        return None
    seed = answer_seed(head)
    treatments = treat(gaps, facing_bits, evidence)
    described, hinted = (
        gaps[treatments == Treatment.DESCRIBED],
        gaps[treatments >= Treatment.OLD_SHORTER],
    )
    description = Description()
    if len(described):
        shape = planner.plan(evidence.damage(window, described), 2 * head.passes_left).shape
        if shape:
            description = describe_ranges(window, described, shape, seed)
        else:
            treatments[treatments == Treatment.DESCRIBED] = Treatment.DEFERRED
    at_stake = spans.total(hinted) // 8 + coverage.doubt.worst_case(LATER_FAILURE)[0]
    if not description.size_bits and at_stake < PASS_BYTES:
        return None
    spelled = gaps[treatments == Treatment.SPELLED]
    with cleared(window, gaps):
        checks = audit(window, coverage.size_bytes, coverage.doubt, LATER_FAILURE, seed)
    record = OpenWindow(
        size_bytes=coverage.size_bytes,
        symbol_bits=symbol_bits,
        audit=checks,
        guide=guide,
        pieces=coverage.pieces,
        reopened=encode_gaps(coverage.reopened),
        treatments=encode_treatments(treatments),
        literals=encode_literals(window, 8 * coverage.size_bytes, spelled, no_rows(2), 1),
        syndromes=hints.encode(window, hinted, symbol_bits, seed),
        description=description,
    )
    open_bits = max(spans.total(gaps) - spans.total(spelled), 1)
    return Answered(window[: coverage.size_bytes], record, gaps, open_bits)
