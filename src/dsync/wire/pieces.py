"""Copy instructions: where each piece of a window lies in the old file.

A piece's shift is its source minus its target. Most pieces keep a recent shift or drift a little
from one, and in a signed exchange most start and end on the grid of the old file's blocks.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, Pieces, no_rows
from dsync.base.errors import Malformed
from dsync.kernels.jit import inline, kernel, routine
from dsync.wire import coder as coding
from dsync.wire.coder import DECODING, Coder, exhausted, widen
from dsync.wire.limits import most_rows
from dsync.wire.numbers import (
    Model,
    bit_length,
    code_number,
    code_symbol,
    fold,
    join,
    new_model,
    unfold,
)
from dsync.wire.records import varint

MOST_PIECES = 1 << 21
"""In one window. It bounds a decoder's memory."""

_RANK_BITS = 4
_FAR = (1 << _RANK_BITS) - 1
"""The rank of a piece that is near none of the recent shifts. Lower ranks name one of them."""

_RANK, _STARTS_ON_GRID, _ENDS_ON_GRID, _GAP, _DRIFT, _SKIP, _SOURCE, _CELLS, _LENGTH = range(9)
_FIELDS = 9
_TRAIL = 4
_CONTEXTS = 5
_USED_SLOTS = 4096
_TARGET_LIMIT = 1 << 40
_SOURCE_LIMIT = 1 << 62
_NAME = "the table of pieces"


class _Walk(NamedTuple):
    """All in symbols: bytes where the pieces and the grid allow it, and otherwise bits."""

    pieces: Pieces
    grid: int
    shifts: I64
    """The latest first."""
    latest: I64
    """The latest value of each field."""
    trail: I64
    """Hashes of the latest one, two, three and four values of any field."""
    used: I64
    """Sources that the encoder has already spelt out, and which are therefore cheap."""


def encode_pieces(pieces: Pieces, grid_bits: int) -> bytes:
    if not len(pieces):
        return b""
    if len(pieces) > MOST_PIECES:
        raise ValueError(f"a window holds at most {MOST_PIECES} pieces")
    gaps = pieces[:, 0] - np.r_[0, pieces[:-1, 0] + pieces[:-1, 2]]
    if min(gaps.min(), pieces[:, 1].min(), pieces[:, 2].min() - 1) < 0:
        raise ValueError("pieces must be sorted, disjoint and not empty")
    in_bits = bool((pieces & 7).any() or grid_bits & 7)
    symbol_bits = 1 if in_bits else 8
    table, grid = np.ascontiguousarray(pieces // symbol_bits), int(grid_bits) // symbol_bits
    header = varint(len(pieces) << 2 | bool(grid) << 1 | in_bits)
    header += varint(grid) if grid else b""
    return header + coding.encode(lambda coder: _run(coder, table, grid), 16 * len(table))


def decode_pieces(data: bytes, target_bits: int, source_bits: int) -> Pieces:
    """Pieces that are sorted, disjoint, and inside both the window and the old file."""
    if not data:
        return no_rows(3)
    header, body = coding.split_prefix(data, _NAME)
    grid, body = coding.split_prefix(body, _NAME) if header & 2 else (0, body)
    count, symbol_bits = header >> 2, 1 if header & 1 else 8
    if not 0 < count <= min(MOST_PIECES, most_rows(target_bits)) or grid >= _TARGET_LIMIT:
        raise Malformed(f"{_NAME} has an impossible header")
    table, coder = np.zeros((count, 3), np.int64), coding.decoder(body)
    if not _run(coder, table, grid):
        raise Malformed(f"{_NAME} is cut short or holds an impossible piece")
    coding.confirm_end(coder, _NAME)
    if table[-1, 0] + table[-1, 2] > target_bits // symbol_bits:
        raise Malformed("a piece lies outside its window")
    if int((table[:, 1] + table[:, 2]).max()) > source_bits // symbol_bits:
        raise Malformed("a piece lies outside the old file")
    return table * symbol_bits


def _run(coder: Coder, table: Pieces, grid: int) -> int:
    memory = (np.zeros(size, np.int64) for size in (_FAR, _FIELDS, _TRAIL, _USED_SLOTS))
    return _code_pieces(coder, new_model(_CONTEXTS, 4 * len(table)), _Walk(table, grid, *memory))


@kernel
def _code_pieces(coder: Coder, model: Model, walk: _Walk) -> int:
    """Return 0 on an impossible piece."""
    pieces, end = walk.pieces, 0
    for row in range(len(pieces)):
        target, source, length = pieces[row, 0], pieces[row, 1], pieces[row, 2]
        target, source = _code_start(coder, model, walk, end, target, source)
        if not (end <= target < _TARGET_LIMIT and 0 <= source < _SOURCE_LIMIT):
            return 0
        length = _code_length(coder, model, walk, target, source, length)
        if not 0 < length < _TARGET_LIMIT or exhausted(coder):
            return 0
        pieces[row, 0], pieces[row, 1], pieces[row, 2] = target, source, length
        end = target + length
        _remember(walk.shifts, source - target)
    return 1


@inline
def _code_start(
    coder: Coder, model: Model, walk: _Walk, end: int, target: int, source: int
) -> tuple[int, int]:
    """Values too large to compute with are cut down to ones that the caller still refuses."""
    grid, on_grid = walk.grid, 0
    rank = 0 if coder.state[DECODING] else _choose_rank(walk, target, source)
    rank = _field(coder, model, walk, _RANK, rank, 0, 0)
    if grid:
        on_grid = _field(coder, model, walk, _STARTS_ON_GRID, widen(source % grid == 0), rank, 0)
    if rank == _FAR:
        step = grid if on_grid else 1
        steps = _field(coder, model, walk, _SOURCE, source // step, on_grid, 0)
        gap = _field(coder, model, walk, _GAP, target - end, -1, 0)
        return end + min(gap, _TARGET_LIMIT), min(steps, _SOURCE_LIMIT // step + 1) * step
    drift = fold(source - target - walk.shifts[rank])
    drift = _field(coder, model, walk, _DRIFT, drift, rank << 1 | on_grid, 0)
    if drift >= _TARGET_LIMIT:
        return -1, -1
    shift = walk.shifts[rank] + unfold(drift)
    if on_grid:
        first = -(-(end + shift) // grid)
        skip = _field(coder, model, walk, _SKIP, source // grid - first, drift, 0)
        target = (first + min(skip, _TARGET_LIMIT // grid + 1)) * grid - shift
    else:
        # Where the old file's data simply goes on, the gap is as long as the drift is negative.
        gap = _field(coder, model, walk, _GAP, target - end, drift, drift + 1 >> 1)
        target = end + min(gap, _TARGET_LIMIT)
    return target, target + shift


@inline
def _code_length(
    coder: Coder, model: Model, walk: _Walk, target: int, source: int, length: int
) -> int:
    grid, rank = walk.grid, walk.latest[_RANK]
    if grid:
        on_grid = widen((source + length) % grid == 0)
        if _field(coder, model, walk, _ENDS_ON_GRID, on_grid, walk.latest[_STARTS_ON_GRID], 0):
            first = source // grid + 1
            cells = _field(
                coder, model, walk, _CELLS, (source + length) // grid - first, rank, -first
            )
            return (first + min(cells, _TARGET_LIMIT // grid + 1)) * grid - source
    given = source if rank == _FAR else ~rank
    return 1 + min(_field(coder, model, walk, _LENGTH, length - 1, given, ~target), _TARGET_LIMIT)


@inline
def _choose_rank(walk: _Walk, target: int, source: int) -> int:
    slot = join(source, 0) & _USED_SLOTS - 1
    best, best_bits = _FAR, 8 if walk.used[slot] == source else min(bit_length(source), 36)
    for rank in range(_FAR):
        bits = bit_length(abs(source - target - walk.shifts[rank])) + 2 * bit_length(rank)
        if bits <= best_bits - (best != _FAR):
            best, best_bits = rank, bits
    if best == _FAR:
        walk.used[slot] = source
    return best


@inline
def _remember(shifts: I64, shift: int) -> None:
    """Move the shift to the front. A new one pushes out the oldest."""
    moving = shift
    for rank in range(_FAR):
        shifts[rank], moving = moving, shifts[rank]
        if moving == shift:
            break


@routine
def _field(
    coder: Coder, model: Model, walk: _Walk, field: int, value: int, given: int, guess: int
) -> int:
    contexts, latest, trail = model.contexts, walk.latest, walk.trail
    contexts[0] = given
    contexts[1] = join(given, latest[field])
    contexts[2] = trail[1]
    contexts[3] = trail[3]
    contexts[4] = (
        latest[_RANK] << 16 | bit_length(latest[_LENGTH]) << 8 | bit_length(latest[_DRIFT])
    )
    if field <= _ENDS_ON_GRID:
        value = code_symbol(coder, model, field, value, _RANK_BITS if field == _RANK else 1)
    else:
        value = code_number(coder, model, field, value, guess)
    for older in range(_TRAIL - 1, 0, -1):
        trail[older] = join(trail[older - 1], value)
    trail[0] = latest[field] = value
    return value
