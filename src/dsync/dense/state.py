"""What the receiver of a dense window knows, and its bytes between passes."""

from dataclasses import dataclass, replace

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Ranges, padded_copy, rows
from dsync.base.errors import Malformed
from dsync.dense.graph import Rates
from dsync.dense.risk import Losses
from dsync.wire import dense as wire
from dsync.wire.dense_grid import Grid
from dsync.wire.records import unpack
from dsync.wire.tables import decode_table, encode_table

GAP = np.dtype(
    wire.ASK.descr
    + [(name, np.int64) for name in ("old_start", "old_end", "extra_edits", "hash")]
    + [("risk", np.float64)]
)
"""An open gap: its ask, the old bits that face it, the edits to try beyond those that the lengths
imply, the known bits of its hash, and a bound on the chance that it has even more edits."""

MOST_EXTRA_EDITS = 8
_RISK_UNIT = 1 << 20


@dataclass
class State:
    terms: wire.Terms
    grid: Grid
    estimate: U8
    gaps: np.ndarray
    """Of type GAP, in order. The estimate is junk there."""
    doubt: Losses
    """The wrong bits in gaps that passed their checks."""
    audit: bytes
    """Kept if it is of scattered bits."""
    staggered: bool = False
    """Whether the parity's code is. It goes by the exchange's format, and is not stored."""

    @property
    def rates(self) -> Rates:
        terms = self.terms
        return Rates(*(rate / wire.RATE_UNIT for rate in (terms.lost, terms.gained, terms.flipped)))

    def adopt(self, rates: Rates) -> None:
        lost, gained = (round(min(r, 1 / 8) * wire.RATE_UNIT) for r in (rates.lost, rates.gained))
        self.terms = replace(self.terms, lost=lost, gained=gained)


def segments(grid: Grid, gaps: np.ndarray) -> Ranges:
    return grid.segments(gaps["first"], gaps["last"])


def old_segments(gaps: np.ndarray) -> Ranges:
    """After a jump backwards, one ends before it starts."""
    return rows(gaps["old_start"], gaps["old_end"])


def missing_bits(grid: Grid, gaps: np.ndarray) -> I64:
    """How much shorter each gap is in old."""
    return spans.lengths(segments(grid, gaps)) - spans.lengths(old_segments(gaps))


def encode_state(state: State, request: bytes) -> bytes:
    gaps = state.gaps
    shifts = gaps["old_start"] - segments(state.grid, gaps)[:, 0]
    table = rows(
        np.ceil(gaps["risk"] * _RISK_UNIT).astype(np.int64),
        gaps["extra_edits"],
        missing_bits(state.grid, gaps),
        np.diff(shifts, prepend=0),
        gaps["hash"],
    )
    return wire.PackedState(
        terms=state.terms,
        doubt=tuple(min(round(moment * _RISK_UNIT), 1 << 62) for moment in state.doubt),
        audit=state.audit,
        request=request,
        gaps=encode_table(table),
        estimate=state.estimate[: (state.grid.size_bits + 7) // 8].tobytes(),
    ).pack()


def decode_state(data: bytes, size_bits: int, old_bits: int) -> tuple[State, wire.Request]:
    """The state, and the request that is being answered."""
    packed = unpack(data, wire.PackedState)
    request = wire.decode_request(packed.request, size_bits)
    grid, table = request.grid, decode_table(packed.gaps, 5, len(request.asks))
    if (
        grid != packed.terms.spacing.grid(size_bits)
        or len(table) != len(request.asks)
        or len(packed.doubt) != len(Losses._fields)
        or len(packed.estimate) != (size_bits + 7) // 8
    ):
        raise Malformed("the parts of a dense window's state do not fit together")
    check_audit(packed.terms, packed.audit, size_bits)
    doubt = Losses(*(moment / _RISK_UNIT for moment in packed.doubt))
    gaps = _read_gaps(request, table, old_bits)
    return State(
        packed.terms, grid, padded_copy(packed.estimate), gaps, doubt, packed.audit
    ), request


def check_audit(terms: wire.Terms, audit: bytes, size_bits: int) -> None:
    """Bound the time that an audit of scattered bits takes."""
    if len(audit) * terms.audit_width > size_bits:
        raise Malformed("a dense window's audit reads too many bits")


def _read_gaps(request: wire.Request, table: I64, old_bits: int) -> np.ndarray:
    gaps = np.zeros(len(table), GAP)
    gaps[list(wire.ASK.names or ())] = request.asks
    risks, gaps["extra_edits"], missing, steps, gaps["hash"] = table.T
    gaps["risk"] = risks / _RISK_UNIT
    ranges, shifts = segments(request.grid, gaps), np.cumsum(steps)
    gaps["old_start"], gaps["old_end"] = ranges[:, 0] + shifts, ranges[:, 1] + shifts - missing
    amounts = np.column_stack((risks, gaps["extra_edits"], old_segments(gaps)))
    if ((amounts < 0) | (amounts > [_RISK_UNIT, MOST_EXTRA_EDITS, old_bits, old_bits])).any():
        raise Malformed("a dense window's state holds a gap that is out of range")
    return gaps
