"""The sender against a plain reading of docs/internals/format-dense.md."""

import numpy as np
import pytest
from xxhash import xxh3_64_digest

from benchmarks.paper_channel import noise, packed
from dsync.codes import belief
from dsync.dense import sender
from dsync.dense.costs import EditProfile
from dsync.wire import dense as wire
from dsync.wire.layout import Exchange
from dsync.wire.records import unpack, varint
from dsync.wire.tables import encode_table

WORD, GOLDEN = (1 << 64) - 1, 0x9E3779B97F4A7C15
SIZE_BITS, SEED = 5003, (1 << 63) - 1
NEW = noise(SIZE_BITS, np.random.default_rng(1))
TEXT = "".join(map(str, NEW))


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB & WORD
    return word ^ word >> 31


def draw(seed, index):
    return mix(mix(seed) + (index + 1) * GOLDEN & WORD)


def as_bytes(text):
    return bytes(int(text[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(text), 8))


def low_bits(value, count):
    return f"{value:064b}"[64 - count :]


def hash_of(start, end):
    value = 0
    for at in range(start, end):
        value ^= draw(SEED, at) * int(TEXT[at])
    return value


def syndrome(size_bytes, version=1):
    parts = next(1 << power for power in range(9) if 8 * size_bytes <= 1 << 16 + power)
    count, checks = 8 * size_bytes // parts, [0] * 8 * size_bytes
    twins = 8192 * count * (SIZE_BITS // parts)
    light = next((w for w in range(4, 9) if (count // w) ** w >= twins), 8)
    for at in np.flatnonzero(NEW).tolist():
        group = at // parts
        heavy = 0 if version == 1 else (group // 8 * GOLDEN & WORD) >> 61
        word, weight = draw(SEED + 2, group), 16 if group % 8 == heavy else light
        part, band = (at - word) % parts, count // weight
        for edge in range(weight):
            checks[part * count + edge * band + ((word >> 32) * band >> 32)] ^= 1
            word = word * GOLDEN & WORD
    return as_bytes("".join(map(str, checks)))


def open_with(channel):
    answer = sender.opening(packed(NEW), SIZE_BITS, channel, 3, SEED)
    return unpack(answer.pivots, wire.Opening), answer.hints


def test_the_opening():
    head, hints = open_with(EditProfile(0.01, 0, 0.01))
    cells, width = head.terms.spacing.cells, head.terms.spacing.pivot_bits
    starts = [cell * (SIZE_BITS - width) // cells for cell in range(cells + 1)]
    assert head.pivots == as_bytes("".join(TEXT[at : at + width] for at in starts))
    anchored = [TEXT[at : at + 56] for at in starts[:: head.anchor_period] if at + 56 <= SIZE_BITS]
    assert head.anchors == b"".join((int(a, 2) * GOLDEN & WORD).to_bytes(8)[:4] for a in anchored)
    assert head.terms.check == xxh3_64_digest(as_bytes(TEXT), SEED)[:4]
    hashes = (hash_of(starts[cell] + width, starts[cell + 1]) for cell in range(cells))
    assert hints == as_bytes("".join(low_bits(value, head.terms.check_bits) for value in hashes))


def test_the_audit_of_scattered_bits():
    head, hints = open_with(EditProfile(0, 0.005, 0))
    drawn, parities = 0, ""
    for index in range(8 * len(hints)):
        count = max(head.terms.audit_width >> (0, 2, 0, 5)[index % 4], 1)
        places = [(draw(SEED + 1, drawn + at) >> 32) * SIZE_BITS >> 32 for at in range(count)]
        drawn, parities = drawn + count, parities + str(NEW[places].sum() % 2)
    assert hints and hints == as_bytes(parities)


@pytest.mark.parametrize("version", [1, 2])
def test_a_request_and_its_answer(version):
    def start(level, point):
        return point * (SIZE_BITS - 9) // (10 << level)

    kinds = encode_table(np.array([[0, 1, 3, 5, 3], [0, 2, 1, 1, 0], [1, 1, 2, 20, 0]]))
    gaps = encode_table(np.array([[0, 2], [1, 1], [2, 1]]))
    request = bytes([3, 10, 9, 1, 40]) + varint(len(kinds)) + kinds + varint(len(gaps)) + gaps
    staggered = Exchange(version=version).staggers_parity
    answer = sender.answer(request, packed(NEW), SIZE_BITS, 0, SEED, staggered=staggered)

    pivots = as_bytes("".join(TEXT[start(1, point) :][:9] for point in (9, 10, 11)))
    assert answer.pivots == bytes([2, 0, len(pivots)]) + pivots
    coded = NEW[start(0, 2) + 9 : start(0, 3)]
    checksum = int((np.flatnonzero(coded) + 1).sum()) % (len(coded) + 1)
    assert answer.hints == as_bytes(
        low_bits(checksum, len(coded).bit_length())
        + low_bits(hash_of(start(1, 1) + 9, start(1, 2)), 20)
        + low_bits(hash_of(start(0, 2) + 9, start(0, 3)) >> 3, 5)
    )
    assert answer.parity == syndrome(40, version) and answer.closed


@pytest.mark.parametrize("size_bytes", [16, 700, 9001, 20_000])
@pytest.mark.parametrize("version", [1, 2])
def test_the_ldpc_syndrome(size_bytes, version):
    ours = belief.encode(packed(NEW), SIZE_BITS, size_bytes, SEED + 2, staggered=version == 2)
    assert ours == syndrome(size_bytes, version)
