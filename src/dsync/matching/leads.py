"""Finds blocks that have moved far: one table of all that are still open, for one scan of a file.

A run of blocks is its own proof. A lone block has no neighbour to vouch for it, so lone ones count
only where they turn up far more often than chance would have them.
"""

from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges
from dsync.matching import scan
from dsync.matching.doubt import Doubt, comparisons
from dsync.matching.search import lone_where_unsure

MOST_LONE_CHANCE = 1 / 16
"""That a block is sighted by chance in a whole scan."""

_LONE_BY_CHANCE_SHARE = 1 / 4
# A block with several sightings takes any of them, while that adds no more false matches than this.
_MOST_MISTAKEN = 8
# Each chance hit takes a lookup.
_MOST_HITS_A_PLACE = 1 / 16
_NOWHERE = -1


class Lead(NamedTuple):
    """Where some open blocks of one description have been seen."""

    block_bits: int
    pieces: Pieces
    doubt: Doubt


class Seen(NamedTuple):
    """In one part of the file."""

    matches: I64
    """Rows of (described, found, length)."""
    places: int
    follow_ups: int


class StrayTable:
    """The open blocks of several descriptions that share a field and a block size."""

    def __init__(self, strays: list[scan.Blocks], symbol_bits: int) -> None:
        field, size = strays[0].field, strays[0].block_bits
        self._size, self._width, self._symbol_bits = size, field.width, symbol_bits
        self._origins = spans.offsets(np.array([each.starts[-1] + 2 * size for each in strays]))
        starts = np.concatenate(
            [each.starts + at for each, at in zip(strays, self._origins, strict=True)]
        )
        values = np.concatenate([each.values for each in strays])
        kept = _longest_runs(starts, size, int(_MOST_HITS_A_PLACE * 2**field.width))
        self._blocks = scan.Blocks(field, size, starts[kept], values[kept])
        self._places = np.full(len(kept), _NOWHERE)
        self._false_matches = 0.0

    @property
    def open_bits(self) -> int:
        return self._size * int(np.count_nonzero(self._places == _NOWHERE))

    def begin_round(self) -> None:
        """Index the blocks that are still open."""
        self._open = np.flatnonzero(self._places == _NOWHERE)
        blocks = self._blocks
        self._index = scan.index(
            blocks._replace(starts=blocks.starts[self._open], values=blocks.values[self._open])
        )
        self._lone, self._sightings = np.full(len(self._open), _NOWHERE), np.zeros_like(self._open)
        self._rolled = self._follow_ups = 0

    def look(self, stream: U8, areas: Ranges) -> Seen:
        """It changes nothing, so several parts can be scanned at once."""
        matches, tally = scan.scan(self._index, stream, areas, self._symbol_bits)
        matches, _ = lone_where_unsure(self._index, stream, matches)
        return Seen(matches, int(tally[0]), int(tally[2]))

    def note(self, seen: Seen) -> None:
        """With places in the whole file."""
        self._rolled, self._follow_ups = (
            self._rolled + seen.places,
            self._follow_ups + seen.follow_ups,
        )
        match, step = spans.spread(seen.matches[:, 2] // self._size)
        blocks = np.searchsorted(self._index.blocks.starts, seen.matches[match, 0]) + step
        places, is_lone = (
            seen.matches[match, 1] + step * self._size,
            seen.matches[match, 2] == self._size,
        )
        self._places[self._open[blocks[~is_lone]]] = places[~is_lone]
        self._lone[blocks[is_lone]] = places[is_lone]
        self._sightings += np.bincount(blocks[is_lone], minlength=len(self._open))

    def end_round(self) -> None:
        """Weigh the lone sightings."""
        chance, left = self._rolled / 2**self._width, self._places[self._open] == _NOWHERE
        self._false_matches += (self._follow_ups + chance * len(left)) / 2**self._width
        by_chance, sighted = chance * np.count_nonzero(left), left & (self._sightings > 0)
        if chance <= MOST_LONE_CHANCE and by_chance < _LONE_BY_CHANCE_SHARE * sighted.sum():
            if by_chance > _MOST_MISTAKEN:
                # A single sighting is false only for a block that has no true one, and most of
                # those have none at all.
                by_chance = (
                    chance * (np.count_nonzero(left & ~sighted) + _MOST_MISTAKEN) / (1 - chance)
                )
                sighted &= self._sightings == 1
            self._places[self._open[sighted]] = self._lone[sighted]
            self._false_matches += by_chance

    def leads(self) -> list[Lead]:
        """One for each description, in the order given."""
        starts, size, leads = self._blocks.starts, self._size, []
        edges = np.r_[np.searchsorted(starts, self._origins), len(starts)]
        for origin, first, end in zip(self._origins, edges[:-1], edges[1:], strict=True):
            found = first + np.flatnonzero(self._places[first:end] != _NOWHERE)
            pieces = spans.block_pieces((starts[found] - origin) // size, self._places[found], size)
            tried = self._false_matches * (end - first) / len(starts) * 2**self._width
            leads.append(Lead(size, pieces, comparisons(float(tried), self._width, size)))
        return leads


def _longest_runs(starts: I64, block_bits: int, most: int) -> I64:
    """The rows of at most so many blocks, in order."""
    run = np.cumsum(np.diff(starts, prepend=starts[:1]) != block_bits)
    return np.sort(np.argsort(-np.bincount(run)[run], kind="stable")[:most])
