"""Probes: short samples that tell how dense the edits are, even where no whole block survives.

Each is a few raw bytes of the old file, and short fingerprints of ever longer runs that hold them.
"""

from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from dsync.base.arrays import I64, I64_2D, U8, Ranges, rows
from dsync.codes import bits
from dsync.codes.fingerprint import field, fingerprints
from dsync.wire.layout import PROBE_BYTES, Exchange

RAW_BYTES = 7
RAW_BITS = 8 * RAW_BYTES
NARROW, WIDE = 8, 32
"""The widths of the runs' fingerprints. A wide one can show that its run has a single edit."""

_FIRST_RUN_BYTES = np.array([16, 48, 144, 432, 1296])
_NESTED_RUN_BYTES = 16 << 2 * np.arange(6)
_WIDE_RUNS = 5
LONGEST_BYTES = 2 * int(_NESTED_RUN_BYTES[-1])


class Probes(NamedTuple):
    """Where the probes lie in the old file, in bits. Each has a row, and each run a column."""

    starts: I64
    """Of the raw bytes."""
    leads: I64_2D
    """How far each run starts before them."""
    sizes: I64_2D
    widths: I64_2D

    @property
    def ranges(self) -> Ranges:
        """Of each probe's longest run, which holds the others."""
        first = self.starts - self.leads[:, -1]
        return rows(first, first + self.sizes[:, -1])

    def only(self, chosen: I64) -> "Probes":
        return Probes(*(column[chosen] for column in self))


def placed(head: Exchange, encoded_bytes: int, seed: int) -> Probes:
    old_size, count = head.old_size, encoded_bytes // PROBE_BYTES[head.version]
    if head.version == 1:
        room = max(old_size - int(_FIRST_RUN_BYTES[-1]), 0)
        starts = (2 * np.arange(count) + 1) * room // max(2 * count, 1)
        sizes = np.tile(_FIRST_RUN_BYTES, (count, 1))
        return Probes(8 * starts, 0 * sizes, 8 * sizes, np.full_like(sizes, NARROW))
    # Runs on the grid of their own size show it where whole pages have moved.
    # The places are drawn, since even steps could meet the same field of every page.
    drawn = (xxh3_64_intdigest(index.to_bytes(8, "little"), seed) for index in range(count))
    places = [
        (index * old_size + word % max(old_size, 1)) // count for index, word in enumerate(drawn)
    ]
    starts, index = np.array(places, np.int64) & -8, np.arange(count)[:, None]
    sizes = _NESTED_RUN_BYTES << index % 2
    wide = index // 2 % _WIDE_RUNS == np.arange(len(_NESTED_RUN_BYTES))
    return Probes(
        8 * starts, 8 * (starts[:, None] % sizes), 8 * sizes, np.where(wide, WIDE, NARROW)
    )


def encode(probes: Probes, samples: U8, seed: int) -> bytes:
    """`samples` has the bits of the probes' ranges, end to end."""
    longest = probes.sizes[:, -1]
    raw = np.cumsum(longest) - longest + probes.leads[:, -1]
    values = np.zeros_like(probes.sizes)
    for width in (NARROW, WIDE):
        chosen = probes.widths == width
        starts = (raw[:, None] - probes.leads)[chosen]
        values[chosen] = fingerprints(field(width, seed), samples, starts, probes.sizes[chosen])
    table = np.c_[bits.read_fields(samples, rows(raw, raw + RAW_BITS)), values]
    return bits.pack(table.ravel(), _all_widths(probes))


def decode(probes: Probes, encoded: bytes) -> I64:
    """A row for each probe: its raw bytes as a number, and then its fingerprints."""
    return bits.unpack(encoded, _all_widths(probes)).reshape(len(probes.starts), -1)


def _all_widths(probes: Probes) -> I64:
    widths: I64 = np.c_[np.full(len(probes.starts), RAW_BITS), probes.widths]
    return widths.ravel()
