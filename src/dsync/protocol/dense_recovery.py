"""The receiver's recovery module: rebuilds gaps from old with their syndromes and hashes."""

import math
from collections.abc import Iterator

import numpy as np

from dsync.base import bits
from dsync.base.arrays import I64, U8, rows
from dsync.codes import edits, vt
from dsync.protocol.dense_risk import WRONG_SHARE, Losses, most_dirty
from dsync.protocol.dense_state import (
    MOST_EXTRA_EDITS,
    State,
    missing_bits,
    old_segments,
    segments,
)
from dsync.wire.dense import Action
from dsync.wire.dense_grid import DEPTH, Grid

WORK_PER_BIT = 200
LEAST_WORK = 50e6
"""One pass may search for this many nanoseconds for each bit of the window, and at least that."""

# A gap that has failed once may hold anything, so it gets a strong check and no closing hint.
_LATER_RISK = 0.8


def classes(grid: Grid, gaps: np.ndarray) -> Iterator[tuple[I64, int, int, int]]:
    """Gaps that are searched alike: their indices, longest size, missing bits and edits to try."""
    sizes = bits.lengths(segments(grid, gaps))
    missing = np.clip(missing_bits(grid, gaps), -edits.MOST_EDITS - 1, edits.MOST_EDITS + 1)
    keys = (sizes // 4 * 16 + gaps["extra_edits"]) * 16 + missing
    order = np.argsort(keys, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(gaps) else ():
        lack = int(missing[members[0]])
        tried = abs(lack) + int(gaps["extra_edits"][members[0]])
        yield members, int(sizes[members].max()), lack, tried


def candidate_bits(size_bits: int, missing: int, tried: int) -> float:
    """A VT syndrome leaves one candidate."""
    return edits.candidate_bits(size_bits, missing, tried) if tried > 1 else 0.0


def work_allowed(grid: Grid) -> float:
    return max(WORK_PER_BIT * grid.size_bits, LEAST_WORK)


def audit_cells(state: State, hashes: I64, old: U8, seed: int) -> None:
    """Check the cells that kept their length, and judge from them how far to trust the others.

    Flips, misplaced pivots and slips that cancel are no rarer in those cells than in the rest.
    """
    gaps, check_bits = state.gaps, state.terms.check_bits
    missing, single = missing_bits(state.grid, gaps), gaps["risk"] == 0
    gaps["hash"][single] = hashes[gaps["first"][single] >> DEPTH]
    gaps["hash_bits"][single] = check_bits
    level = np.flatnonzero(single & (missing == 0))
    failed = level[~_copies_fit(state, gaps[level], old, seed)]
    dirty = most_dirty(len(failed), check_bits)
    # Cells of zeros always pass, so no more count than the slipped cells can account for.
    slips = state.rates.slips * state.grid.cell_bits(0)
    alike = (single.sum() - len(level)) / max(math.expm1(min(slips, 9)), 1e-9)
    gaps["risk"][single] = min(dirty / max(min(len(level), 1.5 * alike), 1), 1)
    gaps["risk"][level] = min(dirty / max(len(level), 1), 1)
    gaps["extra_edits"][failed] = 2
    gaps["risk"][failed] = 1 - min(_cancelling_pairs(missing[single]) / dirty, 0.9)


def _cancelling_pairs(missing: I64) -> float:
    """A lower bound on the cells with one lost and one extra bit, if edits are independent."""
    lost, gained, level = (int((missing == amount).sum()) for amount in (1, -1, 0))
    lost_least, gained_least = (max(count - 2.5 * math.sqrt(count), 0) for count in (lost, gained))
    return 0.9 * lost_least * gained_least / max(level, 1)


def copy_level_gaps(state: State, gaps: np.ndarray, old: U8) -> None:
    """For gaps that have the same length in old."""
    ranges = segments(state.grid, gaps)
    bits.copy_pieces(
        state.estimate, old, rows(ranges[:, 0], gaps["old_start"], bits.lengths(ranges))
    )


def _copies_fit(state: State, gaps: np.ndarray, old: U8, seed: int) -> np.ndarray:
    copy_level_gaps(state, gaps, old)
    return _fit(state, gaps, seed)


def _fit(state: State, gaps: np.ndarray, seed: int) -> np.ndarray:
    hashes = edits.hashes(state.estimate, segments(state.grid, gaps), seed)
    fits: np.ndarray = (hashes ^ gaps["hash"]) & (1 << gaps["hash_bits"]) - 1 == 0
    return fits


def recover(state: State, gaps: np.ndarray, hints: I64, old: U8, seed: int) -> np.ndarray:
    """Rebuild gaps from their VT syndromes and then their hashes. Returns those that stay open."""
    coded = gaps["action"] == Action.VT
    syndromes = np.zeros(len(gaps), np.int64)
    syndromes[coded] = hints[: coded.sum()]
    gaps["hash"] |= hints[coded.sum() :] << gaps["hash_bits"]
    gaps["hash_bits"] += gaps["amount"]
    results, work_left = np.zeros(len(gaps), np.int64), work_allowed(state.grid)
    for members, size, missing, tried in classes(state.grid, gaps):
        own, named_bits = gaps[members], 0.0
        ranges, old_ranges = segments(state.grid, own), old_segments(own)
        if tried == 0:
            results[members] = _copies_fit(state, own, old, seed)
        elif tried == abs(missing) == 1:
            places = vt.recover(state.estimate, ranges, old, old_ranges, syndromes[members], 1)
            results[members] = (places >= 0) & _fit(state, own, seed)
        elif tried > 1 and (work := len(own) * edits.work(size, missing, tried)) <= work_left:
            work_left -= work
            checks = rows(own["hash"], own["hash_bits"])
            results[members] = edits.search(
                state.estimate, ranges, old, old_ranges, checks, tried, seed
            )
            named_bits = candidate_bits(size, missing, tried)
        accept(state, own[results[members] == 1], named_bits)
    failed = results == 0
    gaps["extra_edits"][failed] = np.minimum(gaps["extra_edits"][failed] + 2, MOST_EXTRA_EDITS)
    gaps["risk"][results != 1] = _LATER_RISK
    still_open: np.ndarray = gaps[results != 1]
    return still_open


def setback(tried: np.ndarray, failed: np.ndarray) -> float:
    """A bound on the share of gaps that fail, judging by those of this pass."""
    checked = min(most_dirty(len(failed), 8) / max(len(tried), 1), 0.9)
    return checked if len(tried) else 0.0


def accept(state: State, gaps: np.ndarray, named_bits: float) -> None:
    """Count the chance that these gaps passed their checks although they are wrong."""
    chances = gaps["risk"] * np.minimum(2.0 ** (named_bits - gaps["hash_bits"]), 1)
    wrong_bits = WRONG_SHARE * bits.lengths(segments(state.grid, gaps))
    state.doubt = state.doubt.plus(Losses.of(chances, wrong_bits))
