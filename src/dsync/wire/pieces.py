"""Copy instructions: where each piece of a window lies in the old file.

A piece's shift is its source minus its target. Most pieces keep a recent shift or drift a little
from one, and in a signed exchange most start and end on the grid of the old file's blocks.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, Pieces, no_rows
from dsync.base.errors import Malformed
from dsync.base.jit import kernel
from dsync.wire import coder as coding
from dsync.wire.coder import DECODING, Coder, exhausted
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

MOST_PIECES = 1 << 21
"""In one window. It bounds a decoder's memory."""

RECENT_SHIFTS = 15
"""A piece names one of these by its rank, or is far from all of them."""

_FAR = RECENT_SHIFTS
_RANK, _STARTS_ON_GRID, _GAP, _DRIFT, _SKIP, _SOURCE, _ENDS_ON_GRID, _CELLS, _LENGTH = range(9)
_TARGET_LIMIT = 1 << 40
_SOURCE_LIMIT = 1 << 62
_CONTEXTS = 4
_NAME = "the table of pieces"


class _Walk(NamedTuple):
    """Pieces and the grid in symbols: bytes where all of them allow it, and otherwise bits."""

    pieces: Pieces
    grid: int
    shifts: I64
    last: I64
    """The latest value of each field, and then hashes of the latest few."""


def encode_pieces(pieces: Pieces, grid_bits: int) -> bytes:
    if not len(pieces):
        return b""
    if len(pieces) > MOST_PIECES:
        raise ValueError(f"a window holds at most {MOST_PIECES} pieces")
    in_bits = bool((pieces & 7).any() or grid_bits & 7)
    symbol_bits = 1 if in_bits else 8
    table, grid = np.ascontiguousarray(pieces // symbol_bits), int(grid_bits) // symbol_bits
    header = coding.prefix(len(pieces) << 2 | bool(grid) << 1 | in_bits)
    header += coding.prefix(grid) if grid else b""
    return header + coding.encode(lambda coder: _run(coder, table, grid), 16 * len(table))


def decode_pieces(data: bytes, target_bits: int, source_bits: int) -> Pieces:
    if not data:
        return no_rows(3)
    header, body = coding.split_prefix(data, _NAME)
    grid, body = coding.split_prefix(body, _NAME) if header & 2 else (0, body)
    count, symbol_bits = header >> 2, 1 if header & 1 else 8
    if not 0 < count <= min(MOST_PIECES, target_bits // symbol_bits) or grid >= _TARGET_LIMIT:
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
    walk = _Walk(table, grid, np.zeros(RECENT_SHIFTS, np.int64), np.zeros(16, np.int64))
    return _code_pieces(coder, new_model(_CONTEXTS, 4 * len(table)), walk)


@kernel
def _code_pieces(coder: Coder, model: Model, walk: _Walk) -> int:
    pieces, grid, shifts, last = walk
    end = 0
    for row in range(len(pieces)):
        target, source, length = pieces[row, 0], pieces[row, 1], pieces[row, 2]
        rank = 0 if coder.state[DECODING] else _nearest(shifts, source - target, source)
        rank = _field(coder, model, last, _RANK, rank, 0, 0)
        on_grid = grid and _field(
            coder, model, last, _STARTS_ON_GRID, int(source % grid == 0), rank, 0
        )
        if rank == _FAR:
            target = end + _field(coder, model, last, _GAP, target - end, rank, 0)
            step = grid if on_grid else 1
            source = (
                min(
                    _field(coder, model, last, _SOURCE, source // step, 0, 0), _SOURCE_LIMIT // step
                )
                * step
            )
        else:
            drift = unfold(
                _field(coder, model, last, _DRIFT, fold(source - target - shifts[rank]), on_grid, 0)
            )
            if abs(drift) >= _TARGET_LIMIT:
                return 0
            shift = shifts[rank] + drift
            if on_grid:
                first = -(-(end + shift) // grid)
                skip = _field(coder, model, last, _SKIP, source // grid - first, drift, 0)
                target = (first + min(skip, _TARGET_LIMIT // grid + 1)) * grid - shift
            else:
                target = end + _field(coder, model, last, _GAP, target - end, join(rank, drift), 0)
            source = target + shift
        if not (end <= target < _TARGET_LIMIT and 0 <= source < _SOURCE_LIMIT):
            return 0
        if grid and _field(
            coder, model, last, _ENDS_ON_GRID, int((source + length) % grid == 0), on_grid, 0
        ):
            first = source // grid + 1
            cells = _field(coder, model, last, _CELLS, (source + length) // grid - first, 0, -first)
            length = (first + min(cells, _TARGET_LIMIT // grid + 1)) * grid - source
        else:
            length = 1 + _field(coder, model, last, _LENGTH, length - 1, target - end, ~target)
        if not 0 < length < _TARGET_LIMIT or exhausted(coder):
            return 0
        pieces[row, 0], pieces[row, 1], pieces[row, 2] = target, source, length
        end = target + length
        kept = rank if rank != _FAR and shifts[rank] == source - target else RECENT_SHIFTS - 1
        for index in range(kept, 0, -1):
            shifts[index] = shifts[index - 1]
        shifts[0] = source - target
    return 1


@kernel
def _nearest(shifts: I64, shift: int, source: int) -> int:
    best, best_bits = _FAR, min(bit_length(source), 36)
    for rank in range(RECENT_SHIFTS):
        bits = bit_length(abs(shift - shifts[rank])) + 2 * bit_length(rank)
        if bits < best_bits:
            best, best_bits = rank, bits
    return best


@kernel
def _field(
    coder: Coder, model: Model, last: I64, field: int, value: int, given: int, guess: int
) -> int:
    contexts = model.contexts
    contexts[0], contexts[1] = given, join(given, last[field])
    contexts[2], contexts[3] = last[10], last[12]
    if field in (_RANK, _STARTS_ON_GRID, _ENDS_ON_GRID):
        value = code_symbol(coder, model, field, value, 4 if field == _RANK else 1)
    else:
        value = code_number(coder, model, field, value, guess)
    last[field] = value
    for order in range(12, 9, -1):
        last[order] = join(last[order - 1], value)
    last[9] = value
    return value
