"""The sender's answer for one window: closed with literals, or left open and described."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from xxhash import xxh3_64_digest

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, no_rows
from dsync.codes import bits, repair
from dsync.matching import hints
from dsync.matching.audit import audit
from dsync.matching.describe import describe_ranges
from dsync.matching.doubt import Doubt
from dsync.protocol import planner
from dsync.protocol.evidence import Evidence
from dsync.protocol.seeds import answer_seed
from dsync.wire import limits
from dsync.wire.delta import Answered, window_check
from dsync.wire.gaps import Treatment, encode_gaps, encode_treatments
from dsync.wire.layout import SHORT_CHECK_BYTES, ClosedWindow, Description, Exchange, OpenWindow
from dsync.wire.literals.stream import encode_literals

LATER_FAILURE = 1e-5
"""The chance that a window's audit or later parity may be too little, which adds a pass."""

# A shorter piece takes more bytes to name than to spell.
_SHORTEST_PIECE_BITS = 32
_MOST_PIECES = limits.MOST_GAPS
# In a large file, a little more parity is worth the time that it saves.
_HASTY_BYTES = 40 << 20
_MOST_HASTE = 32
# Long parity may be hastier still, since wide rows add only a few percent to it.
_WRONG_BYTES_A_HASTE = 128
_PATIENT_WINDOWS = 5
_MOST_PATIENCE = 2.5
_LEAST_PATIENCE = 1 / 64
# A gap this short costs less to spell than to ask for again.
_SPELLED_BITS = 32
# With less than this share of a gap's length opposite it, the gap is mostly new data.
_FACING_SHARE = 8
# If this share of the gaps differ by one symbol, that is no chance, and most have a single edit.
_HINTED_SHARE = 0.3
_HINTED_BITS = 256
# With nothing to describe, a pass must save this much in hinted gaps and in parity.
_PASS_BYTES = 600


@dataclass(frozen=True, kw_only=True)
class Draft:
    """A window, and what the receiver will have of it."""

    window: U8
    size_bytes: int
    file_bytes: int
    pieces: bytes
    reopened: Ranges = field(default_factory=lambda: no_rows(2))
    """What the receiver's audit showed to be wrong. The gaps include it."""
    gaps: Ranges
    doubt: Doubt


def worthwhile(pieces: Pieces) -> Pieces:
    pieces = pieces[pieces[:, 2] >= _SHORTEST_PIECE_BITS]
    return pieces[np.sort(np.argsort(-pieces[:, 2], kind="stable")[:_MOST_PIECES])]


@contextmanager
def cleared(window: U8, gaps: Ranges) -> Iterator[None]:
    """Meanwhile the window has zeros in its gaps, as the receiver's estimate does."""
    content = bits.gather(window, gaps)
    bits.clear(window, gaps)
    yield
    bits.scatter(window, gaps, content)


def settled_check(settled_window: U8, size_bytes: int) -> bytes:
    return xxh3_64_digest(settled_window[:size_bytes].data)[-SHORT_CHECK_BYTES:]


def close(draft: Draft, head: Exchange, level: int, failure: float) -> Answered:
    """`failure` is the chance that the parity may be too little."""
    window, size, gaps = draft.window, draft.size_bytes, draft.gaps
    known, check, parity = spans.complement(gaps, 8 * size), b"", b""
    if len(known):
        wrong_bytes, stretches = draft.doubt.worst_case(failure)
        most_haste = max(_MOST_HASTE, wrong_bytes // _WRONG_BYTES_A_HASTE)
        haste = min(1 + draft.file_bytes // _HASTY_BYTES, most_haste)
        with cleared(window, gaps):
            check = settled_check(window, size)
            parity = repair.encode(window, size, wrong_bytes, stretches, answer_seed(head), haste)
        if 8 * len(parity) > spans.total(known):
            whole = spans.span(0, 8 * size)
            return close(replace(draft, pieces=b"", reopened=whole, gaps=whole), head, level, 1)
    record = ClosedWindow(
        size_bytes=size,
        check=window_check(window, size),
        pieces=draft.pieces,
        reopened=encode_gaps(draft.reopened),
        settled_check=check,
        parity=parity,
        literals=encode_literals(window, 8 * size, gaps, known, level, _patience(draft.file_bytes)),
    )
    return Answered(window[:size], record, gaps)


def _patience(file_bytes: int) -> float:
    """The literals of a whole file get about the same time, however many windows share it."""
    windows = file_bytes / limits.WINDOW_BYTES
    return min(max(_PATIENT_WINDOWS / max(windows, 1), _LEAST_PATIENCE), _MOST_PATIENCE)


def leave_open(
    draft: Draft, facing_bits: I64, evidence: Evidence, head: Exchange, guide: tuple[int, ...] = ()
) -> Answered | None:
    """None if another pass would not pay. `facing_bits` is the old data opposite each gap."""
    window, gaps, symbol_bits = draft.window, draft.gaps, evidence.symbol_bits
    if not head.passes_left or not 0 < len(gaps) <= limits.MOST_GAPS // 4:
        return None
    seed = answer_seed(head)
    treatments = _treat(gaps, facing_bits, evidence)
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
    at_stake = spans.total(hinted) // 8 + draft.doubt.worst_case(LATER_FAILURE)[0]
    if not description.size_bits and at_stake < _PASS_BYTES:
        return None
    spelled = gaps[treatments == Treatment.SPELLED]
    with cleared(window, gaps):
        checks = audit(window, draft.size_bytes, draft.doubt, LATER_FAILURE, seed)
    record = OpenWindow(
        size_bytes=draft.size_bytes,
        symbol_bits=symbol_bits,
        audit=checks,
        guide=guide,
        pieces=draft.pieces,
        reopened=encode_gaps(draft.reopened),
        treatments=encode_treatments(treatments),
        literals=encode_literals(window, 8 * draft.size_bytes, spelled, no_rows(2), 1),
        syndromes=hints.encode(window, hinted, symbol_bits, seed),
        description=description,
    )
    open_bits = max(spans.total(gaps) - spans.total(spelled), 1)
    return Answered(window[: draft.size_bytes], record, gaps, open_bits)


def _treat(gaps: Ranges, facing_bits: I64, evidence: Evidence) -> I64:
    sizes = spans.lengths(gaps)
    treatments = np.full(len(sizes), Treatment.DESCRIBED, np.int64)
    inserted = (_FACING_SHARE * facing_bits < sizes) & (sizes > 8 * evidence.moves_bytes)
    treatments[inserted | evidence.hopeless(gaps)] = Treatment.DEFERRED
    # One edit opens two blocks at most.
    fits = (sizes >= _HINTED_BITS) & (sizes <= 16 * evidence.block_bytes + evidence.symbol_bits)
    surplus = (facing_bits - sizes) * fits
    by_one = np.abs(surplus) == evidence.symbol_bits
    if not evidence.recovering and by_one.sum() >= _HINTED_SHARE * (sizes > _SPELLED_BITS).sum():
        treatments[by_one] = np.where(
            surplus[by_one] < 0, Treatment.OLD_SHORTER, Treatment.OLD_LONGER
        )
    treatments[sizes <= _SPELLED_BITS] = Treatment.SPELLED
    return treatments
