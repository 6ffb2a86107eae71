"""Whether a window goes by the paper's protocol. Few files do, so this is imported late."""

from math import inf
from typing import NamedTuple

from dsync.dense import costs
from dsync.dense.costs import EditProfile
from dsync.protocol.planning.reading import Reading
from dsync.wire.layout import Exchange

# The paper's own protocol takes some five times as long, up to 3 s a MiB. With slips, in two passes
# it must save this share of the cost, or else this share of the window. Who allows more is short of
# bytes.
_DENSE_GAIN = 0.25
_DENSE_GAIN_A_BYTE = 1 / 80
# With flips its estimate is close, and that of blocks hopeful.
_FLIPS_GAIN = 0.05
_MOST_DRIFT_A_SLIP = 1.5
# Among flips, the parity may prove too little beside a longer stretch that came or went.
_MOST_SHIFT_BYTES = 1024
# Literals off the byte grid do not compress, and the cells around them are lost too.
_BYTES_AN_INSERTED_BYTE = 1.5

# For each byte, at both ends together. Flips are decoded by belief propagation, and so are the
# slips that many passes leave to the parity.
_SLIPS_SECONDS = 0.5e-6
_BELIEF_SECONDS = 2.5e-6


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
    """Probes sample only the old file, so inserted data shows only in the lengths."""
    profile = profile_of(reading, part)
    surplus_bytes = (
        abs(profile.drift_rate) - _MOST_DRIFT_A_SLIP * profile.slip_rate
    ) * part.size_bytes
    if reading.flips and surplus_bytes > _MOST_SHIFT_BYTES:
        return inf
    edits_bytes = costs.cost_bits(profile, 8 * part.size_bytes, head.passes_left) / 8
    return edits_bytes + _BYTES_AN_INSERTED_BYTE * max(surplus_bytes, 0) * (profile.drift_rate > 0)


def seconds(reading: Reading, size_bytes: int, head: Exchange) -> float:
    is_quick = not reading.flips and head.passes_left == 1
    return size_bytes * (_SLIPS_SECONDS if is_quick else _BELIEF_SECONDS)


def pays(
    reading: Reading, parts: list[DensePart], blocks_bytes: float, pieces_bytes: int, head: Exchange
) -> bool:
    """Whether it beats the blocks, which cost `pieces_bytes` now and `blocks_bytes` after that."""
    size_bytes = sum(part.size_bytes for part in parts)
    least_gain = min(_DENSE_GAIN * blocks_bytes, _DENSE_GAIN_A_BYTE * size_bytes)
    gain = blocks_bytes + pieces_bytes - sum(cost_bytes(reading, part, head) for part in parts)
    if reading.flips:
        return gain > _FLIPS_GAIN * blocks_bytes
    return gain > (least_gain if head.passes_left == 1 else 0)
