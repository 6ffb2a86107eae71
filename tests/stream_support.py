"""Shared by the tests of the streams."""

from collections.abc import Callable, Iterator

import numpy as np
from plain.basics import Refused

from dsync.base.errors import Malformed


def damaged(data: bytes, count: int, seed: int) -> Iterator[bytes]:
    """Copies with a flipped bit, a new header byte, a cut, a tail, or noise after the header."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        at, copy = int(rng.integers(len(data))), bytearray(data)
        match index % 5:
            case 0:
                copy[at] ^= 1 << int(rng.integers(8))
            case 1:
                copy[at % 4] = int(rng.integers(256))
            case 2:
                del copy[at:]
            case 3:
                copy += rng.bytes(at % 9 + 1)
            case _:
                copy[at % 6 :] = rng.bytes(at) if at % 3 else b"\xff" * at
        yield bytes(copy)


def outcome(read: Callable[..., object], *arguments: object) -> object:
    """What either reader makes of a stream, as plain lists, or None if it refuses."""
    try:
        return np.array(read(*arguments)).tolist()
    except (Malformed, Refused):
        return None


def random_ranges(size_bits: int, count: int, unit_bits: int, seed: int) -> np.ndarray:
    cuts = np.random.default_rng(seed).choice(size_bits // unit_bits + 1, 2 * count, replace=False)
    return unit_bits * np.sort(cuts).reshape(-1, 2)
