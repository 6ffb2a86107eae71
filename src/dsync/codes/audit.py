"""Parities of scattered bits, from which a receiver bounds how many of its own bits are wrong.

A parity of t bits drawn at random differs with probability (1 - (1 - 2e)^t) / 2, where e is the
share of wrong bits, however those are bunched. Parities of several widths serve a wide range of e.
"""

import numpy as np

from dsync.base.arrays import I64, U8, Ranges, padded
from dsync.base.spans import total
from dsync.codes.bits import clear, mix, read_bits
from dsync.codes.sparse import draw
from dsync.kernels.jit import kernel
from dsync.kernels.primitives import shift_right

# Half of the parities have the full width, a quarter a 4th of it, and a quarter a 32nd.
_NARROWING = np.array([0, 2, 0, 5])
# A rate is ruled out if its likelihood is this far below the best, in nats: 3.3 standard errors.
_RULED_OUT = 5.5


def parities(window: U8, size_bits: int, size_bytes: int, width: int, seed: int) -> bytes:
    return np.packbits(_ones(window, size_bits, size_bytes, width, seed) & 1).tobytes()


def most_wrong(
    window: U8, size_bits: int, unknown: Ranges, audit: bytes, width: int, seed: int
) -> float:
    """An upper bound on the wrong bits outside `unknown`, from the other side's `parities`."""
    own = _ones(window, size_bits, len(audit), width, seed) & 1
    differs = own != np.unpackbits(np.frombuffer(audit, np.uint8))
    known = ~padded((size_bits + 7) // 8)
    clear(known, unknown)
    usable = _ones(~known, size_bits, len(audit), width, seed) == 0
    rates = np.geomspace(0.5 / size_bits, 0.499, 4000)
    likelihood = np.zeros_like(rates)
    for kind, own_width in enumerate(_widths(len(_NARROWING), width)):
        seen = differs[kind :: len(_NARROWING)][usable[kind :: len(_NARROWING)]]
        chance = (1 - (1 - 2 * rates) ** own_width) / 2
        likelihood += seen.sum() * np.log(chance) + (~seen).sum() * np.log1p(-chance)
    highest = rates[likelihood >= likelihood.max() - _RULED_OUT][-1]
    return float(highest) * (size_bits - total(unknown))


def _widths(count: int, width: int) -> I64:
    widths: I64 = np.maximum(width >> np.resize(_NARROWING, count), 1)
    return widths


def _ones(window: U8, size_bits: int, size_bytes: int, width: int, seed: int) -> I64:
    counts = _widths(8 * size_bytes, width)
    _count_ones(counts, window, size_bits, seed)
    return counts


@kernel
def _count_ones(counts: I64, window: U8, size_bits: int, seed: int) -> None:
    """Replace each width by the ones among so many drawn bits."""
    key, drawn = mix(seed), 0
    for index in range(len(counts)):
        ones = 0
        for _ in range(counts[index]):
            ones += read_bits(window, shift_right(draw(key, drawn), 32) * size_bits >> 32, 1)
            drawn += 1
        counts[index] = ones
