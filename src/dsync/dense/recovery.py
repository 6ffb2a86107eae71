"""The paper's second module, recovery: rebuilds gaps from old with their syndromes and hashes."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, rows
from dsync.codes import bits, edits, vt
from dsync.dense.risk import WRONG_SHARE, Losses, most_dirty
from dsync.dense.state import MOST_EXTRA_EDITS, State, missing_bits, old_segments, segments
from dsync.wire.dense import Action
from dsync.wire.dense_grid import DEPTH, Grid

WORK_PER_BIT = 200
LEAST_WORK = 50e6
"""One pass may search for this many nanoseconds for each bit of the window, and at least that."""

# A gap that has failed once may hold anything, so it gets a strong check and no closing hint.
_LATER_RISK = 0.8
# Replaced bits change a cell's length by any of about this many amounts that would be searched.
_STRAY_LENGTHS = 8


def classes(grid: Grid, gaps: np.ndarray) -> Iterator[tuple[I64, int, int, int]]:
    """Gaps that are searched alike: their indices, longest size, missing bits and edits to try."""
    sizes = spans.lengths(segments(grid, gaps))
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
    """Check the cells that kept their length, and judge from them how far to trust the others."""
    gaps, check_bits = state.gaps, state.terms.check_bits
    missing, single = missing_bits(state.grid, gaps), gaps["risk"] == 0
    gaps["hash"][single] = hashes[gaps["first"][single] >> DEPTH]
    gaps["hash_bits"][single] = check_bits
    level = np.flatnonzero(single & (missing == 0))
    failed = level[~_copies_fit(state, gaps[level], old, seed)]
    dirty, slips = most_dirty(len(failed), check_bits), Counter(missing[single].tolist())
    gaps["risk"][single] = _slipped_risk(state, slips, len(failed))
    gaps["risk"][level] = min(dirty / max(len(level), 1), 1)
    gaps["extra_edits"][failed] = 2
    gaps["risk"][failed] = 1 - min(0.9 * _cancelling_pairs(slips, 2.5) / dirty, 0.9)


def _slipped_risk(state: State, slips: Counter[int], failed: int) -> float:
    """A bound on the share of cells with another length that have more edits than it implies.

    `slips` counts the cells by the bits that they lack.
    """
    size, check_bits = state.grid.cell_bits(0), state.terms.check_bits
    level, slipped = slips[0], slips.total() - slips[0]
    # Flips and slips that cancel are no commoner there than in the cells that were checked. Cells
    # of zeros always pass, so no more of those count than the slipped cells can account for.
    alike = slipped / max(math.expm1(min(state.rates.slips * size, 9)), 1e-9)
    scattered = most_dirty(failed, check_bits) / max(min(level, 1.5 * alike), 1)
    # Replaced bits and stray matches seldom keep the length. They show as failures that single
    # edits do not explain, and as too many cells that are two bits off against the drift.
    flipped = 0.7 * level * -math.expm1(-state.rates.flipped * size)
    unexplained = failed / (1 - 0.5**check_bits) - _cancelling_pairs(slips, 0) - flipped
    side = 1 if slips[1] < slips[-1] else -1
    surplus = slips[2 * side] - slips[side] ** 2 / max(2 * level, 1)
    strays = _STRAY_LENGTHS * max(unexplained, surplus)
    return min(max(scattered, strays / max(slipped, 1)), 1)


def _cancelling_pairs(slips: Counter[int], standard_errors: float) -> float:
    """The cells with one lost and one extra bit if edits are independent, less a margin."""
    lost, gained = (max(slips[by] - standard_errors * math.sqrt(slips[by]), 0) for by in (1, -1))
    return lost * gained / max(slips[0], 1)


def copy_level_gaps(state: State, gaps: np.ndarray, old: U8) -> None:
    """For gaps that have the same length in old."""
    ranges = segments(state.grid, gaps)
    bits.copy_pieces(
        state.estimate, old, rows(ranges[:, 0], gaps["old_start"], spans.lengths(ranges))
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
    wrong_bits = WRONG_SHARE * spans.lengths(segments(state.grid, gaps))
    state.doubt = state.doubt.plus(Losses.of(chances, wrong_bits))
