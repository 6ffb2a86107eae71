"""Places an answer's pivots in old by the matching graph, which cuts the window into gaps."""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import F64, I64, U8, padded_copy, rows
from dsync.base.errors import Malformed
from dsync.codes import bits
from dsync.codes.bits import packed_bytes, unpack
from dsync.dense.anchors import ANCHOR_BITS, anchor_starts, find_anchors
from dsync.dense.graph import UNMATCHED, Layers, Rates, match
from dsync.dense.risk import LARGEST_SLIP
from dsync.dense.state import GAP, State, missing_bits, segments
from dsync.wire.dense import Action, Opening, Request
from dsync.wire.dense_grid import DEPTH


def fields(data: bytes, count: int, width: int) -> I64:
    widths = np.full(count, width)
    if len(data) != packed_bytes(widths):
        raise Malformed("a dense window has a table of the wrong length")
    return unpack(data, widths)


def match_opening(state: State, opening: Opening, old: U8, old_bits: int, start_bit: int) -> None:
    """Match the pivots by the sender's estimate of the rates, and again by the measured ones."""
    grid = state.grid
    values = _place_pivots(state, grid.points, opening.pivots)
    # A fixed layer just before the window says where it probably starts.
    starts = np.r_[-grid.pivot_bits, grid.starts(grid.points)]
    layers = Layers(
        starts,
        np.r_[0, values],
        (starts < 0).astype(np.int64),
        np.full(len(starts), start_bit - grid.pivot_bits),
        np.full(len(starts), start_bit),
        *_guides(state, opening, starts, old, old_bits, start_bit),
    )
    for doubt in (0.1, 0.001):
        rates = state.rates
        floor = doubt * rates.slips + 0.5 / grid.size_bits
        state.adopt(Rates(max(rates.lost, floor), max(rates.gained, floor), rates.flipped))
        match(layers, old, old_bits, grid.pivot_bits, grid.cell_bits(0), state.rates)
        state.gaps = _first_gaps(state, layers, old_bits)
        state.adopt(_measured_rates(state))


def _place_pivots(state: State, points: I64, data: bytes) -> I64:
    values = fields(data, len(points), state.grid.pivot_bits)
    bits.scatter(state.estimate, state.grid.pivots(points), padded_copy(data))
    return values


def _guides(
    state: State, opening: Opening, starts: I64, old: U8, old_bits: int, start_bit: int
) -> tuple[I64, I64]:
    """For each start, the places in new and in old of the next anchor found, or else the last."""
    places = anchor_starts(state.grid, opening.anchor_period)
    values = fields(opening.anchors, len(places), ANCHOR_BITS)
    stretch = 1 + state.rates.gained - state.rates.lost
    found = find_anchors(values, start_bit + (places * stretch).astype(np.int64), old, old_bits)
    places, found = np.r_[-1, places[found >= 0]], np.r_[start_bit - 1, found[found >= 0]]
    guide = np.minimum(np.searchsorted(places, starts), len(places) - 1)
    return places[guide], found[guide]


def _first_gaps(state: State, layers: Layers, old_bits: int) -> np.ndarray:
    """An end of the window whose pivot has no match is put in line with the nearest that has."""
    starts, old_starts, old_ends = layers.starts[1:], layers.old_starts[1:], layers.old_ends[1:]
    matched = old_starts != UNMATCHED
    shifts = (old_starts - starts)[matched] if matched.any() else layers.old_ends[:1]
    guessed = [end for end in (0, -1) if not matched[end]]
    for end in guessed:
        old_starts[end] = np.clip(starts[end] + shifts[end], 0, old_bits)
        old_ends[end] = min(old_starts[end] + state.grid.pivot_bits, old_bits)
    kept = old_starts != UNMATCHED
    gaps = _between(state.grid.points[kept], old_starts[kept], old_ends[kept])
    gaps["risk"] = gaps["last"] - gaps["first"] > 1 << DEPTH
    gaps["risk"][guessed] = 1
    return gaps


def _between(points: I64, old_starts: I64, old_ends: I64) -> np.ndarray:
    gaps = np.zeros(len(points) - 1, GAP)
    gaps["first"], gaps["last"] = points[:-1], points[1:]
    gaps["old_start"], gaps["old_end"] = old_ends[:-1], old_starts[1:]
    return gaps


def _measured_rates(state: State) -> Rates:
    """A cell's slip has the two rates' difference for its mean, and their sum for its variance."""
    cells = state.gaps[state.gaps["risk"] == 0]
    missing = missing_bits(state.grid, cells)
    missing = missing[np.abs(missing) <= LARGEST_SLIP]
    if len(missing) < 16:
        return state.rates
    mean, variance = float(missing.mean()), float(missing.var())
    rarer = max(variance - abs(mean), 0) / 2
    size = spans.total(segments(state.grid, cells)) / len(cells)
    lost, gained = (rarer + max(mean, 0)) / size, (rarer + max(-mean, 0)) / size
    return Rates(lost, gained, state.rates.flipped)


def split(state: State, request: Request, data: bytes, old: U8, old_bits: int) -> np.ndarray:
    """The parts that the new pivots cut their gaps into."""
    parents = state.gaps[request.having(Action.SPLIT)]
    points, owner = request.split_points()
    values = _place_pivots(state, points, data)
    levels = parents["level"] + parents["amount"]
    parts = [np.zeros(0, GAP)]
    for level in np.unique(levels).tolist():
        own = levels[owner] == level
        inner = rows(points[own], values[own])
        parts.append(_split_level(state, parents[levels == level], inner, level, old, old_bits))
    return np.concatenate(parts)


def _split_level(
    state: State, parents: np.ndarray, inner: I64, level: int, old: U8, old_bits: int
) -> np.ndarray:
    grid = state.grid
    owner, place = spans.spread((parents["last"] - parents["first"] >> DEPTH - level) + 1)
    points = parents["first"][owner] + (place << DEPTH - level)
    fixed = (place == 0) | (points == parents["last"][owner])
    values = np.zeros_like(points)
    values[~fixed] = inner[:, 1]
    ends = parents["old_end"][owner]
    old_ends = np.where(place == 0, parents["old_start"][owner], ends + grid.pivot_bits)
    old_starts = old_ends - grid.pivot_bits
    guides = grid.starts(parents["last"])[owner], ends
    layers = Layers(
        grid.starts(points), values, fixed.astype(np.int64), old_starts, old_ends, *guides
    )
    match(layers, old, old_bits, grid.pivot_bits, grid.cell_bits(level), state.rates)

    kept = fixed | (old_starts != UNMATCHED)
    inside = np.diff(owner[kept]) == 0
    gaps: np.ndarray = _between(points[kept], old_starts[kept], old_ends[kept])[inside]
    gaps["level"] = level
    gaps["risk"] = _inherited_risks(parents, owner[kept][1:][inside])
    gaps["risk"][gaps["last"] - gaps["first"] > 1 << DEPTH - level] = 1
    return gaps


def _inherited_risks(parents: np.ndarray, owner: I64) -> F64:
    """A gap that failed has hidden edits in one or two of its parts. Any pivot may be misplaced."""
    suspect = (parents["extra_edits"] > 0) | (parents["risk"] == 1)
    parts = np.bincount(owner)
    risks = np.where(suspect, 1.5 / parts, parents["risk"]) + 0.01
    bounded: F64 = np.minimum(risks[owner], 0.9)
    return bounded
