"""The sender's side of a dense window. It keeps no state."""

from dataclasses import dataclass

import numpy as np
from xxhash import xxh3_64_digest

from dsync.base import spans
from dsync.base.arrays import I64, U8, no_rows
from dsync.base.job import DEFAULT_LEVEL
from dsync.codes import audit, belief, bits, edits, vt
from dsync.codes.bits import pack, read_fields
from dsync.matching.pivots_anchors import ANCHOR_BITS, anchor_starts, anchors
from dsync.protocol.dense_costs import Channel, design, widened
from dsync.wire import dense as wire
from dsync.wire.dense import Action, Request
from dsync.wire.dense_grid import Grid
from dsync.wire.literals import encode_literals


@dataclass(frozen=True, kw_only=True)
class Answer:
    """The bytes of the paper's three modules."""

    pivots: bytes
    hints: bytes
    parity: bytes = b""
    closed: bool = False
    """No further answer follows. The receiver does not need to be told."""


def opening(window: U8, size_bits: int, channel: Channel, passes_left: int, seed: int) -> Answer:
    """The first answer: pivots, and an audit from which the receiver judges its own bits."""
    plan = design(channel, size_bits, passes_left)
    grid, points = widened(plan.grid, window), plan.grid.points
    terms = wire.Terms(
        passes_left=passes_left,
        spacing=wire.Spacing(cells=grid.cells, pivot_bits=grid.pivot_bits),
        lost=round(plan.rates.lost * wire.RATE_UNIT),
        gained=round(plan.rates.gained * wire.RATE_UNIT),
        flipped=round(plan.rates.flipped * wire.RATE_UNIT),
        audit_width=plan.audit_width,
        check_bits=plan.check_bits,
        check=check_of(window, size_bits, seed),
    )
    head = wire.Opening(
        terms=terms,
        anchor_period=plan.anchor_period,
        anchors=_alike(anchors(window, anchor_starts(grid, plan.anchor_period)), ANCHOR_BITS),
        pivots=_pivots(window, grid, points),
    )
    if plan.audit_width:
        hints = audit.parities(window, size_bits, plan.audit_bytes, plan.audit_width, seed + 1)
    else:
        cells = grid.segments(points[:-1], points[1:])
        hints = _alike(edits.hashes(window, cells, seed), plan.check_bits)
    return Answer(pivots=head.pack(), hints=hints)


def answer(
    request: bytes,
    window: U8,
    size_bits: int,
    passes_left: int,
    seed: int,
    level: int = DEFAULT_LEVEL,
) -> Answer:
    """A later answer. `passes_left` counts the answers that may follow it."""
    asked = wire.decode_request(request, size_bits)
    if not passes_left and not asked.closing:
        asked = wire.whole_request(asked.grid)
    head = wire.Sequel(
        passes_left=passes_left, pivots=_pivots(window, asked.grid, asked.split_points()[0])
    )
    literals = encode_literals(window, size_bits, asked.literal_ranges(), no_rows(2), level)
    parity = b""
    if asked.parity_bytes:
        parity = belief.encode(window, size_bits, asked.parity_bytes, seed + 2)
    hints = _syndromes(asked, window, seed) + literals
    return Answer(pivots=head.pack(), hints=hints, parity=parity, closed=asked.closing)


def check_of(window: U8, size_bits: int, seed: int) -> bytes:
    """Tells the receiver when to stop asking."""
    whole = bits.gather(window, np.array([[0, size_bits]]))[: (size_bits + 7) // 8]
    return xxh3_64_digest(whole.data, seed)[: wire.CHECK_BYTES]


def hint_widths(request: Request) -> I64:
    """Of the VT syndromes and then of the parts of hashes, in the order they are packed."""
    syndromes = vt.syndrome_bits(spans.lengths(request.segments(Action.VT)), 1)
    return np.concatenate(
        (syndromes, request.asks["amount"][request.having(Action.HASH, Action.VT)])
    )


def _syndromes(request: Request, window: U8, seed: int) -> bytes:
    known_bits = request.asks["hash_bits"][request.having(Action.HASH, Action.VT)]
    hashes = edits.hashes(window, request.segments(Action.HASH, Action.VT), seed) >> known_bits
    syndromes = vt.syndromes(window, request.segments(Action.VT), 1)
    return pack(np.concatenate((syndromes, hashes)), hint_widths(request))


def _pivots(window: U8, grid: Grid, points: I64) -> bytes:
    return _alike(read_fields(window, grid.pivots(points)), grid.pivot_bits)


def _alike(values: I64, width: int) -> bytes:
    return pack(values, np.full(len(values), width))
