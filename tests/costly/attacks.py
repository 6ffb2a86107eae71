"""Small messages that are made to cost their reader much time or memory.

Each is a function of the size of the victim's file, which is at most one window.
"""

from dataclasses import replace

import numpy as np
import zstandard
from costly.parts import (
    Attack,
    as_delta,
    as_handshake,
    as_signature,
    attack,
    narrow_description,
    strewn,
)
from crafting import sealed
from golden.steering import GivenReading
from xxhash import xxh3_64_digest

from benchmarks.generators import bit_flips, noise
from dsync.base import spans
from dsync.base.arrays import Ranges, no_rows, padded, padded_copy, rows
from dsync.base.job import DEFAULT_LEVEL, Memory
from dsync.codes import repair, vt
from dsync.dense.anchors import ANCHOR_BITS, anchor_starts
from dsync.matching.hints import CHECK_WIDTH
from dsync.protocol.planning.dense_choice import DensePart
from dsync.protocol.receiver import dense_rebuild
from dsync.protocol.sender import dense_answer
from dsync.protocol.windows import window_check
from dsync.wire import dense, layout, limits
from dsync.wire.changes import encode_changes
from dsync.wire.dense_grid import FEWEST_CELL_BITS
from dsync.wire.gaps import Treatment, encode_gaps, encode_treatments
from dsync.wire.literals import modelled
from dsync.wire.pieces import MOST_PIECES, encode_pieces


def _crowded(size: int) -> layout.Description:
    """Every place matches some blocks, but hardly any matches two in a row and is skipped over."""
    return narrow_description(8 * size, 16, width=size.bit_length() - 8)


def _hardest_parity(size: int) -> bytes:
    shapes = (repair.RowCut(size, words, repair.MOST_WRONG_ROWS) for words in range(1, 99))
    shape = next(shape for shape in shapes if shape.allowed)
    header = (repair.SALTS * shape.wrong_rows).to_bytes(repair.HEADER_BYTES, "little")
    return header + noise(shape.parity_bytes - len(header), 7)


def _zstd_bomb() -> bytes:
    """A gibibyte of zeros, in blocks that each repeat one byte."""
    block = (1 << 17 << 3 | 1 << 1).to_bytes(3, "little") + b"\0"
    return zstandard.FRAME_HEADER + b"\0\x50" + block * 8192 + b"\1\0\0"


@attack
def signature_of_narrow_pivots(size: int) -> Attack:
    return as_signature([narrow_description(8 * 32 * 400, 32)], noise(size, 1))


@attack
def signature_of_tiny_blocks(size: int) -> Attack:
    return as_signature([narrow_description(2 * size, 4)] * 4, noise(size, 1))


@attack
def signature_of_crowded_pivots(size: int) -> Attack:
    return as_signature([_crowded(size)], noise(size, 1))


@attack
def signature_of_huge_blocks(size: int) -> Attack:
    cells = (999,) * limits.MOST_LEVELS
    group = narrow_description(8 * limits.GROUP_BYTES, limits.MOST_BLOCK_BYTES, cells)
    return as_signature([group] * 32, noise(size, 1))


@attack
def signature_of_a_vast_file_of_zeros(size: int) -> Attack:
    group = narrow_description(8 * limits.GROUP_BYTES, limits.MOST_BLOCK_BYTES, (8,))
    group = replace(group, pivots=bytes(group.blocks - 1) + b"\1")
    return as_signature([group] * max(size >> 9, 8192), bytes(size))


@attack
def signature_of_tiny_groups(size: int) -> Attack:
    return as_signature([narrow_description(32, 4)] * (size >> 7), noise(size, 1)).refused("groups")


@attack
def signature_of_probes_that_hold_everywhere(size: int) -> Attack:
    group = narrow_description(8 * size, size // 4, width=32)
    return as_signature([group], bytes(size), (bytes(11) + b"\1") * limits.MOST_PROBES, passes=9)


def _gap_request(size: int, gaps: Ranges, description: layout.Description) -> Attack:
    listed = encode_gaps(gaps, 0 * gaps if description.size_bits else None)
    request = layout.GapRequest(size_bytes=size, description=description, gaps=listed)
    return as_handshake([request], size)


@attack
def handshake_of_narrow_pivots(size: int) -> Attack:
    return _gap_request(size, spans.span(0, 8 * size), narrow_description(8 * 32 * 400, 32))


@attack
def handshake_of_tiny_blocks(size: int) -> Attack:
    return _gap_request(size, spans.span(0, 8 * size), narrow_description(2 * size, 4))


@attack
def handshake_of_crowded_pivots(size: int) -> Attack:
    return _gap_request(size, spans.span(0, 8 * size), _crowded(size))


@attack
def handshake_of_many_gaps(size: int) -> Attack:
    return _gap_request(
        size, strewn(size // 16, 8 * size, 99), narrow_description(8 * 32 * 400, 32)
    )


@attack
def handshake_of_the_hardest_audit(size: int) -> Attack:
    audit = layout.Audit(block_bytes=16, parity=_hardest_parity(size // 4))
    return as_handshake([layout.GapRequest(size_bytes=size, audit=audit)], size)


@attack
def handshake_of_tiny_windows(size: int) -> Attack:
    requests = [layout.GapRequest(size_bytes=1, start_bytes=at) for at in range(size >> 7)]
    return as_handshake(requests, size).refused("windows")


@attack
def handshake_of_the_largest_dense_request(size: int) -> Attack:
    part = size // 8
    grid = dense.Spacing(cells=8 * part // FEWEST_CELL_BITS // 65, pivot_bits=24).grid(8 * part)
    asks = np.array([(0, grid.last_point, 0, dense.Action.SPLIT, 6, 0)], dense.ASK)
    asked = dense.encode_request(dense.Request(grid, asks, parity_bytes=part))
    request = layout.DenseRequest(size_bytes=part, request=asked)
    return as_handshake([replace(request, start_bytes=at) for at in range(0, size, part)], size)


def _whole(size: int) -> bytes:
    return encode_pieces(np.array([[0, 0, 8 * size]]), 0)


def _scattered(size: int) -> bytes:
    """Single bits, from all over the old file."""
    count = size * MOST_PIECES // limits.WINDOW_BYTES
    targets = strewn(count, 8 * size, 1)[:, 0]
    return encode_pieces(rows(targets, targets % 448 * (size // 56), np.ones(count)), 0)


@attack
def delta_of_tiny_windows(size: int) -> Attack:
    window = layout.OpenWindow(size_bytes=1, description=narrow_description(8, 4))
    return as_delta([window] * (size >> 7), noise(size, 1)).refused("windows")


@attack
def delta_of_a_vast_file(size: int) -> Attack:
    old = noise(size, 1)
    window = layout.ClosedWindow(size_bytes=size, check=xxh3_64_digest(old), pieces=_whole(size))
    made = as_delta([window] * (size >> 7), old)
    return replace(made, command=made.command + " --max-size 100M").refused("--max-size")


@attack
def delta_of_scattered_pieces(size: int) -> Attack:
    window = layout.ClosedWindow(size_bytes=size, pieces=_scattered(size))
    return as_delta([window], noise(size, 1)).refused("literals")


@attack
def delta_of_a_zstd_bomb(size: int) -> Attack:
    window = layout.ClosedWindow(size_bytes=size, literals=b"\0" + _zstd_bomb()[4:])
    return as_delta([window], b"").refused("literals")


@attack
def delta_of_the_slowest_literals(size: int) -> Attack:
    """Nearly all zeros, but in runs too short for the model to become sure and skip its work."""
    data = padded_copy(noise(size, 1).translate(bytes(254) + b"ab"))
    coded = modelled.encode(data, spans.span(0, size), no_rows(2), modelled.Recipe(0, 0, 7, 512))
    return as_delta([layout.ClosedWindow(size_bytes=size, literals=b"\xe0\xe0" + coded)], b"")


@attack
def delta_that_copies_and_changes_each_byte(size: int) -> Attack:
    """In as many windows as are allowed, each with a piece for every byte. Its checks hold."""
    part = limits.MEAN_WINDOW_BYTES
    targets, new = 8 * np.arange(part), ~padded(part)
    pieces = rows(targets, targets % 448 * (size // 56), np.full(part, 8))
    window = layout.ClosedWindow(
        size_bytes=part,
        check=window_check(new, part),
        pieces=encode_pieces(pieces, 0),
        changes=encode_changes(padded(part), new, pieces, 1),
    )
    return as_delta([window] * (size // part), bytes(size)).refused("BLAKE3")


@attack
def delta_of_the_hardest_parity(size: int) -> Attack:
    window = layout.ClosedWindow(
        size_bytes=size, pieces=_whole(size), settled_check=b"none", parity=_hardest_parity(size)
    )
    return replace(as_delta([window], noise(size, 1)), status=3, said="")


@attack
def delta_of_crowded_pivots(size: int) -> Attack:
    return as_delta(
        [layout.OpenWindow(size_bytes=size, description=_crowded(size))], noise(size, 1)
    )


@attack
def delta_of_small_open_windows(size: int) -> Attack:
    part = limits.MEAN_WINDOW_BYTES
    window = layout.OpenWindow(size_bytes=part, description=narrow_description(8 * part, 1024))
    return as_delta([window] * 64, noise(size, 1)).refused("open windows")


@attack
def delta_of_tiny_blocks(size: int) -> Attack:
    window = layout.OpenWindow(size_bytes=size, description=narrow_description(8 * size, 16))
    return as_delta([window], noise(size, 1))


@attack
def delta_of_hints_on_one_stretch(size: int) -> Attack:
    """The pieces all come from the old file's start, so every gap faces the same bits."""
    kept = strewn(size // 32, 8 * size, 8)
    gaps = spans.complement(kept, 8 * size)
    widths = vt.syndrome_bits(spans.lengths(gaps), 1) + CHECK_WIDTH
    window = layout.OpenWindow(
        size_bytes=size,
        pieces=encode_pieces(rows(kept[:, 0], 0 * kept[:, 0], spans.lengths(kept)), 0),
        treatments=encode_treatments(np.full(len(gaps), Treatment.OLD_LONGER)),
        syndromes=bytes(-(-widths.sum() // 8)),
    )
    return as_delta([window], noise(size, 1))


@attack
def delta_of_one_bit_dense_pivots(size: int) -> Attack:
    part, rate = size // 8, dense.RATE_UNIT // 8
    spacing = dense.Spacing(cells=8 * part // FEWEST_CELL_BITS - 1, pivot_bits=1)
    terms = dense.Terms(spacing=spacing, lost=rate, gained=rate, flipped=rate, check_bits=1)
    opening = dense.Opening(
        terms=terms,
        anchors=bytes(len(anchor_starts(spacing.grid(8 * part), 1)) * ANCHOR_BITS // 8),
        pivots=noise(-(-(spacing.cells + 1) // 8), 2),
    )
    hints = noise(-(-spacing.cells // 8), 3)
    window = layout.DenseWindow(size_bytes=part, pivots=opening.pack(), hints=hints)
    return as_delta([window], noise(size, 1))


def _with_state(kept: layout.Window, window: layout.Window, old: bytes) -> Attack:
    made = as_delta([window], old, pass_number=2)
    head = layout.Exchange(pass_number=2, passes=9, old_size=len(old))
    tail = layout.StateTail(old_check=xxh3_64_digest(old), new_size=kept.size_bytes)
    return replace(made, files=made.files | {"next.state": sealed("state", [head, kept, tail])})


@attack
def delta_of_dense_parity_that_never_fits(size: int) -> Attack:
    """The opening is of a related file, and the parity that is then asked for of another."""
    old, new = bit_flips(size, 0.02, seed=1)
    head = layout.Exchange(passes=2, old_size=len(old))
    reading = GivenReading(rate=0.02, flips=True)
    part = DensePart(0, len(new), (0, size))
    opening = dense_answer.opening(np.frombuffer(new, np.uint8), part, reading, head).record
    pending = dense_rebuild.receive(opening, None, Memory(old), head)
    other = padded_copy(noise(len(new), 2))
    second = replace(head, pass_number=2)
    answer = dense_answer.answer(other, pending.request, second, DEFAULT_LEVEL).record
    assert answer.parity
    return _with_state(pending.state, answer, old)


@attack
def state_of_a_zstd_bomb(size: int) -> Attack:
    kept = layout.OpenState(size_bytes=size, residue=_zstd_bomb())
    return _with_state(kept, layout.ClosedWindow(size_bytes=size), b"").refused("residue")


@attack
def state_whose_ranges_shatter_the_pieces(size: int) -> Attack:
    """Each piece copies all that is offered, which is single bits."""
    count = 4096
    offered, whole = strewn(count, 8 * size, 1), spans.span(0, 8 * size)
    kept = layout.OpenState(size_bytes=size, gaps=encode_gaps(whole), offered=encode_gaps(offered))
    starts = np.arange(0, 8 * size, count)
    pieces = encode_pieces(rows(starts, 0 * starts, np.full(len(starts), count)), 0)
    window = layout.ClosedWindow(size_bytes=size, pieces=pieces)
    return _with_state(kept, window, noise(size, 1)).refused("too many parts")
