"""The receiver's side of a dense window: each answer goes through the paper's three modules."""

import numpy as np

from dsync.base.arrays import U8, no_rows, padded
from dsync.base.errors import Malformed
from dsync.base.frozen import Frozen
from dsync.codes import bits
from dsync.dense import parity, pivots, planner, recovery
from dsync.dense.answers import Answer, check_of, hint_widths
from dsync.dense.risk import Losses
from dsync.dense.state import GAP, State, check_audit, decode_state, encode_state
from dsync.wire import dense as wire
from dsync.wire.dense import Action, Request
from dsync.wire.literals.stream import decode_literals
from dsync.wire.records import Cursor, unpack


class Step(Frozen):
    """The window, or else a request and the state to keep until its answer comes."""

    window: U8 | None
    """Only the caller's own check says that it is right. A failed repair also ends here."""
    request: bytes = b""
    state: bytes = b""


def receive(
    answer: Answer,
    state: bytes | None,
    old: U8,
    old_bits: int,
    start_bit: int,
    size_bits: int,
    seed: int,
    staggered: bool = False,
) -> Step:
    """Take one answer. `old` is the same in every pass, and the window starts near `start_bit`."""
    if state is None:
        opening = unpack(answer.pivots, wire.Opening)
        known = _begin(opening, answer, old, old_bits, start_bit, size_bits, seed)
        known.staggered = staggered
        return _go_on(known, opening.terms.passes_left, 0, old, seed)
    known, request = decode_state(state, size_bits, old_bits)
    known.staggered = staggered
    sequel = unpack(answer.pivots, wire.Sequel)
    if not sequel.passes_left and not request.closing:
        request = wire.whole_request(known.grid)
        known.gaps = np.zeros(1, GAP)
    _apply(known, request, sequel, answer, old, old_bits, seed)
    if request.closing:
        return Step(known.estimate)
    return _go_on(known, sequel.passes_left, request.parity_bytes, old, seed)


def _begin(
    opening: wire.Opening,
    answer: Answer,
    old: U8,
    old_bits: int,
    start_bit: int,
    size_bits: int,
    seed: int,
) -> State:
    terms, estimate = opening.terms, padded((size_bits + 7) // 8)
    audit = answer.hints if terms.audit_width else b""
    check_audit(terms, audit, size_bits)
    if answer.parity:
        raise Malformed("a dense window has parity that was not asked for")
    state = State(terms, terms.spacing.grid(size_bits), estimate, np.zeros(0, GAP), Losses(), audit)
    pivots.match_opening(state, opening, old, old_bits, start_bit)
    if terms.check_bits:
        hashes = pivots.fields(answer.hints, state.grid.cells, terms.check_bits)
        recovery.audit_cells(state, hashes, old, seed)
    return state


def _apply(
    state: State,
    request: Request,
    sequel: wire.Sequel,
    answer: Answer,
    old: U8,
    old_bits: int,
    seed: int,
) -> None:
    if len(answer.parity) != request.parity_bytes:
        raise Malformed("a dense window's parity is not of the size that was asked for")
    widths, cursor = hint_widths(request), Cursor(answer.hints)
    hints = bits.unpack(cursor.take(bits.packed_bytes(widths)), widths)
    parts = pivots.split(state, request, sequel.pivots, old, old_bits)
    hinted = state.gaps[request.having(Action.HASH, Action.VT)]
    failed = recovery.recover(state, hinted, hints, old, seed)
    parts["risk"] = np.maximum(parts["risk"], recovery.setback(hinted, failed))
    gaps = np.concatenate((parts, failed))
    state.gaps = gaps[np.argsort(gaps["first"], kind="stable")]
    literals = request.literal_ranges()
    decode_literals(answer.hints[cursor.at :], state.estimate, literals, no_rows(2))
    if answer.parity:
        parity.repair(state, literals, answer.parity, seed)


def _go_on(state: State, answers_left: int, tried_bytes: int, old: U8, seed: int) -> Step:
    request = planner.plan(state, answers_left, old, seed) if len(state.gaps) else None
    if not len(state.gaps):
        if check_of(state.estimate, state.grid.size_bits, seed) == state.terms.check:
            return Step(state.estimate)
        if request is None or not request.parity_bytes:
            request = planner.plan_repair(state, answers_left, tried_bytes)
    assert request is not None
    packed = wire.encode_request(request)
    return Step(None, packed, encode_state(state, packed))
