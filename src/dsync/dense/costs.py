"""The sender's choice of pivots for a dense window, and what the exchange is likely to cost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsync.base.arrays import U8, rows
from dsync.base.frozen import Frozen
from dsync.codes import belief, edits
from dsync.codes.bits import read_fields
from dsync.dense.anchors import ANCHOR_BITS
from dsync.dense.graph import Rates, slip_chances
from dsync.dense.planner import PASS_BITS, WORK_PER_LITERAL
from dsync.dense.recovery import candidate_bits, work_allowed
from dsync.dense.risk import (
    ERASURE_COST,
    LARGEST_SLIP,
    WRONG_SHARE,
    Losses,
    margin_bits,
    most_dirty,
    with_reserve,
)
from dsync.wire.dense_grid import FEWEST_CELL_BITS, MOST_PIVOT_BITS, Grid

FEWEST_BITS = 64
"""In a window."""
# Beyond this, cells of the least size hold several edits each.
_HIGHEST_RATE = 0.06
_MOST_CELL_BITS = 1 << 18
# Where passes remain, a pivot that is in doubt is dropped at little cost, so short ones do.
_SPLIT_PIVOT_BITS = 7
# Among flips a pivot must stand out although two or three of its bits are wrong.
_NOISY_PIVOT_BITS = 16
_MOST_NOISY_CELL_BITS = 1 << 13
_NEAR_SHIFTS = 2
"""A pivot is most often mistaken for the bits up to this far beside it."""
_HEADER_BITS = 8 * 50


class EditProfile(Frozen):
    """The sender's rough estimates, for each bit of new."""

    slip_rate: float
    flip_rate: float
    drift_rate: float
    """The bits that new has more than old. This one is exact, but counts whole stretches too."""


class Design(Frozen):
    grid: Grid
    rates: Rates
    check_bits: int = 0
    audit_width: int = 0
    audit_bytes: int = 0
    cost_bits: float = math.inf

    @property
    def anchor_period(self) -> int:
        """In cells. What lies between two jumps is found only if it holds an anchor."""
        return min(max(32768 // self.grid.cell_bits(0), 8), 48)

    @property
    def opening_bits(self) -> float:
        per_cell = self.grid.pivot_bits + self.check_bits + ANCHOR_BITS / self.anchor_period
        return _HEADER_BITS + (self.grid.cells + 1) * per_cell + 8 * self.audit_bytes


class _Cells(NamedTuple):
    """Cells that the receiver treats alike."""

    expected: float
    missing_bits: int
    edits: int
    risk: float


def cost_bits(profile: EditProfile, size_bits: int, passes_left: int) -> float:
    """The likely bits both ways, or infinity where literals would do as well."""
    if size_bits < FEWEST_BITS or passes_left < 1:
        return math.inf
    if not 0 < profile.slip_rate + profile.flip_rate <= _HIGHEST_RATE:
        return math.inf
    cost = design(profile, size_bits, passes_left).cost_bits
    return cost if cost < size_bits else math.inf


def design(profile: EditProfile, size_bits: int, passes_left: int) -> Design:
    """The cheapest opening for a window of at least FEWEST_BITS."""
    rates = _rates(profile, size_bits)
    strides = np.geomspace(FEWEST_CELL_BITS + 4, _MOST_CELL_BITS, 53)
    near = strides[strides * (rates.slips + rates.flipped) < 2.5][-28:].tolist() or [strides[0]]
    choices = [min((_two_answers(rates, size_bits, s) for s in near), key=_cost)]
    if passes_left > 1:
        choices = [_many_answers(rates, size_bits, passes_left, choices[0])]
    if rates.flipped > rates.slips / 2:
        near = strides[strides <= _MOST_NOISY_CELL_BITS].tolist()
        choices += [_noisy(rates, size_bits, passes_left, stride) for stride in near]
    return min(choices, key=_cost)


def widened(grid: Grid, window: U8) -> Grid:
    """Longer pivots, for data whose bits are so predictable that short ones match anywhere."""
    span_bits = MOST_PIVOT_BITS + _NEAR_SHIFTS
    starts = np.linspace(0, grid.size_bits - span_bits, 4096).astype(np.int64)
    words = read_fields(window, rows(starts, starts + span_bits))
    differences = np.concatenate([words ^ words >> at + 1 for at in range(_NEAR_SHIFTS)])
    widths = np.arange(grid.pivot_bits, MOST_PIVOT_BITS + 1)
    repeats = np.array([(differences & (1 << width) - 1 == 0).mean() for width in widths])
    # A pivot that also matches beside its place is lost. In noise, the given width is the best.
    costs = widths + repeats * min(2**grid.pivot_bits, 2 * grid.cell_bits(0))
    wider = replace(grid, pivot_bits=int(widths[costs.argmin()]))
    return wider if wider.deepest_level >= 0 else grid


def _cost(choice: Design) -> float:
    return choice.cost_bits


def _rates(profile: EditProfile, size_bits: int) -> Rates:
    slips = min(max(profile.slip_rate, 2 / size_bits), _HIGHEST_RATE)
    drift = profile.drift_rate
    if 0.7 * slips < abs(drift) < 1.4 * slips:
        # The drift accounts for all the slips, and is known better.
        slips = abs(drift)
    elif abs(drift) > slips:
        # The drift comes from whole stretches, and says nothing about single bits.
        drift = 0
    return Rates((slips + drift) / 2, (slips - drift) / 2, min(max(profile.flip_rate, 0), 0.25))


def _grid(size_bits: int, stride: float, pivot_bits: int) -> Grid:
    cells = (size_bits - pivot_bits) / min(max(stride, FEWEST_CELL_BITS), _MOST_CELL_BITS)
    return Grid(size_bits, max(int(cells), 1), pivot_bits)


def _two_answers(rates: Rates, size_bits: int, stride: float) -> Design:
    """Follows the receiver's planner through the cells of each likely slip."""
    # The width is fitted to measurements: a misplaced pivot costs more in a longer cell.
    grid = _grid(size_bits, stride, round(0.8 * math.log2(stride) + 4.3))
    size = grid.cell_bits(0) - grid.pivot_bits
    chances = slip_chances(rates, size, LARGEST_SLIP).tolist()
    level = grid.cells * chances[LARGEST_SLIP]
    untouched = grid.cells * math.exp(-(rates.slips + rates.flipped) * size)
    dirty = 1 - untouched / level + 0.5**grid.pivot_bits
    check_bits = min(max(round(math.log2(4 * (dirty + 0.003) * size)), 2), 5)
    failed = level * dirty * (1 - 0.5**check_bits)
    risk = min(most_dirty(failed, check_bits) / level, 1)
    pairs = untouched * rates.lost * rates.gained * size**2
    kinds = [
        _Cells(level - failed, 0, 0, risk),
        _Cells(failed, 0, 2, 1 - 0.8 * pairs / risk / level),
    ]
    for slip in range(1, LARGEST_SLIP + 1):
        share = chances[LARGEST_SLIP - slip] + chances[LARGEST_SLIP + slip]
        kinds.append(_Cells(grid.cells * share, slip, slip, risk))

    request_bits = grid.cells * sum(-chance * math.log2(chance) for chance in chances if chance)
    # A pivot with a rival or with two edits is lost, and the two cells beside it become literals.
    unmatched = (
        1.3 * 0.5**grid.pivot_bits + 1.2 * (grid.pivot_bits * (rates.slips + rates.flipped)) ** 2
    )
    cost = request_bits + 2 * size * grid.cells * unmatched + _closing_bits(grid, check_bits, kinds)
    chosen = Design(grid, rates, check_bits)
    return replace(chosen, cost_bits=chosen.opening_bits + cost)


def _closing_bits(grid: Grid, check_bits: int, kinds: list[_Cells]) -> float:
    size = grid.cell_bits(0) - grid.pivot_bits
    cost, work_left, erased, wrong = 0.0, work_allowed(grid), Losses(), Losses()
    for count, missing, tried, risk in kinds:
        searched = tried > 1
        work = edits.work(size, missing, tried) if searched else 0.0
        rival_cost = searched * ERASURE_COST * size
        margin = float(margin_bits(grid, 1, np.array(size), np.array(risk), rival_cost))
        passes = 0.5 ** max(margin, check_bits)
        fails = risk * (1 if tried else 0.5**check_bits) + searched * passes
        if work > WORK_PER_LITERAL * size or count * work > work_left or fails * ERASURE_COST > 0.9:
            cost += count * size
            continue
        work_left -= count * work
        if searched:
            cost += count * (candidate_bits(size, missing, tried) + margin - check_bits)
        else:
            cost += count * (tried * math.log2(size) + max(margin - check_bits, 0))
        erased = erased.plus(Losses.of(np.array(count * fails), np.array(size)))
        wrong = wrong.plus(Losses.of(np.array(count * risk * passes), np.array(WRONG_SHARE * size)))
    return cost + 8 * belief.syndrome_bytes(grid.size_bits, wrong.bound(), erased.bound())


def _many_answers(rates: Rates, size_bits: int, passes_left: int, two: Design) -> Design:
    """Fitted to measurements. Each further pass halves what it costs to have few."""
    rate = rates.slips + rates.flipped
    cancelling = (2 * min(rates.lost, rates.gained) + 2 * rates.flipped) / rate
    haste = 0.5 ** (passes_left - 1)
    patient_stride = (1.6 - 0.3 * min(cancelling, 1)) / rate
    stride = patient_stride ** (1 - haste) * two.grid.cell_bits(0) ** haste
    grid = _grid(size_bits, stride, _SPLIT_PIVOT_BITS)
    # The search takes a flip for a lost and an extra bit.
    per_edit = (2 * math.log2(1 / rate) + 5 + 8 * min(cancelling, 1)) * (1 + rates.flipped / rate)
    cost = size_bits * rate * per_edit + _HEADER_BITS + PASS_BITS * min(passes_left, 6)
    return Design(grid, rates, 3, cost_bits=cost + haste * max(two.cost_bits - cost, 0))


def _noisy(rates: Rates, size_bits: int, passes_left: int, stride: float) -> Design:
    """Parity for the flips, and literals for the smallest cell that holds each slip."""
    grid = _grid(size_bits, stride, _NOISY_PIVOT_BITS)
    size = grid.cell_bits(0)
    slipped = -math.expm1(-rates.slips * size)
    splits = min(passes_left - 1, max(math.log2(size / 64), 0))
    fan_out = (size / 64) ** (1 / (splits + 1))
    per_slip = splits * (fan_out * _NOISY_PIVOT_BITS + 8) + 64 * fan_out + 10
    literal_share = slipped * 64 * fan_out / size
    error_rate = min(rates.flipped + rates.lost * rates.gained * size**2 / 6, 0.5)
    needed = max(size_bits * belief.entropy(error_rate), 64)
    # The audit's size balances its own cost against the parity that its error bars add.
    audit_bytes = math.ceil((6 * needed) ** (2 / 3) / 8)
    width = min(0.3 / error_rate, 0.7 / literal_share, size_bits / audit_bytes)
    spread = 3.3 * math.sqrt(max(14, 3 / (width * error_rate)) / (8 * audit_bytes))
    wrong_bits = with_reserve(size_bits * error_rate * (1 + spread), size_bits)
    cost = 8 * belief.syndrome_bytes(size_bits, wrong_bits, 0) + grid.cells * slipped * per_slip
    chosen = Design(grid, rates, audit_width=max(int(width), 1), audit_bytes=audit_bytes)
    return replace(chosen, cost_bits=chosen.opening_bits + cost + PASS_BITS * splits)
