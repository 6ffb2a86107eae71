"""The receiver's choice for each open gap of a dense window: a hint, a split or literals."""

import math

import numpy as np

from dsync.base import spans
from dsync.base.arrays import F64, I64, U8
from dsync.codes import audit, belief, edits
from dsync.dense import recovery
from dsync.dense.risk import (
    ERASURE_COST,
    ERROR_COST,
    WRONG_SHARE,
    Losses,
    margin_bits,
    with_reserve,
)
from dsync.dense.state import GAP, State, missing_bits, segments
from dsync.wire.dense import ASK, MOST_HASH_BITS, Action, Request
from dsync.wire.dense_grid import DEPTH, Grid

# The nanoseconds of search that are worth spending on a gap, to save a split or each literal bit.
WORK_PER_SPLIT = 8e6
WORK_PER_LITERAL = 10e3
# Asking about a gap once more takes about this many bits.
_ASK_BITS = 12
# A search that had several results is repeated with at least so many more bits of hash.
_FEWEST_SEARCH_BITS = 4
# So many cells in a row without a match are not in old.
_LOST_CELLS = 10
# The parts of a shorter cell would cost about as much as its literals.
_FEWEST_SPLIT_BITS = 96
# Flips at a regular step take this much more of a code that is not staggered.
_REGULAR_RESERVE = 1.2
PASS_BITS = 600
"""What one more pass costs, with the framing around it."""
_PART_BITS = 25
"""What each part of a split gap costs: its pivot, its check and its place in a request."""


def plan(state: State, answers_left: int, old: U8, seed: int) -> Request:
    """Settle what needs no more asking, and ask about the rest."""
    closing = answers_left == 1
    if state.terms.audit_width:
        return _plan_noisy(state, answers_left, old, seed)
    erased, doubt = _choose_hints(state, closing)
    gaps = state.gaps
    settled = (gaps["action"] == Action.HASH) & (gaps["amount"] == 0)
    recovery.accept(state, gaps[settled], 0)
    state.gaps = gaps[~settled]
    if _few_bits_open(state):
        state.gaps["action"], state.gaps["amount"] = Action.LITERAL, 0
        erased = doubt = Losses()
    elif not closing:
        _choose_splits(state, answers_left)
    if closing:
        return _with_parity(state, state.doubt.plus(doubt).bound(), erased.bound(), closing=True)
    return _request(state)


def _few_bits_open(state: State) -> bool:
    return spans.total(segments(state.grid, state.gaps)) <= PASS_BITS


def plan_repair(state: State, answers_left: int, tried_bytes: int) -> Request:
    """For a window that fails its check although no gap is open."""
    doubt = state.doubt
    wrong_bits = doubt.bits + max(doubt.typical, WRONG_SHARE * state.grid.cell_bits(0))
    if answers_left == 1:
        wrong_bits = 3 * (doubt.bound() + wrong_bits)
    state.doubt = Losses(doubt.events, wrong_bits, doubt.squares)
    return _with_parity(state, wrong_bits, 0, answers_left == 1, least_bytes=3 * tried_bytes)


def _plan_noisy(state: State, answers_left: int, old: U8, seed: int) -> Request:
    """Where flips abound no hash fits, so slips are only cornered, and parity does the rest."""
    grid, gaps = state.grid, state.gaps
    level = (missing_bits(grid, gaps) == 0) & (gaps["risk"] < 1)
    recovery.copy_level_gaps(state, gaps[level], old)
    state.gaps = gaps = gaps[~level]
    gaps["action"], gaps["amount"] = Action.LITERAL, 0
    if answers_left > 1 and not _few_bits_open(state):
        _choose_splits(state, answers_left)
    if (gaps["action"] == Action.SPLIT).any():
        return _request(state)
    wrong_bits = audit.most_wrong(
        state.estimate,
        grid.size_bits,
        segments(grid, gaps),
        state.audit,
        state.terms.audit_width,
        seed + 1,
    )
    state.doubt = Losses(1, wrong_bits, wrong_bits)
    wrong_bits = with_reserve(wrong_bits, grid.size_bits)
    wrong_bits *= 1 if state.staggered else _REGULAR_RESERVE
    return _with_parity(state, wrong_bits, 0, closing=answers_left == 1)


def _request(state: State, parity_bytes: int = 0, closing: bool = False) -> Request:
    gaps = state.gaps
    hashless = gaps["action"] <= Action.SPLIT
    gaps["hash_bits"][hashless] = gaps["hash"][hashless] = 0
    return Request(state.grid, gaps[list(ASK.names or ())].astype(ASK), parity_bytes, closing)


def _with_parity(
    state: State, wrong_bits: float, erased_bits: float, closing: bool, least_bytes: int = 0
) -> Request:
    grid = state.grid
    if not wrong_bits and not erased_bits:
        return _request(state, closing=closing)
    parity_bytes = max(belief.syndrome_bytes(grid.size_bits, wrong_bits, erased_bits), least_bytes)
    request = _request(state, parity_bytes, closing)
    spent_bits = spans.total(request.literal_ranges()) + int(request.asks["amount"].sum())
    if spent_bits + 8 * parity_bytes < grid.size_bits - grid.cells * grid.pivot_bits:
        return request
    state.gaps = np.zeros(1, GAP)
    state.gaps["last"] = grid.last_point
    return _request(state, closing=True)


def _choose_hints(state: State, closing: bool) -> tuple[Losses, Losses]:
    """Give a hint to each gap where that beats literals.

    Returns the bits that the hints may fail to rebuild, and those that they may rebuild wrongly.
    """
    grid, gaps = state.grid, state.gaps
    sizes, risks, known = spans.lengths(segments(grid, gaps)), gaps["risk"], gaps["hash_bits"]
    tried = np.abs(missing_bits(grid, gaps)) + gaps["extra_edits"]
    named, searchable = _candidates(grid, gaps, closing)
    amounts = _hash_amounts(state, sizes, tried, named, closing)

    # The chances that a false candidate passes, that the gap stays open, and that it ends up wrong.
    passes = 2.0 ** np.minimum(named - known - amounts, 0)
    checked = (tried == 0) & (known > 0)
    fails = np.where(checked, risks * (0.5**known - passes), risks + (tried > 1) * passes)
    errs = risks * passes
    costs = amounts + (tried == 1) * np.log2(sizes + 1) + errs * sizes * WRONG_SHARE * ERROR_COST
    costs += fails * sizes * ERASURE_COST if closing else _ASK_BITS + fails * sizes / 2

    hinted = searchable & (costs < sizes) & (known + amounts <= MOST_HASH_BITS)
    hinted &= gaps["last"] - gaps["first"] <= 2 << DEPTH - gaps["level"]
    gaps["action"] = np.where(hinted, np.where(tried == 1, Action.VT, Action.HASH), Action.LITERAL)
    gaps["amount"] = amounts * hinted
    asked = hinted & ((tried > 0) | (amounts > 0))
    return Losses.of(fails[asked], sizes[asked]), Losses.of(errs[asked], WRONG_SHARE * sizes[asked])


def _hash_amounts(state: State, sizes: I64, tried: I64, named: F64, closing: bool) -> I64:
    """The bits to add to what is known of each gap's hash. 0 settles one that needs no edit."""
    risks, known = state.gaps["risk"], state.gaps["hash_bits"]
    rival_cost = (tried > 1) * (ERASURE_COST * sizes if closing else 2 * _ASK_BITS)
    margins = margin_bits(state.grid, state.terms.passes_left, sizes, risks, rival_cost)
    fewest = np.where(tried > 1, _FEWEST_SEARCH_BITS, (tried == 0) & (known == 0))
    amounts: I64 = np.maximum(np.rint(named + margins).astype(np.int64) - known, fewest)
    if not closing:
        # One more bit is not worth the gap's place in a request.
        amounts[(tried == 0) & (known > 0) & (amounts == 1)] = 0
    return amounts


def _candidates(grid: Grid, gaps: np.ndarray, closing: bool) -> tuple[F64, np.ndarray]:
    """The bits that it takes to name a candidate, and which gaps there is time to search."""
    named, searchable = np.zeros(len(gaps)), np.zeros(len(gaps), bool)
    offers = [
        (edits.work(size, missing, tried) if tried > 1 else 0.0, size, missing, tried, members)
        for members, size, missing, tried in recovery.classes(grid, gaps)
    ]
    work_left = 0.9 * recovery.work_allowed(grid)
    for work, size, missing, tried, members in sorted(offers, key=lambda offer: offer[:4]):
        worth = WORK_PER_LITERAL * size if closing else max(WORK_PER_SPLIT, 100 * size)
        if work <= worth and work * len(members) <= work_left:
            work_left -= work * len(members)
            named[members] = recovery.candidate_bits(size, missing, tried)
            searchable[members] = True
    return named, searchable


def _choose_splits(state: State, answers_left: int) -> None:
    """Split the gaps that would be literals, unless they are short or seem not to be in old."""
    grid, gaps = state.grid, state.gaps
    cells = gaps["last"] - gaps["first"] >> DEPTH - gaps["level"]
    sizes = spans.lengths(segments(grid, gaps))
    depths = np.minimum(
        _depths(state, sizes // cells, answers_left), grid.deepest_level - gaps["level"]
    )
    split = (gaps["action"] == Action.LITERAL) & (depths > 0) & (cells < _LOST_CELLS)
    split &= sizes >= _FEWEST_SPLIT_BITS * cells
    gaps["action"][split], gaps["amount"][split] = Action.SPLIT, depths[split]


def _depths(state: State, cell_bits: I64, answers_left: int) -> I64:
    """The levels to go down at once, so that the passes suffice to corner what is wrong."""
    gaps = state.gaps
    slips = np.abs(missing_bits(state.grid, gaps))
    cell_bits = np.maximum(cell_bits, _FEWEST_SPLIT_BITS)
    # A part that looks sound takes two more passes to prove that it is not.
    hidden = (gaps["extra_edits"] > 0) & (not state.terms.audit_width)
    rounds = np.where(hidden, max(answers_left // 3, 1), answers_left - 1)
    cornering = np.log2(cell_bits / (3 * state.grid.pivot_bits)) / (rounds + 1)
    thinning = np.log2(np.maximum(slips, 1)) / (answers_left - 1)
    spread_out = ~hidden & (slips <= 8) & (not state.terms.audit_width)
    # The last few gaps are cut finely, since a pass costs more than their pivots do.
    least = max(math.log2(PASS_BITS / _PART_BITS / len(gaps)), 1)
    depths: F64 = np.maximum(np.where(spread_out, thinning, cornering), least)
    return depths.round().astype(np.int64)
