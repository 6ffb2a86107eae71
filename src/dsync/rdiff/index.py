"""A signature's blocks, by their sums. A lookup takes constant time however many are equal."""

import os
from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I32, U8, padded
from dsync.base.job import Source
from dsync.codes.bits import mix, read_bits
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import shift_right
from dsync.rdiff.formats import HEADER, WEAK_BYTES, Header
from dsync.rdiff.lanes import word_before

NO_BLOCK = -1
# One offset in 64 or fewer passes the filter by chance, so the scan's branch is well predicted.
FILTER_BITS_PER_BLOCK = 64


class BlockTable(NamedTuple):
    """Both tables use open addressing, and hold only the first of equal blocks."""

    entries: U8
    blocks: int
    strong_bytes: int
    key: int
    filter_shift: int
    filter: U8
    by_weak: I32
    by_both: I32


def load_index(signature: Source, header: Header, first_block: int, blocks: int) -> BlockTable:
    entries = padded(blocks * header.entry_bytes)
    offset = HEADER.size + first_block * header.entry_bytes
    signature.read_into(offset, entries.data[: blocks * header.entry_bytes])
    slots = 1 << (2 * max(blocks, 256) - 1).bit_length()
    filter_bits = slots // 2 * FILTER_BITS_PER_BLOCK
    # A secret key keeps a crafted signature from crowding the tables. No result depends on it.
    key = int.from_bytes(os.urandom(8), signed=True) | 1
    index = BlockTable(
        entries,
        blocks,
        header.strong_bytes,
        key,
        65 - filter_bits.bit_length(),
        np.zeros(filter_bits // 8, np.uint8),
        np.full(slots, NO_BLOCK, np.int32),
        np.full(slots, NO_BLOCK, np.int32),
    )
    _fill(index)
    return index


@kernel
def _fill(index: BlockTable) -> None:
    for block in range(index.blocks - 1, -1, -1):
        weak, strong_at = _weak_of(index, block), _entry_at(index, block) + WEAK_BYTES
        bit = shift_right(weak * index.key, index.filter_shift)
        index.filter[bit >> 3] |= 1 << (bit & 7)
        index.by_weak[_weak_slot(index, weak)] = block
        index.by_both[_full_slot(index, weak, index.entries, strong_at)] = block


@routine
def may_have_weak(bits: U8, key: int, shift: int, weak: int) -> bool:
    """Takes the filter's fields apart from the index, so that a loop keeps them in registers."""
    bit = shift_right(weak * key, shift)
    return bool(bits[bit >> 3] >> (bit & 7) & 1)


@routine
def has_weak(index: BlockTable, weak: int) -> bool:
    return bool(index.by_weak[_weak_slot(index, weak)] != NO_BLOCK)


@routine
def find_block(index: BlockTable, weak: int, digests: U8, at: int, likely: int) -> int:
    """A block with these sums, `likely` if that is one, or NO_BLOCK."""
    if 0 <= likely < index.blocks and _has_sums(index, likely, weak, digests, at):
        return likely
    block: int = index.by_both[_full_slot(index, weak, digests, at)]
    return block


@routine
def _weak_slot(index: BlockTable, weak: int) -> int:
    mask = len(index.by_weak) - 1
    slot = mix(weak ^ index.key) & mask
    while index.by_weak[slot] != NO_BLOCK and _weak_of(index, index.by_weak[slot]) != weak:
        slot = (slot + 1) & mask
    return slot


@routine
def _full_slot(index: BlockTable, weak: int, digests: U8, at: int) -> int:
    mask, slot = len(index.by_both) - 1, mix(weak ^ index.key)
    for done in range(0, index.strong_bytes, 8):
        slot = mix(slot ^ word_before(digests, at + done, index.strong_bytes - done))
    while True:
        slot &= mask
        block = index.by_both[slot]
        if block == NO_BLOCK or _has_sums(index, block, weak, digests, at):
            return slot
        slot += 1


@routine
def _has_sums(index: BlockTable, block: int, weak: int, digests: U8, at: int) -> bool:
    differing = _weak_of(index, block) ^ weak
    strong_at = _entry_at(index, block) + WEAK_BYTES
    for done in range(0, index.strong_bytes, 8):
        left = index.strong_bytes - done
        ours = word_before(index.entries, strong_at + done, left)
        differing |= ours ^ word_before(digests, at + done, left)
    return differing == 0


@routine
def _weak_of(index: BlockTable, block: int) -> int:
    return read_bits(index.entries, 8 * _entry_at(index, block), 8 * WEAK_BYTES)


@routine
def _entry_at(index: BlockTable, block: int) -> int:
    return block * (WEAK_BYTES + index.strong_bytes)
