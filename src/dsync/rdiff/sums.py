"""A block's two sums: the weak one that rolls, and the strong one that confirms it."""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I32, I64, U8, padded
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import move_bytes
from dsync.rdiff.blake2 import WORK_WORDS as BLAKE2_WORDS
from dsync.rdiff.blake2 import blake2
from dsync.rdiff.formats import WEAK_BYTES, Header
from dsync.rdiff.lanes import DIGEST_BYTES, LANES
from dsync.rdiff.md4 import LOW, md4
from dsync.rdiff.md4 import WORK_WORDS as MD4_WORDS

# RabinKarp is the polynomial in this number whose coefficients are 1 and then the bytes.
MULTIPLIER = 0x08104225
# A rollsum is two 16-bit sums, as in Adler-32, of bytes that each have this added.
BYTE_OFFSET = 31

# RabinKarp is summed in strides with a table of powers, which vectorises as Horner's rule cannot.
STRIDE_BYTES = 256
STRIDE_POWER = pow(MULTIPLIER, STRIDE_BYTES, 1 << 32)
POWERS = np.cumprod(np.r_[1, np.full(STRIDE_BYTES - 1, MULTIPLIER)], dtype=np.uint32)[::-1].copy()


class Hasher(NamedTuple):
    """A signature's parameters, and one thread's work space."""

    is_rabinkarp: int
    is_md4: int
    block_bytes: int
    strong_bytes: int
    block_power: int
    blake2_work: I64
    md4_work: I32
    digests: U8


def new_hasher(header: Header) -> Hasher:
    return Hasher(
        header.rollsum == "rabinkarp",
        header.hash == "md4",
        header.block_bytes,
        header.strong_bytes,
        pow(MULTIPLIER, header.block_bytes, 1 << 32),
        np.zeros(BLAKE2_WORDS, np.int64),
        np.zeros(MD4_WORDS, np.int32),
        padded(LANES * DIGEST_BYTES),
    )


def entries_of(header: Header, buffer: U8, size_bytes: int) -> bytes:
    """The signature's entries for a padded buffer, whose last block may be short."""
    entries = np.empty(-(-size_bytes // header.block_bytes) * header.entry_bytes, np.uint8)
    _fill_entries(new_hasher(header), buffer, size_bytes, entries)
    return entries.tobytes()


@kernel
def _fill_entries(hasher: Hasher, buffer: U8, size_bytes: int, entries: U8) -> None:
    at = to = 0
    while at < size_bytes:
        length = min(hasher.block_bytes, size_bytes - at)
        lanes = min(LANES, (size_bytes - at) // length)
        strong_sums(hasher, buffer, at, length, lanes)
        for lane in range(lanes):
            weak = weak_sum(hasher.is_rabinkarp, buffer, at, length)
            for place in range(WEAK_BYTES):
                entries[to + place] = weak >> 24 - 8 * place
            to += WEAK_BYTES
            move_bytes(entries, to, hasher.digests, lane * DIGEST_BYTES, hasher.strong_bytes)
            at, to = at + length, to + hasher.strong_bytes


@routine
def strong_sums(hasher: Hasher, buffer: U8, at: int, length: int, lanes: int) -> None:
    """Put the digests of up to LANES blocks in a row into `hasher.digests`."""
    if hasher.is_md4:
        md4(buffer, at, length, lanes, hasher.md4_work, hasher.digests)
    else:
        blake2(buffer, at, length, lanes, hasher.blake2_work, hasher.digests)


@routine
def weak_sum(is_rabinkarp: int, buffer: U8, at: int, length: int) -> int:
    block = buffer[at : at + length]
    return _rabinkarp(block) if is_rabinkarp else _rollsum(block)


@routine
def _rabinkarp(block: U8) -> int:
    weak, head = 1, len(block) % STRIDE_BYTES
    for place in range(head):
        weak = weak * MULTIPLIER + block[place]
    for start in range(head, len(block), STRIDE_BYTES):
        stride, total = block[start:], np.int32(0)
        for place in range(STRIDE_BYTES):
            total = np.int32(total + np.int32(POWERS[place]) * np.int32(stride[place]))
        weak = weak * STRIDE_POWER + total  # type: ignore[assignment]
    return weak & LOW


@routine
def _rollsum(block: U8) -> int:
    plain = weighted = np.int32(0)
    for place in range(len(block)):
        value = np.int32(block[place]) + BYTE_OFFSET
        plain = np.int32(plain + value)
        weighted = np.int32(weighted + value * (len(block) - place))
    return _join(plain, weighted)  # type: ignore[arg-type]


@routine
def _join(plain: int, weighted: int) -> int:
    return (weighted & 0xFFFF) << 16 | plain & 0xFFFF


@routine
def roll(is_rabinkarp: int, weak: int, leaving: int, entering: int, length: int, power: int) -> int:
    """The weak sum one byte on. `power` is MULTIPLIER to the block's length."""
    if is_rabinkarp:
        return (weak * MULTIPLIER + (entering - power * (leaving + MULTIPLIER - 1))) & LOW
    plain = weak + entering - leaving
    return _join(plain, (weak >> 16) + plain - length * (leaving + BYTE_OFFSET))


@kernel
def suffix_with_sum(is_rabinkarp: int, data: U8, wanted: int, longer_than: int) -> int:
    """The length of the next suffix that has the wanted weak sum, or 0."""
    weak, power = 1 if is_rabinkarp else 0, 1
    for length in range(1, len(data) + 1):
        first = data[len(data) - length]
        if is_rabinkarp:
            weak, power = (weak + power * (first + MULTIPLIER - 1)) & LOW, power * MULTIPLIER
        else:
            value = first + BYTE_OFFSET
            weak = _join(weak + value, (weak >> 16) + length * value)
        if weak == wanted and length > longer_than:
            return length
    return 0
