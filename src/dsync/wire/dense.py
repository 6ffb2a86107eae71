"""The bytes of a dense window's exchange. docs/internals/format-dense.md specifies them."""

from dataclasses import field
from enum import IntEnum

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, Ranges, rows
from dsync.base.errors import Malformed
from dsync.base.frozen import Frozen
from dsync.codes.belief import FEWEST_BYTES
from dsync.wire.dense_grid import DEPTH, FEWEST_CELL_BITS, MOST_PIVOT_BITS, Grid
from dsync.wire.limits import DENSE_WINDOW_BYTES, MOST_PASS_NUMBER
from dsync.wire.records import NESTED, Record, fixed, number, numbers, string, unpack
from dsync.wire.tables import decode_table, encode_table

RATE_UNIT = 1 << 28
"""Rates travel as edits in this many bits."""
MOST_HASH_BITS = 62
MOST_CHECK_BITS = 16
CHECK_BYTES = 4
_MOST_BITS = 8 * DENSE_WINDOW_BYTES
# Literals compress only as whole bytes, and short ones would lose more by that than they gain.
_FEWEST_ALIGNED_BITS = 256


class Action(IntEnum):
    """What the receiver asks for a gap."""

    LITERAL = 0
    SPLIT = 1
    HASH = 2
    VT = 3
    """A VT syndrome as well as the hash."""


class Spacing(Record, kw_only=True):
    cells: int = number(_MOST_BITS // FEWEST_CELL_BITS, 1)
    pivot_bits: int = number(MOST_PIVOT_BITS, 1)

    def grid(self, size_bits: int) -> Grid:
        grid = Grid(size_bits, self.cells, self.pivot_bits)
        if grid.deepest_level < 0:
            raise Malformed("a dense window's pivots lie too close together")
        return grid


class Terms(Record, kw_only=True):
    """What the opening settles for the whole exchange."""

    passes_left: int = number(MOST_PASS_NUMBER, 1)
    spacing: Spacing = field(metadata=NESTED)
    lost: int = number(RATE_UNIT // 8)
    gained: int = number(RATE_UNIT // 8)
    flipped: int = number(RATE_UNIT // 2)
    audit_width: int = number(_MOST_BITS)
    """0 if each cell has `check_bits` of its hash. Otherwise the audit is of scattered bits."""
    check_bits: int = number(MOST_CHECK_BITS)
    check: bytes = fixed(CHECK_BYTES)

    def validate(self) -> None:
        if bool(self.audit_width) == bool(self.check_bits):
            raise Malformed("a dense window must have one kind of audit")


class Opening(Record, kw_only=True):
    TAG = 1
    terms: Terms = field(metadata=NESTED)
    anchor_period: int = number(_MOST_BITS, 1)
    anchors: bytes = string("pivot_table")
    pivots: bytes = string("pivot_table")


class Sequel(Record, kw_only=True):
    """Heads each answer after the opening."""

    TAG = 2
    passes_left: int = number(MOST_PASS_NUMBER)
    pivots: bytes = string("pivot_table")


class PackedRequest(Record, kw_only=True):
    TAG = 3
    spacing: Spacing = field(metadata=NESTED)
    closing: int = number(1)
    parity_bytes: int = number(DENSE_WINDOW_BYTES)
    kinds: bytes = string("pivot_table")
    gaps: bytes = string("pivot_table")


class PackedState(Record, kw_only=True):
    TAG = 4
    terms: Terms = field(metadata=NESTED)
    doubt: tuple[int, ...] = numbers(3, 1 << 62)
    audit: bytes = string("pivot_table")
    request: bytes = string("pivot_table")
    gaps: bytes = string("pivot_table")
    estimate: bytes = string("recovery_hints")


ASK = np.dtype(
    [(name, np.int64) for name in ("first", "last", "level", "action", "amount", "hash_bits")]
)
"""A gap between two points of a level, and what is wanted for it. `amount` is the levels to go
down for a split, or the bits to add to the `hash_bits` that the receiver has."""


class Request(Frozen):
    grid: Grid
    asks: np.ndarray
    """Of type ASK, in order."""
    parity_bytes: int = 0
    closing: bool = False

    def having(self, *actions: Action) -> np.ndarray:
        return np.isin(self.asks["action"], actions)

    def segments(self, *actions: Action) -> Ranges:
        asks = self.asks[self.having(*actions)]
        return self.grid.segments(asks["first"], asks["last"])

    def literal_ranges(self) -> Ranges:
        """Joined across pivots and widened to whole bytes, if long enough to compress."""
        ranges = self.segments(Action.LITERAL)
        joined = spans.union(ranges, bridge=self.grid.pivot_bits)
        long = joined[spans.lengths(joined) >= _FEWEST_ALIGNED_BITS]
        widened = rows(long[:, 0] & -8, np.minimum(long[:, 1] + 7 & -8, self.grid.size_bits))
        return spans.union(ranges, widened)

    def split_points(self) -> tuple[I64, I64]:
        """The points of the new pivots, and the index of each one's gap among the splits."""
        asks = self.asks[self.having(Action.SPLIT)]
        shifts = DEPTH - asks["level"] - asks["amount"]
        owner, place = spans.spread((asks["last"] - asks["first"] >> shifts) - 1)
        return asks["first"][owner] + (place + 1 << shifts[owner]), owner


def whole_request(grid: Grid) -> Request:
    """Asks for everything as literals."""
    return Request(grid, np.array([(0, grid.last_point, 0, Action.LITERAL, 0, 0)], ASK), 0, True)


def encode_request(request: Request) -> bytes:
    asks = request.asks[np.argsort(request.asks["level"], kind="stable")]
    levels = asks["level"]
    firsts, lasts = asks["first"] >> DEPTH - levels, asks["last"] >> DEPTH - levels
    skips = firsts - np.where(np.diff(levels, prepend=-1), 0, np.roll(lasts, 1))
    described = rows(levels, lasts - firsts, asks["action"], asks["amount"], asks["hash_bits"])
    keys = described @ (1 << np.array([0, 24, 4, 8, 16]))
    _, example, kind, counts = np.unique(keys, True, True, True)
    order = np.argsort(-counts, kind="stable")
    return PackedRequest(
        spacing=Spacing(cells=request.grid.cells, pivot_bits=request.grid.pivot_bits),
        closing=int(request.closing),
        parity_bytes=request.parity_bytes,
        kinds=encode_table(described[example[order]]),
        gaps=encode_table(rows(np.argsort(order)[kind], skips)),
    ).pack()


def decode_request(data: bytes, size_bits: int) -> Request:
    packed = unpack(data, PackedRequest)
    grid = packed.spacing.grid(size_bits)
    if packed.parity_bytes and not FEWEST_BYTES <= packed.parity_bytes <= size_bits // 8:
        raise Malformed("a request's parity does not suit its window")
    most = grid.cells << grid.deepest_level
    kinds, gaps = decode_table(packed.kinds, 5, most), decode_table(packed.gaps, 2, most)
    _check_kinds(kinds, grid)
    if ((gaps < 0) | (gaps >= [len(kinds), most])).any():
        raise Malformed("a request names a gap or a kind that does not exist")
    asks = _lay_out(kinds[gaps[:, 0]], gaps[:, 1])
    if (asks["last"] > np.r_[asks["first"][1:], grid.last_point][: len(asks)]).any():
        raise Malformed("a request's gaps overlap or leave the window")
    return Request(grid, asks, packed.parity_bytes, bool(packed.closing))


def _check_kinds(kinds: I64, grid: Grid) -> None:
    most = [DEPTH, grid.cells << grid.deepest_level, max(Action), MOST_HASH_BITS, MOST_HASH_BITS]
    level, cells, action, amount, hash_bits = kinds.T
    if (
        ((kinds < 0) | (kinds > most)).any()
        or (cells == 0).any()
        or (amount + hash_bits > MOST_HASH_BITS).any()
        or (level + amount * (action == Action.SPLIT) > grid.deepest_level).any()
    ):
        raise Malformed("a request asks for something that cannot be given")


def _lay_out(kinds: I64, skips: I64) -> np.ndarray:
    """Each level counts its gaps from the window's start, in its own cells."""
    levels, cells = kinds[:, 0], kinds[:, 1]
    if (np.diff(levels) < 0).any():
        raise Malformed("a request's levels are out of order")
    lasts = np.cumsum(skips + cells)
    lasts -= np.r_[0, lasts][np.searchsorted(levels, levels)]
    asks = np.empty(len(kinds), ASK)
    asks["first"], asks["last"] = lasts - cells << DEPTH - levels, lasts << DEPTH - levels
    asks["level"], asks["action"], asks["amount"], asks["hash_bits"] = levels, *kinds.T[2:]
    return asks[np.argsort(asks["first"], kind="stable")]
