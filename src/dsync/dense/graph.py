"""The paper's first module, matching: the best path through the graph of the pivots' matches.

Each pivot is a layer and each of its matches a vertex. The paper lists every match in the file and
counts the vertices on a path. Here a path is scored by its likelihood, so that it may gain bits as
well as lose them and may use a pivot that was itself edited. A layer is searched only near the best
path so far and near a guide, and keeps its few best vertices, so the time is linear.
"""

import math
from typing import NamedTuple

import numpy as np

from dsync.base.arrays import F64, I64, I64_2D, U8
from dsync.base.frozen import Frozen
from dsync.codes.bits import read_bits
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import count_ones, leading_zeros, trailing_zeros

UNMATCHED = -1
_START, _END, _SCORE, _PARENT = range(4)
_KEPT = 3
"""Vertices in a layer."""
_LOOK_BACK = 4
_MOST_SLIP = 48
_PER_BIT = 16
"""Scores count sixteenths of a bit."""
_JUMP = 24 * _PER_BIT
_NEVER = -(1 << 50)
_RARELY = 0.003
"""The chance that a pivot has no match for a reason other than slips."""
# A misplaced pivot costs more than a missing one, so one is dropped if a rival comes this close.
_CLOSE = 3 * _PER_BIT
# Edits come in clusters, and the rates are only estimates: (share, factor on the rates).
_MIXTURE = ((0.989, 1), (0.01, 4), (0.001, 16))


class Rates(Frozen):
    """How often a bit of new is missing from old, follows an extra bit there, or is flipped."""

    lost: float
    gained: float
    flipped: float

    @property
    def slips(self) -> float:
        return self.lost + self.gained


class Layers(NamedTuple):
    """One entry for each pivot, in order. The first must be fixed."""

    starts: I64
    """In new."""
    values: I64
    fixed: I64
    """1 where the pivot's place is known already."""
    old_starts: I64
    """Given for fixed layers. Elsewhere the result, or UNMATCHED."""
    old_ends: I64
    guide_starts: I64
    """A place in new, mostly ahead, whose place in old is probably known."""
    guide_old_starts: I64


class _Model(NamedTuple):
    pivot_bits: int
    cell_bits: int
    drift: int
    """The bits that old gains in 2**32 of new."""
    edges: I64_2D
    """The price of a slip, by the layers skipped and by the slip plus _MOST_SLIP."""
    radii: I64
    """How far to search, by the distance in cells from a known place."""
    per_flip: int
    shortened: int
    lengthened: int
    """What it costs a match to have a flipped, a lost or an extra bit."""


def slip_chances(rates: Rates, size_bits: float, most: int) -> F64:
    """The probabilities that old is longer by -most to most bits over this many."""
    counts = np.arange(most + 1)
    factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    lost, gained = (
        np.exp(counts * math.log(mean) - mean - factorials)
        for mean in (max(rate * size_bits, 1e-12) for rate in (rates.lost, rates.gained))
    )
    return np.convolve(lost[::-1], gained)


def match(
    layers: Layers, old: U8, old_bits: int, pivot_bits: int, cell_bits: int, rates: Rates
) -> None:
    """Fill in the places of the layers that are not fixed."""
    vertices = np.empty((len(layers.starts) * _KEPT, 4), np.int64)
    _best_path(layers, vertices, _model(pivot_bits, cell_bits, rates), old, old_bits)


def _model(pivot_bits: int, cell_bits: int, rates: Rates) -> _Model:
    def price(chance: float) -> int:
        return round(-_PER_BIT * math.log2(max(chance, 1e-30)))

    miss = price(min(pivot_bits * rates.slips + _RARELY, 0.5))
    edges = np.empty((_LOOK_BACK, 2 * _MOST_SLIP + 1), np.int64)
    for skipped, prices in enumerate(edges):
        chances = sum(
            share * slip_chances(rates, factor * (skipped + 1) * cell_bits, _MOST_SLIP)
            for share, factor in _MIXTURE
        )
        prices[:] = skipped * miss - _PER_BIT * np.log2(np.maximum(chances, 1e-30))
    spread = np.sqrt(rates.slips * cell_bits * np.arange(128))
    return _Model(
        pivot_bits,
        max(cell_bits, 1),
        round(math.ldexp(rates.gained - rates.lost, 32)),
        edges,
        # Bands no wider than a cell keep the time linear, however close the pivots lie.
        np.minimum(5 + 3 * spread, min(cell_bits // 2, _MOST_SLIP)).astype(np.int64),
        price(rates.flipped),
        # An edit may lie anywhere in a run, of two bits on average. A lost bit vouches for nothing.
        price(rates.lost),
        price(2 * rates.gained),
    )


@routine
def _reach(
    layers: Layers, vertices: I64, model: _Model, vertex: int, layer: int, start: int
) -> int:
    """The score of a path through a vertex on reaching `start` in a later layer."""
    before = vertex // _KEPT
    between = layers.starts[layer] - layers.starts[before] - model.pivot_bits
    slip, price = start - vertices[vertex, _END] - between, _JUMP
    if abs(slip) <= _MOST_SLIP and layer - before <= _LOOK_BACK:
        price = min(model.edges[layer - before - 1, slip + _MOST_SLIP], price)
    return int(vertices[vertex, _SCORE] - price)


@routine
def _offer(
    layers: Layers,
    vertices: I64,
    model: _Model,
    layer: int,
    best: int,
    vertex: tuple[int, int, int],
) -> None:
    """Join a vertex (start, end, gain) to its best parent, and keep it if it ranks in its layer."""
    start, end, gain = vertex
    score, parent = vertices[best, _SCORE] - _JUMP, best
    for before in range(layer - 1, max(layer - _LOOK_BACK, 0) - 1, -1):
        for other in range(before * _KEPT, (before + 1) * _KEPT):
            if vertices[other, _SCORE] <= score:
                break
            offer = _reach(layers, vertices, model, other, layer, start)
            if offer > score:
                score, parent = offer, other
        if layers.fixed[before]:
            break
    score, rank = score + gain, (layer + 1) * _KEPT
    while rank > layer * _KEPT and vertices[rank - 1, _SCORE] < score:
        rank -= 1
        if (rank + 1) % _KEPT:
            for column in range(4):
                vertices[rank + 1, column] = vertices[rank, column]
    if rank < (layer + 1) * _KEPT:
        vertices[rank, _START], vertices[rank, _END] = start, end
        vertices[rank, _SCORE], vertices[rank, _PARENT] = score, parent


@routine
def _compare(model: _Model, value: int, old: U8, old_bits: int, at: int) -> tuple[int, int]:
    """The likeliest way for the pivot to start here: its length in old, and its gain."""
    width = model.pivot_bits
    ahead = read_bits(old, at, width + 1)
    differs = ahead >> 1 ^ value
    length, price = width, count_ones(differs) * model.per_flip
    if differs:
        same = leading_zeros(differs) - 64 + width
        if model.shortened < price and same + trailing_zeros(ahead >> 2 ^ value) >= width - 1:
            length, price = width - 1, model.shortened
        if model.lengthened < price and same + trailing_zeros(ahead ^ value) >= width:
            length, price = width + 1, model.lengthened
    return length, width * _PER_BIT - price if at + length <= old_bits else _NEVER


@routine
def _band(model: _Model, start: int, known_start: int, known_old_start: int) -> tuple[int, int]:
    """The places in old to search for a bit of new, given the place of another."""
    distance = start - known_start
    centre = known_old_start + distance + (distance * model.drift >> 32)
    radius = model.radii[min(abs(distance) // model.cell_bits, len(model.radii) - 1)]
    return centre - radius, centre + radius + 1


@kernel
def _best_path(layers: Layers, vertices: I64_2D, model: _Model, old: U8, old_bits: int) -> None:
    best = 0
    vertices[0, _START], vertices[0, _END] = layers.old_starts[0], layers.old_ends[0]
    for vertex in range(len(vertices)):
        vertices[vertex, _SCORE] = _NEVER if vertex else 0
    for layer in range(1, len(layers.starts)):
        start = layers.starts[layer]
        low, high = _band(model, start, layers.starts[best // _KEPT], vertices[best, _START])
        aside = _band(model, start, layers.guide_starts[layer], layers.guide_old_starts[layer])
        if layers.fixed[layer]:
            known = layers.old_starts[layer], layers.old_ends[layer], 0
            _offer(layers, vertices, model, layer, best, known)
        else:
            layers.old_starts[layer] = UNMATCHED
            for turn in range(high - low + aside[1] - aside[0]):
                at = low + turn if low + turn < high else aside[0] + low + turn - high
                if 0 <= at < old_bits and (low + turn < high or not low <= at < high):
                    length, gain = _compare(model, layers.values[layer], old, old_bits, at)
                    if gain > -_JUMP // 2:
                        _offer(layers, vertices, model, layer, best, (at, at + length, gain))
        if layers.fixed[layer] or vertices[layer * _KEPT, _SCORE] > vertices[best, _SCORE]:
            best = layer * _KEPT
    _trace(layers, vertices, model, best)


@routine
def _trace(layers: Layers, vertices: I64, model: _Model, vertex: int) -> None:
    """Follow the path back from its last vertex."""
    later = vertex
    while vertex:
        layer, rivalled = vertex // _KEPT, False
        onward = later // _KEPT, vertices[later, _START]
        if later != vertex and not layers.fixed[layer]:
            bar = _reach(layers, vertices, model, vertex, onward[0], onward[1]) - _CLOSE
            for other in range(layer * _KEPT, (layer + 1) * _KEPT):
                if other != vertex and vertices[other, _SCORE] > _NEVER:
                    rivalled |= _reach(layers, vertices, model, other, onward[0], onward[1]) > bar
        if not rivalled:
            layers.old_starts[layer] = vertices[vertex, _START]
            layers.old_ends[layer] = vertices[vertex, _END]
        later, vertex = vertex, vertices[vertex, _PARENT]
