import random

import pytest
from rdiff_support import delta, edited_pair, every_kind, patch, sign

from dsync.base.job import Memory
from dsync.rdiff import sender, windows
from dsync.rdiff.commands import read_commands
from dsync.rdiff.formats import HEADER, summarize


@pytest.fixture
def small_windows(monkeypatch):
    monkeypatch.setattr(windows, "WINDOW_BYTES", 1000)


def literal_bytes(commands: bytes) -> int:
    return summarize(Memory(commands)).changed_bytes


@every_kind
def test_random_edits_round_trip_across_window_seams(small_windows, kind):
    for seed in range(20):
        rng = random.Random(seed)
        old, new = edited_pair(rng.randrange(8000), rng.randrange(8), seed)
        if seed % 2:
            old, new = (bytes(byte > 250 for byte in data) for data in (old, new))
        signature = sign(old, block_size=rng.choice([1, 3, 64, 333, 1000, 1500]), **kind)
        commands = delta(signature, new)
        assert patch(old, commands) == new
        assert commands == delta(signature, new, threads=1)


@every_kind
@pytest.mark.parametrize("size", [1, 99, 100, 101, 999, 1000, 1001, 5050])
@pytest.mark.parametrize("make", [bytes, random.Random(0).randbytes], ids=["zeros", "noise"])
def test_an_unchanged_file_is_one_copy(small_windows, kind, size, make):
    old = make(size)
    commands = delta(sign(old, block_size=100, **kind), old)
    assert list(read_commands(Memory(commands))) == [(True, 0, size)]


@every_kind
@pytest.mark.parametrize("inserted", [1, 70, 960, 999])
def test_seams_and_the_short_last_block_cost_no_literals(small_windows, kind, inserted):
    old = random.Random(2).randbytes(5050)
    commands = delta(sign(old, block_size=100, **kind), bytes(inserted) + old)
    assert literal_bytes(commands) == inserted


def test_a_long_signature_is_indexed_in_parts_that_follow_the_drift(small_windows, monkeypatch):
    monkeypatch.setattr(sender, "MOST_INDEXED_BLOCKS", 200)
    old = random.Random(3).randbytes(100_000)
    new = b"".join(old[at : at + 4500] for at in range(0, len(old), 5000))
    commands = delta(sign(old, block_size=50), new)
    assert patch(old, commands) == new
    assert literal_bytes(commands) == 0


def test_a_million_equal_blocks():
    old = bytes(4_000_000)
    commands = delta(sign(old, block_size=4, hash="md4"), b"x" + old)
    assert len(commands) < 200
    assert patch(old, commands) == b"x" + old


@every_kind
def test_a_weak_sum_that_collides_at_every_offset(kind):
    """Hashing a block at each offset would take 2**38 bytes of hashing here."""
    block = random.Random(4).randbytes(1 << 16)
    old = bytes(len(block)) + block * 3
    signature = bytearray(sign(old, block_size=len(block), **kind))
    signature[HEADER.size + 4] ^= 1
    new = bytes(1 << 22) + block * 3
    commands = delta(bytes(signature), new)
    assert patch(old, commands) == new
    assert literal_bytes(commands) <= len(new) - 2 * len(block)


def test_many_blocks_with_one_weak_sum():
    rng, block = random.Random(5), b"sixteen bytes..."
    signature = sign(block, block_size=len(block), sum_size=8)
    header, entry = signature[: HEADER.size], signature[HEADER.size :]
    decoys = b"".join(entry[:4] + rng.randbytes(8) for _ in range(300_000))
    commands = delta(header + decoys + entry, block * 1000)
    assert list(read_commands(Memory(commands))) == [(True, 300_000 * 16, 16)] * 1000
