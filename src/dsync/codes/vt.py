"""Syndromes that undo one inserted or deleted symbol at an unknown place.

For n bits this is the Varshamov-Tenengolts code with Levenshtein's decoder: the sum of the
positions of the ones, counted from 1, modulo n + 1. For n bytes it is Tenengolts' code: the sum of
the positions i, counted from 0, where byte i is not smaller than byte i - 1, modulo n, times 256,
plus the sum of the bytes modulo 256.
"""

import numpy as np

from dsync.base.arrays import I64, I64_2D, U8, Ranges
from dsync.base.spans import lengths
from dsync.codes.bits import STEP_BITS, copy_bits, read_bits, write_bits
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import count_ones

# Mask k selects the bits of a word whose distance from its low end has bit k set.
_PLACES = tuple(sum(1 << at for at in range(STEP_BITS) if at >> k & 1) for k in range(6))


def syndrome_bits(length_symbols: I64, symbol_bits: int) -> I64:
    """The width of the syndromes of ranges of these lengths."""
    largest = length_symbols if symbol_bits == 1 else np.maximum(length_symbols - 1, 0)
    widths: I64 = np.searchsorted(1 << np.arange(63), largest, "right").astype(np.int64)
    return widths if symbol_bits == 1 else widths + 8


def syndromes(buffer: U8, ranges: Ranges, symbol_bits: int) -> I64:
    """One syndrome for each range. Symbols of 8 bits may start at any bit."""
    values = np.zeros(len(ranges), np.int64)
    if len(ranges):
        fill = _fill_bit_syndromes if symbol_bits == 1 else _fill_byte_syndromes
        fill(values, buffer, np.ascontiguousarray(ranges))
    return values


def recover(
    target: U8, ranges: Ranges, source: U8, source_ranges: Ranges, syndromes: I64, symbol_bits: int
) -> I64:
    """Rebuild ranges of `target` from ranges of `source` that are one symbol shorter or longer.

    Returns the index of each inserted or dropped symbol within its range. Where no such edit fits
    the syndrome, the index is -1 and the target is left alone. A source that is further away often
    fits all the same, so the result needs a check of its own.
    """
    places = np.full(len(ranges), -1, np.int64)
    fits = np.abs(lengths(ranges) - lengths(source_ranges)) == symbol_bits
    if fits.any():
        jobs = np.column_stack((ranges, source_ranges, syndromes))[fits]
        found = np.empty(len(jobs), np.int64)
        recover_all = _recover_bits if symbol_bits == 1 else _recover_bytes
        recover_all(found, target, source, np.ascontiguousarray(jobs))
        places[fits] = found
    return places


@routine
def _weigh_bits(buffer: U8, start: int, count: int) -> tuple[int, int]:
    """The number of ones, and the sum of their positions."""
    ones = moment = 0
    for done in range(0, count, STEP_BITS):
        step = min(STEP_BITS, count - done)
        word = read_bits(buffer, start + done, step)
        ones += count_ones(word)
        moment += count_ones(word) * (done + step)
        for k in range(6):
            moment -= count_ones(word & _PLACES[k]) << k
    return ones, moment


@kernel
def _fill_bit_syndromes(values: I64, buffer: U8, ranges: Ranges) -> None:
    for row in range(len(ranges)):
        count = ranges[row, 1] - ranges[row, 0]
        values[row] = _weigh_bits(buffer, ranges[row, 0], count)[1] % (count + 1)


@routine
def _place_after(buffer: U8, start: int, count: int, bit: int, wanted: int) -> int:
    """The first place that has `wanted` bits of this value before it, or `count`."""
    place = 0
    while place + STEP_BITS <= count:
        ones = count_ones(read_bits(buffer, start + place, STEP_BITS))
        seen = ones if bit else STEP_BITS - ones
        if seen >= wanted:
            break
        place, wanted = place + STEP_BITS, wanted - seen
    while wanted > 0 and place < count:
        wanted -= read_bits(buffer, start + place, 1) == bit
        place += 1
    return place


@routine
def _lost_bit(source: U8, start: int, count: int, syndrome: int) -> tuple[int, int]:
    """The place and value of the bit that `count` bits lack.

    A lost 0 lowered the sum by the ones after it; a lost 1 by all ones, the zeros before it and 1.
    """
    ones, moment = _weigh_bits(source, start, count)
    deficit = (syndrome - moment) % (count + 2)
    if deficit <= ones:
        return _place_after(source, start, count, 1, ones - deficit), 0
    return _place_after(source, start, count, 0, deficit - ones - 1), 1


@routine
def _extra_bit(source: U8, start: int, count: int, syndrome: int) -> int:
    """The place of the bit that `count` bits have too many, or -1."""
    ones, moment = _weigh_bits(source, start, count)
    excess = (moment - syndrome) % count
    if excess == 0:
        return count - 1
    if excess == ones:
        return 0
    bit = 1 if excess > ones else 0
    place = _place_after(source, start, count, 1 - bit, abs(excess - ones))
    return place if place < count and read_bits(source, start + place, 1) == bit else -1


@kernel
def _recover_bits(places: I64, target: U8, source: U8, jobs: I64_2D) -> None:
    for row in range(len(jobs)):
        to, at, syndrome = jobs[row, 0], jobs[row, 2], jobs[row, 4]
        wanted, count = jobs[row, 1] - to, jobs[row, 3] - at
        if not 0 <= syndrome <= wanted:
            place, bit = -1, 0
        elif count < wanted:
            place, bit = _lost_bit(source, at, count, syndrome)
        else:
            place, bit = _extra_bit(source, at, count, syndrome), 0
        places[row] = place
        if place >= 0:
            _splice(target, to, wanted, source, at, count, place, bit)


@routine
def _splice(
    target: U8, to: int, wanted: int, source: U8, at: int, count: int, place: int, symbol: int
) -> None:
    """Copy `count` bits as `wanted` bits, adding `symbol` or dropping bits at `place`."""
    added = max(wanted - count, 0)
    copy_bits(target, to, source, at, place)
    if added:
        write_bits(target, to + place, added, symbol)
    rest = wanted - place - added
    copy_bits(target, to + wanted - rest, source, at + count - rest, rest)


@routine
def _weigh_bytes(buffer: U8, start: int, count: int) -> tuple[int, int, int]:
    """The sum of the bytes, the number of rises, and the sum of the rises' positions."""
    total = rises = moment = 0
    before = 256
    for index in range(count):
        byte = read_bits(buffer, start + 8 * index, 8)
        rise = 1 if byte >= before else 0
        total, rises, moment, before = total + byte, rises + rise, moment + rise * index, byte
    return total, rises, moment


@kernel
def _fill_byte_syndromes(values: I64, buffer: U8, ranges: Ranges) -> None:
    for row in range(len(ranges)):
        count = (ranges[row, 1] - ranges[row, 0]) >> 3
        total, _, moment = _weigh_bytes(buffer, ranges[row, 0], count)
        values[row] = moment % max(count, 1) << 8 | total & 255


@routine
def _edited_byte(source: U8, start: int, count: int, wanted: int, syndrome: int) -> tuple[int, int]:
    """The place and value of the lost or extra byte, or a place of -1.

    The sum gives the value. An edit changes only the rises beside it and moves the later ones by
    one position, so each place is tried in constant time.
    """
    total, later, moment = _weigh_bytes(source, start, count)
    value = (syndrome - total) * (wanted - count) & 255
    before = 256
    for place in range(max(count, wanted)):
        here = read_bits(source, start + 8 * place, 8) if place < count else -1
        rise = 1 if here >= before else 0
        later -= rise
        if wanted > count:
            change = ((value >= before) - rise) * place + (here >= value) * (place + 1) + later
        else:
            after = read_bits(source, start + 8 * place + 8, 8) if place < wanted else -1
            change = ((after >= before) - rise - (after >= here)) * place - later
        if (wanted > count or here == value) and (
            (moment + change) % max(wanted, 1) == syndrome >> 8
        ):
            return place, value
        before = here
    return -1, value


@kernel
def _recover_bytes(places: I64, target: U8, source: U8, jobs: I64_2D) -> None:
    for row in range(len(jobs)):
        to, at = jobs[row, 0], jobs[row, 2]
        wanted, count = jobs[row, 1] - to, jobs[row, 3] - at
        place, byte = _edited_byte(source, at, count >> 3, wanted >> 3, jobs[row, 4])
        places[row] = place
        if place >= 0:
            _splice(target, to, wanted, source, at, count, 8 * place, byte)
