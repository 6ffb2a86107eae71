"""Whether a window goes by the paper's protocol. Few files do, so this is imported late."""

from typing import NamedTuple

from dsync.dense import costs
from dsync.dense.costs import EditProfile
from dsync.protocol.planning.reading import Reading
from dsync.wire.layout import Exchange

# The paper's own protocol takes some five times as long, up to 3 s a MiB. It must save this share
# of the cost, or else this share of the window. With slips and passes to spare any gain will do:
# that estimate is sure, and who allows so many is short of bytes.
_DENSE_GAIN = 0.25
_DENSE_GAIN_A_BYTE = 1 / 80


class DensePart(NamedTuple):
    """A part of a window that is small enough to be a dense one."""

    start_bytes: int
    size_bytes: int
    guide: tuple[int, ...]


def profile_of(reading: Reading, part: DensePart) -> EditProfile:
    drift = 1 - (part.guide[1] - part.guide[0]) / (8 * part.size_bytes)
    flip_rate = reading.rate * reading.flips * max(reading.flipped_bits, 1)
    return EditProfile(reading.rate * reading.slips, flip_rate, drift)


def cost_bytes(reading: Reading, part: DensePart, head: Exchange) -> float:
    return costs.cost_bits(profile_of(reading, part), 8 * part.size_bytes, head.passes_left) / 8


def pays(
    reading: Reading, parts: list[DensePart], blocks_bytes: float, pieces_bytes: int, head: Exchange
) -> bool:
    """Whether it beats the blocks, which cost `pieces_bytes` now and `blocks_bytes` after that."""
    size_bytes = sum(part.size_bytes for part in parts)
    least_gain = min(
        _DENSE_GAIN * blocks_bytes,
        _DENSE_GAIN_A_BYTE * size_bytes,
    )
    gain = blocks_bytes + pieces_bytes - sum(cost_bytes(reading, part, head) for part in parts)
    return gain > (least_gain if head.passes_left == 1 or reading.flips else 0)
