"""The sender's side of a dense window. It keeps no state."""

import numpy as np

from dsync.base.arrays import I64, U8, no_rows
from dsync.base.job import DEFAULT_LEVEL
from dsync.codes import audit, edits, vt
from dsync.codes.bits import pack, read_fields
from dsync.dense import parity
from dsync.dense.anchors import ANCHOR_BITS, anchor_starts, anchors
from dsync.dense.answers import Answer, check_of, hint_widths
from dsync.dense.costs import EditProfile, design, widened
from dsync.wire import dense as wire
from dsync.wire.dense import Action, Request
from dsync.wire.dense_grid import Grid
from dsync.wire.literals.stream import encode_literals


def opening(
    window: U8, size_bits: int, profile: EditProfile, passes_left: int, seed: int
) -> Answer:
    """The first answer: pivots, and an audit from which the receiver judges its own bits."""
    plan = design(profile, size_bits, passes_left)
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
    staggered: bool = False,
) -> Answer:
    """A later answer. `passes_left` counts the answers that may follow it."""
    asked = wire.decode_request(request, size_bits)
    if not passes_left and not asked.closing:
        asked = wire.whole_request(asked.grid)
    head = wire.Sequel(
        passes_left=passes_left, pivots=_pivots(window, asked.grid, asked.split_points()[0])
    )
    literals = encode_literals(window, size_bits, asked.literal_ranges(), no_rows(2), level)
    syndrome = parity.encode(window, size_bits, asked.parity_bytes, seed, staggered)
    hints = _syndromes(asked, window, seed) + literals
    return Answer(pivots=head.pack(), hints=hints, parity=syndrome, closed=asked.closing)


def _syndromes(request: Request, window: U8, seed: int) -> bytes:
    known_bits = request.asks["hash_bits"][request.having(Action.HASH, Action.VT)]
    hashes = edits.hashes(window, request.segments(Action.HASH, Action.VT), seed) >> known_bits
    syndromes = vt.syndromes(window, request.segments(Action.VT), 1)
    return pack(np.concatenate((syndromes, hashes)), hint_widths(request))


def _pivots(window: U8, grid: Grid, points: I64) -> bytes:
    return _alike(read_fields(window, grid.pivots(points)), grid.pivot_bits)


def _alike(values: I64, width: int) -> bytes:
    return pack(values, np.full(len(values), width))
