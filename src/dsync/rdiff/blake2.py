"""BLAKE2b with a 32-byte digest (RFC 7693), of several equal blocks at once."""

import numpy as np

from dsync.base.arrays import I64, U8
from dsync.kernels.jit import routine
from dsync.kernels.primitives import shift_right, store_word
from dsync.rdiff.lanes import DIGEST_BYTES, LANES, word_before

CHUNK_BYTES = 128
# The work array has rows of LANES words: 16 of state, 16 of the message, 8 of the chain value.
MESSAGE, CHAIN = 16, 32
WORK_WORDS = (CHAIN + 8) * LANES

# The digest's length, no key, and a fan-out and depth of 1.
PARAMETERS = 0x01010000 | DIGEST_BYTES
INITIAL = np.array(
    [
        0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1,
        0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179,
    ],
    np.uint64,
).view(np.int64)  # fmt: skip
# The order of the message's words in each round, a hexadecimal digit a word.
ORDERS = np.array(
    [
        0x0123456789ABCDEF, 0xEA489FD61C02B753, 0xB8C052FDAE367194, 0x7931DCBE265A40F8,
        0x905724AFE1BC683D, 0x2C6A0B834D75FE19, 0xC51FED4A0763928B, 0xDB7EC13950F4862A,
        0x6FE9B308C2D714A5, 0xA2847615FB9E3CD0, 0x0123456789ABCDEF, 0xEA489FD61C02B753,
    ],
    np.uint64,
).view(np.int64)  # fmt: skip


@routine
def blake2(buffer: U8, at: int, length: int, lanes: int, work: I64, digests: U8) -> None:
    """Hash `lanes` blocks of `length` bytes, at least one, that lie end to end from `at`."""
    for word in range(8):
        for lane in range(LANES):
            work[(CHAIN + word) * LANES + lane] = INITIAL[word] ^ PARAMETERS * (word == 0)
    for done in range(0, length, CHUNK_BYTES):
        for lane in range(lanes):
            _load(buffer, at + lane * length + done, length - done, work, lane)
        _compress(work, lanes, min(done + CHUNK_BYTES, length), done + CHUNK_BYTES >= length)
    for lane in range(lanes):
        for word in range(DIGEST_BYTES // 8):
            store_word(digests, lane * DIGEST_BYTES + 8 * word, work[(CHAIN + word) * LANES + lane])


@routine
def _load(buffer: U8, at: int, left_bytes: int, work: I64, lane: int) -> None:
    for word in range(16):
        value = word_before(buffer, at + 8 * word, left_bytes - 8 * word)
        work[(MESSAGE + word) * LANES + lane] = value


@routine
def _compress(work: I64, lanes: int, counter: int, is_last: bool) -> None:
    for word in range(8):
        tweak = counter * (word == 4) - (is_last and word == 6)
        for lane in range(LANES):
            work[word * LANES + lane] = work[(CHAIN + word) * LANES + lane]
            work[(8 + word) * LANES + lane] = INITIAL[word] ^ tweak
    for order in ORDERS:
        _round(work, lanes, order)
    for place in range(8 * LANES):
        work[CHAIN * LANES + place] ^= work[place] ^ work[8 * LANES + place]


@routine
def _round(work: I64, lanes: int, order: int) -> None:
    for lane in range(min(lanes, LANES)):
        _mix(work, lane, 0, 4, 8, 12, order >> 56)
        _mix(work, lane, 1, 5, 9, 13, order >> 48)
        _mix(work, lane, 2, 6, 10, 14, order >> 40)
        _mix(work, lane, 3, 7, 11, 15, order >> 32)
        _mix(work, lane, 0, 5, 10, 15, order >> 24)
        _mix(work, lane, 1, 6, 11, 12, order >> 16)
        _mix(work, lane, 2, 7, 8, 13, order >> 8)
        _mix(work, lane, 3, 4, 9, 14, order)


@routine
def _mix(work: I64, lane: int, i: int, j: int, k: int, m: int, digits: int) -> None:
    """The function G on four rows of the state. Two digits name its words of the message."""
    a, b = work[i * LANES + lane], work[j * LANES + lane]
    c, d = work[k * LANES + lane], work[m * LANES + lane]
    a += b + work[(MESSAGE + (digits >> 4 & 15)) * LANES + lane]
    d = _rotate(d ^ a, 32)
    c += d
    b = _rotate(b ^ c, 24)
    a += b + work[(MESSAGE + (digits & 15)) * LANES + lane]
    d = _rotate(d ^ a, 16)
    c += d
    work[i * LANES + lane], work[j * LANES + lane] = a, _rotate(b ^ c, 63)
    work[k * LANES + lane], work[m * LANES + lane] = c, d


@routine
def _rotate(word: int, places: int) -> int:
    return shift_right(word, places) | word << 64 - places
