"""MD4 (RFC 1320) of several equal blocks at once. Current builds of hashlib leave it out."""

import numpy as np

from dsync.base.arrays import I32, U8
from dsync.kernels.jit import routine
from dsync.kernels.primitives import store_word
from dsync.rdiff.lanes import DIGEST_BYTES, LANES, word_before

CHUNK_BYTES = 64
LOW = 0xFFFFFFFF
# The work array has rows of LANES words: 4 of state, then 16 of the message.
MESSAGE = 4
WORK_WORDS = (MESSAGE + 16) * LANES
INITIAL = np.array([0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476], np.uint32).view(np.int32)


@routine
def md4(buffer: U8, at: int, length: int, lanes: int, work: I32, digests: U8) -> None:
    """Hash `lanes` blocks of `length` bytes that lie end to end from `at`."""
    for place in range(MESSAGE * LANES):
        work[place] = INITIAL[place // LANES]
    # The padding is at least one byte, and eight more hold the length.
    for done in range(0, length + 9, CHUNK_BYTES):
        for lane in range(lanes):
            _load(buffer, at + lane * length + done, length - done, length, work, lane)
        _compress(work, lanes)
    for lane in range(lanes):
        for half in range(2):
            low, high = work[2 * half * LANES + lane], work[(2 * half + 1) * LANES + lane]
            store_word(digests, lane * DIGEST_BYTES + 8 * half, high << 32 | low & LOW)


@routine
def _load(buffer: U8, at: int, left_bytes: int, length: int, work: I32, lane: int) -> None:
    for pair in range(8):
        left = left_bytes - 8 * pair
        value = word_before(buffer, at + 8 * pair, left)
        if left_bytes < CHUNK_BYTES:
            if 0 <= left < 8:
                value |= 0x80 << 8 * left
            elif pair == 7 and left < 0:
                value = 8 * length
        work[(MESSAGE + 2 * pair) * LANES + lane] = value
        work[(MESSAGE + 2 * pair + 1) * LANES + lane] = value >> 32


@routine
def _compress(work: I32, lanes: int) -> None:
    for lane in range(min(lanes, LANES)):
        a, b = work[lane], work[LANES + lane]
        c, d = work[2 * LANES + lane], work[3 * LANES + lane]
        for word in range(0, 16, 4):
            a = _step(work, lane, word, a + (b & c | ~b & d), 3)
            d = _step(work, lane, word + 1, d + (a & b | ~a & c), 7)
            c = _step(work, lane, word + 2, c + (d & a | ~d & b), 11)
            b = _step(work, lane, word + 3, b + (c & d | ~c & a), 19)
        for word in range(4):
            a = _step(work, lane, word, a + (b & c | d & (b | c)) + 0x5A827999, 3)
            d = _step(work, lane, word + 4, d + (a & b | c & (a | b)) + 0x5A827999, 5)
            c = _step(work, lane, word + 8, c + (d & a | b & (d | a)) + 0x5A827999, 9)
            b = _step(work, lane, word + 12, b + (c & d | a & (c | d)) + 0x5A827999, 13)
        for turn in range(4):
            word = turn >> 1 | (turn & 1) << 1
            a = _step(work, lane, word, a + (b ^ c ^ d) + 0x6ED9EBA1, 3)
            d = _step(work, lane, word + 8, d + (a ^ b ^ c) + 0x6ED9EBA1, 9)
            c = _step(work, lane, word + 4, c + (d ^ a ^ b) + 0x6ED9EBA1, 11)
            b = _step(work, lane, word + 12, b + (c ^ d ^ a) + 0x6ED9EBA1, 15)
        work[lane] += a
        work[LANES + lane] += b
        work[2 * LANES + lane] += c
        work[3 * LANES + lane] += d


@routine
def _step(work: I32, lane: int, word: int, total: int, places: int) -> int:
    value: int = (total + work[(MESSAGE + word) * LANES + lane]) & LOW
    return (value << places | value >> 32 - places) & LOW
