"""The tables by which the system's loader finds a symbol."""

import struct
from collections.abc import Iterable, Sequence


def string_table(names: Iterable[str]) -> tuple[bytes, dict[str, int]]:
    """And where each name starts in it."""
    table, starts = bytearray(1), {}
    for name in names:
        starts[name] = len(table)
        table += name.encode() + b"\0"
    return bytes(table), starts


def hash_table(names: Sequence[str]) -> bytes:
    """System V's, which every loader reads. The symbols are numbered from 1."""
    buckets, chains = [0] * (len(names) | 1), [0]
    for number, name in enumerate(names, 1):
        bucket = _hash(name) % len(buckets)
        chains.append(buckets[bucket])
        buckets[bucket] = number
    words = len(buckets), len(chains), *buckets, *chains
    return struct.pack(f"<{len(words)}I", *words)


def _hash(name: str) -> int:
    value = 0
    for byte in name.encode():
        value = (value << 4) + byte
        value = (value ^ value >> 24 & 0xF0) & 0x0FFF_FFFF
    return value
