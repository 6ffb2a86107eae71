import hashlib
import random

import pytest
from rdiff_support import sign

from dsync.rdiff.formats import HEADER


def entries(data: bytes, **options) -> list[tuple[int, bytes]]:
    signature = sign(data, **options)
    step = 4 + HEADER.unpack_from(signature)[2]
    return [
        (int.from_bytes(signature[at : at + 4]), signature[at + 4 : at + step])
        for at in range(HEADER.size, len(signature), step)
    ]


def plain_rabinkarp(block: bytes) -> int:
    weak = 1
    for byte in block:
        weak = (weak * 0x08104225 + byte) % 2**32
    return weak


def plain_rollsum(block: bytes) -> int:
    plain = weighted = 0
    for byte in block:
        plain += byte + 31
        weighted += plain
    return weighted % 2**16 << 16 | plain % 2**16


@pytest.mark.parametrize("block_size", [1, 127, 128, 129, 255, 256, 257, 1000])
@pytest.mark.parametrize("plain", [plain_rabinkarp, plain_rollsum])
def test_sums_equal_their_plain_twins_in_every_lane(block_size, plain):
    data = random.Random(block_size).randbytes(37 * block_size + block_size // 2)
    blocks = [data[at : at + block_size] for at in range(0, len(data), block_size)]
    expected = [(plain(b), hashlib.blake2b(b, digest_size=32).digest()) for b in blocks]
    rollsum = plain.__name__.removeprefix("plain_")
    assert entries(data, block_size=block_size, rollsum=rollsum) == expected


@pytest.mark.parametrize(
    ("message", "digest"),
    [
        (b"a", "bde52cb31de33e46245e05fbdbd6fb24"),
        (b"abc", "a448017aaf21d8525fc10ae87aa6729d"),
        (b"1234567890" * 8, "e33b4ddc9c38f2199c3e7b164fcc0536"),
    ],
)
def test_md4_gives_the_known_digests(message, digest):
    found = entries(message * 21, block_size=len(message), hash="md4")
    assert [strong.hex() for _, strong in found] == [digest] * 21
