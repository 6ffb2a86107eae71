"""rsync's search: roll the weak sum along the new file, and confirm each hit by the strong one."""

import numpy as np

from dsync.base.arrays import I64, I64_2D, U8
from dsync.kernels.jit import kernel, routine
from dsync.rdiff.formats import WEAK_BYTES, Header
from dsync.rdiff.index import NO_BLOCK, BlockTable, find_block, has_weak, may_have_weak
from dsync.rdiff.lanes import DIGEST_BYTES, LANES
from dsync.rdiff.sums import (
    Hasher,
    entries_of,
    new_hasher,
    roll,
    strong_sums,
    suffix_with_sum,
    weak_sum,
)

# Weak sums can collide at every offset of repetitive data, and each collision costs a block's
# strong sum. Hits are passed over while the bytes hashed in vain exceed this many for each byte
# of the window so far, which keeps the time linear at the price of a few more literals.
WASTE_PER_BYTE = 16
MOST_TAIL_TRIES = 8


def find_runs(header: Header, index: BlockTable, buffer: U8, starts: int, likely: int) -> I64:
    """Rows of (offset in the buffer, first block, blocks), for blocks that start before `starts`.

    Among equal blocks the search takes the one that continues a run, and at first `likely`.
    """
    runs = np.empty((max(starts, 0) // header.block_bytes + 1, 3), np.int64)
    weaks = np.empty(LANES, np.int64)
    return runs[: _search(new_hasher(header), index, buffer, starts, likely, weaks, runs)]


@kernel
def _search(
    hasher: Hasher,
    index: BlockTable,
    buffer: U8,
    starts: int,
    likely: int,
    weaks: I64,
    runs: I64_2D,
) -> int:
    length = hasher.block_bytes
    at = count = wasted_bytes = 0
    must_sum = True
    while at < starts:
        if must_sum:
            weaks[0] = weak_sum(hasher.is_rabinkarp, buffer, at, length)
        earliest = max(at if must_sum else at + 1, wasted_bytes // WASTE_PER_BYTE - length)
        at = _next_hit(hasher, index, buffer, at, earliest, starts, weaks)
        if at >= starts:
            break
        lanes = _hits_in_a_row(hasher, index, buffer, at, starts, weaks)
        strong_sums(hasher, buffer, at, length, lanes)
        must_sum = True
        for lane in range(lanes):
            block = find_block(index, weaks[lane], hasher.digests, lane * DIGEST_BYTES, likely)
            if block == NO_BLOCK:
                wasted_bytes += (lanes - lane) * length
                weaks[0], must_sum = weaks[lane], False
                break
            count = _add_block(runs, count, at, block, length)
            at, likely = at + length, block + 1
    return count


@routine
def _next_hit(
    hasher: Hasher, index: BlockTable, buffer: U8, at: int, earliest: int, starts: int, weaks: I64
) -> int:
    """Roll `weaks[0]` on from `at` to the first offset from `earliest` where some block has it."""
    is_rabinkarp, length, power = hasher.is_rabinkarp, hasher.block_bytes, hasher.block_power
    bits, key, shift = index.filter, index.key, index.filter_shift
    leaving, entering, weak = buffer[at:starts], buffer[at + length :], weaks[0]
    for step in range(len(leaving)):
        if may_have_weak(bits, key, shift, weak) and at + step >= earliest:  # noqa: SIM102
            if has_weak(index, weak):
                weaks[0] = weak
                return at + step
        weak = roll(is_rabinkarp, weak, leaving[step], entering[step], length, power)
    return starts


@routine
def _hits_in_a_row(
    hasher: Hasher, index: BlockTable, buffer: U8, at: int, starts: int, weaks: I64
) -> int:
    """Count the hit at `at` and those that follow it, so that they are confirmed together."""
    for lane in range(1, LANES):
        at += hasher.block_bytes
        if at >= starts:
            return lane
        weaks[lane] = weak_sum(hasher.is_rabinkarp, buffer, at, hasher.block_bytes)
        if not has_weak(index, weaks[lane]):
            return lane
    return LANES


@routine
def _add_block(runs: I64, count: int, at: int, block: int, length: int) -> int:
    if count:
        blocks = runs[count - 1, 2]
        if runs[count - 1, 0] + blocks * length == at and runs[count - 1, 1] + blocks == block:
            runs[count - 1, 2] += 1
            return count
    runs[count, 0], runs[count, 1], runs[count, 2] = at, block, 1
    return count + 1


def find_tail(header: Header, last_entry: bytes, buffer: U8, size_bytes: int) -> int:
    """How many of the buffer's last bytes are the old file's last block, or 0.

    That block may be short, and a signature does not say how short.
    """
    is_rabinkarp, weak = header.rollsum == "rabinkarp", int.from_bytes(last_entry[:WEAK_BYTES])
    length = 0
    for _ in range(MOST_TAIL_TRIES):
        length = suffix_with_sum(is_rabinkarp, buffer[:size_bytes], weak, length)
        if not length or entries_of(header, buffer[size_bytes - length :], length) == last_entry:
            return length
    return 0
