"""Seeded contents, and seeded ways to change them. The tests use these too."""

from typing import TypeAlias

import numpy as np

Pair: TypeAlias = tuple[bytes, bytes]
"""Old and new."""

MIB = 1 << 20


def noise(size: int, seed: int) -> bytes:
    return np.random.default_rng([seed, 0]).bytes(size)


def genome(size: int, seed: int) -> bytes:
    bases = np.frombuffer(b"ACGT", np.uint8)
    return np.random.default_rng([seed, 0]).choice(bases, size).tobytes()


def text(size: int, seed: int) -> bytes:
    """Lines of made-up words, a few of them common and most of them rare."""
    rng = np.random.default_rng([seed, 0])
    letters = np.frombuffer(b"eeettaaooiinnsshrdlcumwfgypb", np.uint8)
    words = [rng.choice(letters, length).tobytes() + b" " for length in rng.integers(2, 10, 1000)]
    words[2] = b"\n"
    chosen = (len(words) ** rng.random(size // 2 + 1)).astype(int)
    return (b"".join(words[index] for index in chosen.tolist()) + bytes(size))[:size]


def periodic(size: int, period: int, seed: int) -> bytes:
    return (noise(period, seed) * (size // period + 1))[:size]


def few_blocks(size: int, block_bytes: int, distinct: int, seed: int) -> bytes:
    """Copies of a few blocks, in random order."""
    blocks = np.frombuffer(noise(distinct * block_bytes, seed), np.uint8).reshape(distinct, -1)
    order = np.random.default_rng([seed, 1]).integers(distinct, size=size // block_bytes + 1)
    return blocks[order].tobytes()[:size]


def padded_records(size: int, record_bytes: int, seed: int) -> bytes:
    """Records that are each filled part of the way and then zero, as in tar files and images."""
    count = size // record_bytes + 1
    records = np.frombuffer(noise(count * record_bytes, seed), np.uint8).reshape(count, -1)
    filled = np.random.default_rng([seed, 1]).integers(-record_bytes, record_bytes, (count, 1))
    return (records * (np.arange(record_bytes) < filled)).tobytes()[:size]


def edited(old: bytes, edits: int, longest: int, seed: int, alphabet: bytes = b"") -> Pair:
    """Deletions, insertions and replacements, a third each, of 1 to `longest` bytes."""
    rng = np.random.default_rng(seed)
    symbols = np.frombuffer(alphabet or bytes(range(256)), np.uint8)
    parts, kept_from = [], 0
    for place in np.sort(rng.choice(len(old), min(edits, len(old)), replace=False)).tolist():
        if place < kept_from:
            continue
        kind = ("delete", "insert", "replace")[rng.integers(3)]
        size = int(rng.integers(1, longest + 1))
        parts.append(old[kept_from:place])
        if kind != "delete":
            parts.append(rng.choice(symbols, size).tobytes())
        kept_from = place if kind == "insert" else place + size
    return old, b"".join([*parts, old[kept_from:]])


def shuffled(old: bytes, pieces: int, seed: int) -> Pair:
    rng = np.random.default_rng(seed)
    parts = _cut(old, pieces, rng)
    return old, b"".join(parts[index] for index in rng.permutation(len(parts)))


def repeated(old: bytes, pieces: int, seed: int) -> Pair:
    """Pieces drawn with replacement: some come several times, and some not at all."""
    rng = np.random.default_rng(seed)
    parts = _cut(old, pieces, rng)
    return old, b"".join(parts[index] for index in rng.integers(len(parts), size=len(parts)))


def weights(count: int, share: float, seed: int) -> Pair:
    """Simulated bfloat16 weights, of which a training step moves a share by one unit."""
    rng = np.random.default_rng(seed)
    old = (rng.normal(0, 0.02, count).astype("<f4").view("<u4") >> 16).astype("<u2")
    new, moved = old.copy(), rng.random(count) < share
    new[moved] += rng.choice([1, 0xFFFF], moved.sum()).astype("<u2")
    return old.tobytes(), new.tobytes()


def bit_deletions(bits: int, rate: float, seed: int) -> Pair:
    """The deletion channel: old is new with each bit dropped at `rate`, padded with zeros."""
    rng = np.random.default_rng(seed)
    new = rng.integers(0, 2, bits, dtype=np.uint8)
    return _packed(new[rng.random(bits) >= rate], new)


def bit_slips(bits: int, rate: float, seed: int) -> Pair:
    """Each bit of new is dropped, or followed by a random bit, at `rate` together."""
    rng = np.random.default_rng(seed)
    new = rng.integers(0, 2, bits, dtype=np.uint8)
    copies = rng.choice(3, bits, p=[rate / 2, 1 - rate, rate / 2])
    old = np.repeat(new, copies)
    extra = np.cumsum(copies)[copies == 2] - 1
    old[extra] = rng.integers(0, 2, extra.size, dtype=np.uint8)
    return _packed(old, new)


def bit_flips(bits: int, rate: float, seed: int) -> Pair:
    rng = np.random.default_rng(seed)
    new = rng.integers(0, 2, bits, dtype=np.uint8)
    return _packed(new ^ (rng.random(bits) < rate), new)


def bit_edited(old: bytes, edits: int, seed: int) -> Pair:
    """Single bits of any content deleted, inserted and flipped, about a third each."""
    rng = np.random.default_rng(seed)
    bits = np.unpackbits(np.frombuffer(old, np.uint8))
    places = rng.choice(len(bits), min(edits, len(bits)), replace=False)
    copies = np.ones(len(bits), np.uint8)
    copies[places] = rng.integers(3, size=len(places))
    bits[places[copies[places] == 1]] ^= 1
    return old, np.packbits(np.repeat(bits, copies)).tobytes()


def _cut(data: bytes, pieces: int, rng: np.random.Generator) -> list[bytes]:
    inner = np.sort(rng.choice(len(data), min(pieces - 1, len(data)), replace=False)).tolist()
    return [data[start:end] for start, end in zip([0, *inner], [*inner, len(data)], strict=True)]


def _packed(old_bits: np.ndarray, new_bits: np.ndarray) -> Pair:
    return np.packbits(old_bits).tobytes(), np.packbits(new_bits).tobytes()
