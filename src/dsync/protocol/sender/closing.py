"""The sender closes a window: with pieces, parity and literals, or with literals alone."""

from dataclasses import replace
from functools import partial
from typing import Any

from dsync.base import spans
from dsync.base.workers import together
from dsync.codes import repair
from dsync.protocol.seeds import answer_seed
from dsync.protocol.sender.coverage import Coverage, cleared
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.windows import gaps_beside, middle_of, settled_check, window_check
from dsync.wire.gaps import encode_gaps
from dsync.wire.layout import ClosedWindow, Exchange, TwinWindow

# Both ways are tried if pieces and parity take this share of what their data may cost as literals.
_CLOSE_CALL = 0.5
_FEWEST_BYTES_AT_STAKE = 64


def close(coverage: Coverage, head: Exchange, failure: float) -> Answered:
    """Answer with literals for all gaps. `failure` is the chance that parity may be too little."""
    known, (wrong_bytes, stretches) = coverage.known, coverage.doubt.worst_case(failure)
    haste = coverage.effort.haste(wrong_bytes)
    parity_bytes = repair.parity_bytes(coverage.size_bytes, wrong_bytes, stretches, haste)
    copying_bytes = len(coverage.pieces) + len(coverage.changes) + parity_bytes
    choices = []
    if len(known) and copying_bytes >= min(_FEWEST_BYTES_AT_STAKE, spans.total(known) // 8):
        cost = coverage.literal_cost(known) * coverage.trial_share(known, copying_bytes)
        spelling_bytes = spans.total(known) / 8 * cost
        if copying_bytes > _CLOSE_CALL * spelling_bytes:
            whole = spans.span(0, 8 * coverage.size_bytes)
            choices.append(
                _closed(
                    replace(coverage, pieces=b"", changes=b"", reopened=whole, gaps=whole), head
                )
            )
    if not choices or _size(choices[0]) > copying_bytes:
        window, size, check, parity = coverage.window, coverage.size_bytes, b"", b""
        if len(known):
            with cleared(window, coverage.gaps):
                check = settled_check(window, size)
                parity = repair.encode(
                    window, size, wrong_bytes, stretches, answer_seed(head), haste
                )
        choices.append(_closed(coverage, head, check, parity))
    return min(choices, key=_size)


def _size(answered: Answered) -> int:
    return answered.record.parts().total() if answered.record else 0


def _closed(
    coverage: Coverage, head: Exchange, check: bytes = b"", parity: bytes = b""
) -> Answered:
    window, size, gaps = coverage.window, coverage.size_bytes, coverage.gaps
    common: dict[str, Any] = {
        "size_bytes": size,
        "check": window_check(window, size),
        "pieces": coverage.pieces,
        "reopened": encode_gaps(coverage.reopened),
        "changes": coverage.changes,
        "settled_check": check,
        "parity": parity,
    }
    spell = partial(coverage.effort.spell, window, size, known=coverage.known)
    if head.version >= TwinWindow.SINCE and coverage.effort.wants_two_cores(gaps, window):
        before, after = gaps_beside(gaps, middle := middle_of(gaps))
        literals, later = together(lambda: spell(before), lambda: spell(after))
        twin = TwinWindow(**common, literals=literals, middle_bytes=middle, later_literals=later)
        return Answered(window[:size], twin, gaps)
    return Answered(window[:size], ClosedWindow(**common, literals=spell(gaps)), gaps)
