"""Rolls a fingerprint over a stream, and lists where it meets the fingerprints of blocks.

Time is linear whatever the data. Equal blocks are told apart by their successors, whose
fingerprint rolls along on demand, and a match of two or more blocks is skipped over.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, I64_2D, U8, Ranges
from dsync.base.spans import total
from dsync.codes.bits import GOLDEN, read_bits
from dsync.codes.fingerprint import Field, fingerprint
from dsync.kernels.jit import inline, kernel, routine
from dsync.matching.filler import Filler, filler_of

_LOW = (1 << 31) - 1
"""A key holds a fingerprint above this many bits of the next one."""
# After this long without a sighting, the data is new. Then only one block of places in
# every few is rolled over, which still meets every longer run of blocks.
_SILENT_BLOCKS = 48
_SILENT_SYMBOLS = 1 << 18
_SKIPPED_BLOCKS = 3
# Most edits are far shorter than a long block, and then need no roll through all of it.
_LEAP_SHARE = 32
_SHORTEST_LEAP_BITS = 1024
# After a run of up to this many very long blocks, edits are dense, and a leap may clear as many.
# After a longer run, such a stretch may be moved data, which only a roll can find.
_FAR_LEAP_BLOCKS = 6
_FAR_LEAP_BLOCK_BITS = 1 << 19
# A lone block that has more equals than this is common filler, and says little about its place.
_MOST_EQUALS = 3
_RECENT = 256
# Rolling one symbol takes about as long as fingerprinting this many bits afresh.
_ROLL_COST_BITS = 128


class Blocks(NamedTuple):
    """The blocks that are looked for, in the order of the described stream."""

    field: Field
    block_bits: int
    starts: I64
    values: I64


class Index(NamedTuple):
    blocks: Blocks
    present: I64
    """A Bloom filter with a word for each block or two, and three bits in it for each."""
    keys: I64
    rows: I64
    """The block behind each of the sorted keys."""
    filler: Filler


class _Roller(NamedTuple):
    symbol_bits: int
    carried: I64
    """What each symbol that overflows the width comes to, itself cancelled."""
    dropped: I64


class Sightings(NamedTuple):
    matches: I64_2D
    """Rows of (described, found, length), sorted by found."""
    tally: I64
    """Places rolled over, stretches of them, and comparisons that a known neighbour led to."""


def index(blocks: Blocks) -> Index:
    values = blocks.values
    following = np.full(len(values), _LOW)
    adjacent = np.flatnonzero(np.diff(blocks.starts) == blocks.block_bits)
    following[adjacent] = values[adjacent + 1] & _LOW
    keys = values << 31 | following
    rows = np.argsort(keys, kind="stable")
    present = np.zeros(1 << (len(values) // 2).bit_length(), np.int64)
    _fill_filter(present, values)
    return Index(blocks, present, keys[rows], rows, filler_of(values, adjacent))


def scan(index: Index, stream: U8, areas: Ranges, symbol_bits: int, shift: int = 0) -> Sightings:
    """Try every start in the areas. Two blocks from each must lie inside the stream.

    Among equal blocks, the one is taken that keeps closest to `shift`, found less described.
    """
    field, block_bits = index.blocks.field, index.blocks.block_bits
    roller = _Roller(
        symbol_bits,
        field.shifted_bytes(field.width) ^ np.arange(256) << field.width,
        field.shifted_bytes(block_bits),
    )
    size_bits = total(areas)
    by_chance = size_bits // symbol_bits * len(index.keys) >> field.width
    room = 4 * (size_bits // block_bits + len(areas) + 16) + 2 * by_chance
    found = Sightings(np.empty((min(room, 1 << 21), 3), np.int64), np.zeros(3, np.int64))
    recent = np.full((2, _RECENT), -1, np.int64)
    count = _scan(index, roller, stream, areas, shift, recent, found)
    return Sightings(found.matches[:count].copy(), found.tally)


@inline
def _filter_bits(present: I64, value: int) -> tuple[int, int]:
    """A fingerprint's word of the filter, and its bits there."""
    spread = value * GOLDEN
    bits = 1 << (spread >> 22 & 63) | 1 << (spread >> 28 & 63) | 1 << (spread >> 34 & 63)
    return spread >> 40 & len(present) - 1, bits


@inline
def _may_hold(present: I64, value: int) -> bool:
    word, bits = _filter_bits(present, value)
    return bool(present[np.uint64(word)] & bits == bits)


@kernel
def _fill_filter(present: I64, values: I64) -> None:
    for row in range(len(values)):
        word, bits = _filter_bits(present, values[row])
        present[word] |= bits


@inline
def _roll(blocks: Blocks, roller: _Roller, stream: U8, at: int, value: int) -> int:
    step = roller.symbol_bits
    value = value << step | read_bits(stream, at + blocks.block_bits, step)
    leaving = roller.dropped[read_bits(stream, at, step)]
    return int(value ^ leaving ^ roller.carried[value >> blocks.field.width])


@routine
def _roll_to_hit(
    index: Index, roller: _Roller, stream: U8, at: int, end: int, value: int
) -> tuple[int, int]:
    """The first start from `at` that passes the filter, or one past `end`, and its fingerprint."""
    present = index.present
    if roller.symbol_bits == 8 and at & 7 == 0:
        # The same roll, with unsigned indexes so that no sign is tested. Most time is spent here.
        width, carried, dropped = index.blocks.field.width, roller.carried, roller.dropped
        ahead = index.blocks.block_bits >> 3
        for byte in range(at >> 3, end + 7 >> 3):
            if _may_hold(present, value):
                return byte << 3, value
            change = stream[np.uint64(byte + ahead)] ^ dropped[stream[np.uint64(byte)]]
            value = (value << 8 ^ change) ^ carried[np.uint64(value >> (width - 8))]
        return end, value
    while at < end and not _may_hold(present, value):
        value = _roll(index.blocks, roller, stream, at, value)
        at += roller.symbol_bits
    return at, value


@routine
def _first_above(keys: I64, low: int, high: int, key: int) -> int:
    while low < high:
        middle = low + high >> 1
        if keys[middle] > key:
            high = middle
        else:
            low = middle + 1
    return low


@routine
def _nearest(index: Index, low: int, high: int, wanted: int) -> int:
    """Of equal keys, the block that starts closest to `wanted`."""
    starts, high = index.blocks.starts, high - 1
    while high - low > 1:
        middle = low + high >> 1
        if starts[index.rows[middle]] > wanted:
            high = middle
        else:
            low = middle
    early, late = index.rows[low], index.rows[high]
    return int(early if wanted - starts[early] <= starts[late] - wanted else late)


@routine
def _run_length(blocks: Blocks, stream: U8, row: int, at: int, end: int) -> int:
    """How many bits match from a block that does, going on while blocks start before `end`."""
    size = length = blocks.block_bits
    for after in range(row + 1, len(blocks.starts)):
        if blocks.starts[after] != blocks.starts[row] + length or at + length >= end + size:
            break
        if fingerprint(blocks.field, stream, at + length, size) != blocks.values[after]:
            break
        length += size
    return length


@routine
def _leap(
    blocks: Blocks, roller: _Roller, stream: U8, row: int, at: int, length: int, end: int
) -> int:
    """Where to go on after a run: at a block past the one that failed, if it is near its place."""
    size, failed, at = blocks.block_bits, row + length // blocks.block_bits, at + length
    reach = size // _LEAP_SHARE & -8
    far = size >= _FAR_LEAP_BLOCK_BITS and length <= _FAR_LEAP_BLOCKS * size
    for ahead in range(1, min(_FAR_LEAP_BLOCKS if far else 1, len(blocks.values) - failed - 1) + 1):
        first, last = at + ahead * size - reach, min(at + ahead * size + reach, end)
        if reach >= _SHORTEST_LEAP_BITS and first < last:
            value = fingerprint(blocks.field, stream, first, size)
            for place in range(first, last, roller.symbol_bits):
                if value == blocks.values[failed + ahead]:
                    return place
                value = _roll(blocks, roller, stream, place, value)
    return at


@routine
def _note(found: Sightings, count: int, described: int, at: int, length: int) -> int:
    if count == len(found.matches):
        return count
    found.matches[count, 0], found.matches[count, 1] = described, at
    found.matches[count, 2] = length
    return count + 1


@kernel
def _scan(
    index: Index,
    roller: _Roller,
    stream: U8,
    areas: Ranges,
    shift: int,
    recent: I64_2D,
    found: Sightings,
) -> int:
    blocks, keys, step = index.blocks, index.keys, roller.symbol_bits
    size, count, last_key = blocks.block_bits, 0, -1
    silence = max(_SILENT_BLOCKS * size, _SILENT_SYMBOLS * step)
    # A lone sighting counts for less where many come by chance.
    short_silence = min(silence, (1 << blocks.field.width) // (4 * len(keys)) * step)
    for area in range(len(areas)):
        at, end = areas[area, 0], areas[area, 1]
        fresh, value, next_at, next_value = True, 0, -size, 0
        pause = at + silence
        while at < end:
            if at >= pause:
                fresh, at = True, at + _SKIPPED_BLOCKS * size
                pause = at + size
                continue
            if fresh:
                fresh, value = False, fingerprint(blocks.field, stream, at, size)
                found.tally[1] += 1
            began = at
            at, value = _roll_to_hit(index, roller, stream, at, min(pause, end), value)
            found.tally[0] += (at - began) // step
            if at >= min(pause, end):
                continue
            low = _first_above(keys, 0, len(keys), (value << 31) - 1)
            if low < len(keys) and keys[low] >> 31 == value:
                if (at + size - next_at) // step * _ROLL_COST_BITS > size:
                    next_at = at + size
                    next_value = fingerprint(blocks.field, stream, next_at, size)
                while next_at < at + size:
                    next_value = _roll(blocks, roller, stream, next_at, next_value)
                    next_at += step
                key = value << 31 | next_value & _LOW
                if key != last_key:
                    high = _first_above(keys, low, len(keys), value << 31 | _LOW)
                    first = _first_above(keys, low, high, key - 1)
                    found.tally[2] += 2 * (high - low if first == high or keys[first] != key else 1)
                    if first < high and keys[first] == key:
                        last = _first_above(keys, first, high, key)
                        row = _nearest(index, first, last, at - shift)
                        length = _run_length(blocks, stream, row, at, end)
                        count = _note(found, count, blocks.starts[row], at, length)
                        fresh, shift = True, at - blocks.starts[row]
                        at = _leap(blocks, roller, stream, row, at, length, end)
                        pause = at + silence
                        continue
                    slot, last_key = value & (_RECENT - 1), key
                    again = recent[0, slot] == value and at - recent[1, slot] < size
                    recent[0, slot], recent[1, slot] = value, at
                    if high - low <= _MOST_EQUALS and not again:
                        pause = max(pause, at + short_silence)
                        for entry in range(low, high):
                            count = _note(found, count, blocks.starts[index.rows[entry]], at, size)
                        row = index.rows[low]
                        in_line = abs(at - blocks.starts[row] - shift) <= size // _LEAP_SHARE
                        if size >= _FAR_LEAP_BLOCK_BITS and in_line:
                            fresh, shift = True, at - blocks.starts[row]
                            at = _leap(blocks, roller, stream, row, at, size, end)
                            pause = at + silence
                            continue
            found.tally[0] += 1
            value = _roll(blocks, roller, stream, at, value)
            at += step
    return count
