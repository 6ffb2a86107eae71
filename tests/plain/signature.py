"""Fingerprints, descriptions and signatures as docs/internals/format.md defines them."""

import itertools
from functools import cache
from types import SimpleNamespace

from plain.messages import records, step_seed, version_of, xxh3
from plain_codes import erasure_parity

PROBE_SPANS = (16, 48, 144, 432, 1296)


def remainder(polynomial: int, modulus: int) -> int:
    while (excess := polynomial.bit_length() - modulus.bit_length()) >= 0:
        polynomial ^= modulus << excess
    return polynomial


def is_irreducible(polynomial: int) -> bool:
    half_degree = (polynomial.bit_length() - 1) // 2
    return all(remainder(polynomial, divisor) for divisor in range(2, 2 << half_degree))


@cache
def modulus_for(width: int, seed: int) -> int:
    draws = (int.from_bytes(xxh3(i.to_bytes(8, "little"), seed), "big") for i in itertools.count())
    return next(filter(is_irreducible, (2**width + (draw % 2**width | 1) for draw in draws)))


def fingerprint(data: bytes, modulus: int) -> int:
    value = 0
    for byte in data:
        value = remainder(value << 8 | byte, modulus)
    return value


def packed(values: list[int], width: int) -> bytes:
    bits = "".join(f"{value:0{width}b}" for value in values)
    bits += "0" * (-len(bits) % 8)
    return bytes(int(bits[at : at + 8], 2) for at in range(0, len(bits), 8))


def check_description(description: SimpleNamespace, stream: bytes, seed: int) -> None:
    width, block_bytes = description.width, description.block_bytes
    modulus = modulus_for(width, seed)
    stream += bytes(-len(stream) % block_bytes)

    def level(number: int, step: int) -> list[int]:
        length, left_over = divmod(block_bytes, 2**number)
        assert length >= 4 and not left_over
        starts = range(0, len(stream), step * length)
        return [fingerprint(stream[start : start + length], modulus) for start in starts]

    assert description.pivots == packed(level(0, step=1), width)
    parity = []
    for number, cells in enumerate(description.cells, start=1):
        parity += erasure_parity(level(number, step=2), cells, (seed + number) % 2**63)
    assert description.parity == packed(parity, width)


def probes_of_version_1(old: bytes, count: int, seed: int) -> bytes:
    modulus, found = modulus_for(8, seed), b""
    for i in range(count):
        start = (2 * i + 1) * max(len(old) - 1296, 0) // (2 * count)
        there = old[start : start + 1296].ljust(1296, b"\0")
        found += there[:7] + bytes(fingerprint(there[:span], modulus) for span in PROBE_SPANS)
    return found


def probes_of_version_2(old: bytes, count: int, seed: int) -> bytes:
    def there(start: int, size: int) -> bytes:
        return old[start : start + size].ljust(size, b"\0")

    found = b""
    for i in range(count):
        drawn = int.from_bytes(xxh3(i.to_bytes(8, "little"), seed), "big")
        place = (i * len(old) + drawn % max(len(old), 1)) // count // 8 * 8
        found += there(place, 7)
        for run in range(6):
            size, width = 16 * 4**run * 2 ** (i % 2), 32 if run == i // 2 % 5 else 8
            value = fingerprint(there(place // size * size, size), modulus_for(width, seed))
            found += value.to_bytes(width // 8, "big")
    return found


def check_signature(signature: bytes, old: bytes) -> None:
    """Assert that every byte of the signature is what its parameters and the old file make it."""
    exchange, *groups, tail = records(signature, "S")
    assert (exchange.pass_number, exchange.old_size, tail.old_check) == (1, len(old), xxh3(old))
    seed, start = step_seed(1, exchange.seed), 0
    for group in groups:
        assert (group.width, group.block_bytes) == (groups[0].width, groups[0].block_bytes)
        assert start % group.block_bytes == 0
        check_description(group, old[start : start + group.size_bits // 8], seed)
        start += group.size_bits // 8
    assert start == len(old)
    probes, size = {1: (probes_of_version_1, 12), 2: (probes_of_version_2, 16)}[
        version_of(signature)
    ]
    assert tail.probes == probes(old, len(tail.probes) // size, seed)
