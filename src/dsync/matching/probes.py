"""Probes: short samples that tell how dense the edits are, even where no whole block survives.

Each is a few raw bytes of the old file, and short fingerprints of ever longer runs from there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, U8, Ranges, no_rows, rows
from dsync.codes.bits import read_bits
from dsync.codes.fingerprint import Field, field, fingerprint, fingerprints
from dsync.kernels.jit import kernel
from dsync.wire.layout import PROBE_BYTES

RAW_BYTES = 7
RUN_BITS = 8 * np.array([RAW_BYTES, 16, 48, 144, 432, 1296])
LONGEST_BITS = int(RUN_BITS[-1])
_WIDTH = 8
_RAW_BITS = 8 * RAW_BYTES
_BUDGET_BITS = 1 << 23
"""Fingerprinting that one probe may cause, which bounds the time on repetitive data."""
_RATES = np.geomspace(1e-6, 0.1, 121)
_RELATED_SHARES = np.array([1, 0.8, 0.6, 0.4, 0.2, 0.1])
_FEWEST_WITNESSES = 3


class Site(NamedTuple):
    """The part of the new file where one probe is looked for."""

    probe: bytes
    old_bit: int
    stream: U8
    start_bit: int
    size_bits: int


@dataclass(frozen=True)
class Reading:
    tried: int
    found: int
    ties: I64
    """Rows of (old, new, 0), for the probes that held for a long way."""
    rate: float = 0.0
    """Edits a bit, where the files are related."""
    slips: bool = False
    flips: bool = False


NO_READING = Reading(0, 0, no_rows(3))


def places(old_size: int, count: int) -> Ranges:
    """Evenly spread, and past the end only of a file that is shorter than one probe."""
    room = max(old_size - LONGEST_BITS // 8, 0)
    starts = 8 * ((2 * np.arange(count) + 1) * room // max(2 * count, 1))
    return rows(starts, starts + LONGEST_BITS)


def encode(samples: U8, count: int, seed: int) -> bytes:
    """From the bits of their places, end to end."""
    starts = np.arange(count) * LONGEST_BITS
    raw = samples[starts[:, None] // 8 + np.arange(RAW_BYTES)]
    runs = [fingerprints(field(_WIDTH, seed), samples, starts, size) for size in RUN_BITS[1:]]
    return np.column_stack([raw, *runs]).astype(np.uint8).tobytes()


def split(probes: bytes) -> list[bytes]:
    return [probes[at : at + PROBE_BYTES] for at in range(0, len(probes), PROBE_BYTES)]


def read(sites: list[Site], seed: int) -> Reading:
    """The streams must be followed by LONGEST_BITS of any data."""
    depths, found_at = _look(sites, seed, 8)
    # In text, the raw bytes alone turn up anywhere.
    if 2 * np.count_nonzero(depths >= 2) < len(sites):
        depths, found_at = _look(sites, seed, 1)
    pairs = rows(np.array([site.old_bit for site in sites]), found_at, np.zeros_like(depths))
    held = pairs[depths >= 2]
    slipped = int(np.count_nonzero(held[:, 1] % 8))
    slips = slipped >= min(_FEWEST_WITNESSES, len(held) // 2 + 1)
    flips = not slips and len(held) > 0 and _are_flips(sites, depths, held)
    return Reading(len(sites), int(np.count_nonzero(depths)), held, _rate(depths), slips, flips)


def _look(sites: list[Site], seed: int, step: int) -> tuple[I64, I64]:
    """How many runs of each probe hold at its best place, and that place."""
    best = np.zeros((len(sites), 2), np.int64)
    for site, result in zip(sites, best, strict=True):
        wanted = np.array([int.from_bytes(site.probe[:RAW_BYTES]), *site.probe[RAW_BYTES:]])
        _best_place(field(_WIDTH, seed), site.stream, site.size_bits, step, wanted, result)
        result[1] += site.start_bit
    return best[:, 0], best[:, 1]


@kernel
def _best_place(field: Field, stream: U8, end: int, step: int, wanted: I64, best: I64) -> None:
    budget = _BUDGET_BITS
    for at in range(0, end, step):
        if read_bits(stream, at, _RAW_BITS) == wanted[0]:
            depth = 1
            while depth < len(wanted):
                budget -= RUN_BITS[depth]
                if fingerprint(field, stream, at, RUN_BITS[depth]) != wanted[depth]:
                    break
                depth += 1
            if depth > best[0]:
                best[0], best[1] = depth, at
            if depth == len(wanted) or budget < 0:
                return


def _rate(depths: I64) -> float:
    """The likeliest rate, if edits fall at random in some share of the file and the rest is new."""
    holds = _RELATED_SHARES[:, None, None] * np.exp(-_RATES[:, None] * RUN_BITS)
    chances = -np.diff(holds, prepend=1, append=0)
    likelihood = np.log(chances + 1e-3) @ np.bincount(depths, minlength=len(RUN_BITS) + 1)
    return float(_RATES[likelihood.max(axis=0).argmax()])


def _are_flips(sites: list[Site], depths: I64, held: I64) -> bool:
    """Whether the raw bytes that were not found differ by a bit or two from where they belong."""
    differences = []
    for site in (sites[index] for index in np.flatnonzero(depths == 0)):
        old, new, _ = held[np.abs(held[:, 0] - site.old_bit).argmin()]
        at = (site.old_bit + new - old - site.start_bit) // 8
        if 0 <= at < site.size_bits // 8:
            there = int.from_bytes(site.stream[at : at + RAW_BYTES].tobytes())
            differences.append((there ^ int.from_bytes(site.probe[:RAW_BYTES])).bit_count())
    few = sum(count <= 2 for count in differences)
    return few >= _FEWEST_WITNESSES and 2 * few > sum(count <= 8 for count in differences)
