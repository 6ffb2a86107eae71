"""Runs of bits in padded buffers. Bit 0 is the highest bit of byte 0."""

import numpy as np

from dsync.base.arrays import I64, U8, Pieces, Ranges, padded, padded_copy, rows
from dsync.base.spans import lengths, offsets, packing, spread, total
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import (
    leading_zeros,
    load_word,
    move_bytes,
    shift_right,
    store_word,
    swap_bytes,
)

STEP_BITS = 56
"""The most bits that one word can hold at any bit offset."""
_ZERO_BITS = 1 << 18

GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)
_FIRST = 0xBF58476D1CE4E5B9 - (1 << 64)
_SECOND = 0x94D049BB133111EB - (1 << 64)


@kernel
def mix(word: int) -> int:
    """The finaliser of SplitMix64, from which every seeded choice on the wire is derived."""
    word = (word ^ shift_right(word, 30)) * _FIRST
    word = (word ^ shift_right(word, 27)) * _SECOND
    return word ^ shift_right(word, 31)


@kernel
def read_bits(buffer: U8, at: int, count: int) -> int:
    """From 1 to STEP_BITS bits as a number, the first bit highest."""
    return shift_right(swap_bytes(load_word(buffer, at >> 3)) << (at & 7), 64 - count)


@routine
def equal_bits(left: U8, left_at: int, right: U8, right_at: int, most_bits: int) -> int:
    """How many bits agree before the first that differs."""
    count = 0
    while count < most_bits:
        ours = read_bits(left, left_at + count, STEP_BITS)
        differing = ours ^ read_bits(right, right_at + count, STEP_BITS)
        count += leading_zeros(differing) - (64 - STEP_BITS)
        if differing:
            break
    return min(count, most_bits)


@routine
def write_bits(buffer: U8, at: int, count: int, value: int) -> None:
    """Replace from 1 to STEP_BITS bits by the low bits of `value`."""
    below = 64 - count - (at & 7)
    mask = ((1 << count) - 1) << below
    word = swap_bytes(load_word(buffer, at >> 3))
    store_word(buffer, at >> 3, swap_bytes(word & ~mask | (value << below) & mask))


@routine
def copy_bits(target: U8, to: int, source: U8, at: int, count: int) -> None:
    while count > 0:
        if count >= 64 and (to | at) & 7 == 0:
            step = count & -8
            move_bytes(target, to >> 3, source, at >> 3, count >> 3)
        else:
            step = min(count, STEP_BITS - (to & 7))
            write_bits(target, to, step, read_bits(source, at, step))
        to, at, count = to + step, at + step, count - step


@kernel
def copy_pieces(target: U8, source: U8, pieces: Pieces) -> None:
    for row in range(len(pieces)):
        copy_bits(target, pieces[row, 0], source, pieces[row, 1], pieces[row, 2])


def copy_ranges(target: U8, source: U8, ranges: Ranges) -> None:
    """To the same places."""
    copy_pieces(target, source, rows(ranges[:, 0], ranges[:, 0], lengths(ranges)))


def gather(buffer: U8, ranges: Ranges, slack_bytes: int = 0) -> U8:
    """The bits of the ranges, end to end, in a new padded buffer."""
    packed = padded((total(ranges) + 7) // 8 + slack_bytes)
    copy_pieces(packed, buffer, packing(ranges))
    return packed


def scatter(buffer: U8, ranges: Ranges, packed: U8) -> None:
    """Undo `gather`."""
    sizes = lengths(ranges)
    copy_pieces(buffer, packed, rows(ranges[:, 0], offsets(sizes), sizes))


def clear(buffer: U8, ranges: Ranges) -> None:
    sizes = lengths(ranges)
    row, part = spread(-(-sizes // _ZERO_BITS))
    done = part * _ZERO_BITS
    pieces = rows(ranges[row, 0] + done, 0 * done, np.minimum(sizes[row] - done, _ZERO_BITS))
    copy_pieces(buffer, padded(_ZERO_BITS // 8), pieces)


def pack(values: I64, widths: I64 | int) -> bytes:
    """The low bits of each value, end to end, and zeros up to a whole byte."""
    ends = 64 * np.arange(1, len(values) + 1)
    places = rows(ends - widths, ends)
    packed = gather(padded_copy(values.astype(">i8").view(np.uint8)), places)
    return packed[: (int(lengths(places).sum()) + 7) // 8].tobytes()


def unpack(data: bytes, widths: I64) -> I64:
    """Undo `pack`. The data must have `packed_bytes(widths)` bytes."""
    starts = offsets(widths)
    return read_fields(padded_copy(data), rows(starts, starts + widths))


def packed_bytes(widths: I64) -> int:
    return (int(widths.sum()) + 7) // 8


def read_fields(buffer: U8, ranges: Ranges) -> I64:
    """Each range of up to 63 bits as a number, the first bit highest."""
    widths, words = lengths(ranges), padded(8 * len(ranges))
    copy_pieces(
        words, buffer, rows(64 * np.arange(1, len(ranges) + 1) - widths, ranges[:, 0], widths)
    )
    return words[: 8 * len(ranges)].view(">i8").astype(np.int64)
