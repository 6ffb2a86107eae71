"""Looks for probes in a stream, and tells how many of their runs hold."""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, I64_2D, U8
from dsync.codes import single_edit
from dsync.codes.bits import GOLDEN, read_bits
from dsync.codes.fingerprint import Field, field, fingerprint
from dsync.kernels.jit import inline, kernel, routine
from dsync.kernels.primitives import shift_right
from dsync.matching.follow import symbols_at
from dsync.matching.probes import NARROW, RAW_BITS, WIDE, Probes

DEPTH, PLACE, _BUDGET = range(3)
"""The columns of `Hunt.best`. A depth counts the raw bytes, and then each run that holds."""

_BUDGET_BITS = 1 << 23
"""Fingerprinting that one probe may cause in a stream, which bounds the time on repetitive data."""
_LOOKUP_BITS = 64
_SLOT_BITS = 13
_END = -1


class Hunt(NamedTuple):
    probes: Probes
    values: I64_2D
    narrow: Field
    wide: Field


def hunt_for(probes: Probes, values: I64, seed: int) -> Hunt:
    return Hunt(probes, values, field(NARROW, seed), field(WIDE, seed))


def look(hunt: Hunt, chosen: I64, stream: U8, start: int, end: int, step: int) -> I64:
    """For each chosen probe, its depth and its best place from `start` to `end`.

    The longest run must fit into the stream on both sides of those.
    """
    best = np.zeros((len(hunt.values), 3), np.int64)
    best[:, _BUDGET] = _BUDGET_BITS
    first, following = np.full(1 << _SLOT_BITS, _END), np.full(len(best), _END)
    _look(hunt, chosen, first, following, stream, start, end, step, best)
    return best[chosen, :_BUDGET]


def lone_change(hunt: Hunt, probe: int, run: int, stream: U8, place: int) -> int | None:
    """Whether one edit of a byte explains why a wide run fails where its raw bytes are at `place`.

    None if not. Otherwise the XOR of the two bytes, or 0 for a byte that was added or dropped.
    """
    size, value = int(hunt.probes.sizes[probe, run]), int(hunt.values[probe, run + 1])
    solver, start = (
        single_edit.solver(hunt.wide, size, 8),
        place - int(hunt.probes.leads[probe, run]),
    )
    for surplus, before in ((0, 0), (1, 0), (1, 1), (-1, 0), (-1, 1)):
        at = start - 8 * surplus * before
        offset, symbol = single_edit.solution(solver, stream, at, surplus, value)
        if offset >= 0:
            return 0 if surplus else symbol ^ int(symbols_at(stream, np.array([at + offset]), 8)[0])
    return None


@inline
def _slot(raw: int) -> int:
    return shift_right(raw * GOLDEN, 64 - _SLOT_BITS)


@routine
def _depth(hunt: Hunt, probe: int, stream: U8, at: int, best: I64) -> int:
    probes = hunt.probes
    for run in range(probes.sizes.shape[1]):
        size, first = probes.sizes[probe, run], at - probes.leads[probe, run]
        best[probe, _BUDGET] -= size
        chosen = hunt.wide if probes.widths[probe, run] == WIDE else hunt.narrow
        if fingerprint(chosen, stream, first, size) != hunt.values[probe, run + 1]:
            return run + 1
    best[probe, _BUDGET] = 0
    return int(probes.sizes.shape[1] + 1)


@kernel
def _look(
    hunt: Hunt,
    chosen: I64,
    first: I64,
    following: I64,
    stream: U8,
    start: int,
    end: int,
    step: int,
    best: I64_2D,
) -> None:
    """`first` and `following` chain the probes of each slot. One that is done leaves its chain."""
    for row in range(len(chosen)):
        slot = _slot(hunt.values[chosen[row], 0])
        following[chosen[row]], first[slot] = first[slot], chosen[row]
    for at in range(start, end, step):
        raw = read_bits(stream, at, RAW_BITS)
        slot = _slot(raw)
        probe, before = first[slot], _END
        while probe != _END:
            best[probe, _BUDGET] -= _LOOKUP_BITS
            if hunt.values[probe, 0] == raw:
                depth = _depth(hunt, probe, stream, at, best)
                if depth > best[probe, DEPTH]:
                    best[probe, DEPTH], best[probe, PLACE] = depth, at
            if best[probe, _BUDGET] > 0:
                before = probe
            elif before == _END:
                first[slot] = following[probe]
            else:
                following[before] = following[probe]
            probe = following[probe]
