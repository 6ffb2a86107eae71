"""Pivot matching: scan for blocks, and keep the sightings that the matching graph vouches for."""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, U8, Ranges, rows
from dsync.base.spans import first_bits, lengths, spread, total
from dsync.matching import graph
from dsync.matching.doubt import Doubt, comparisons
from dsync.matching.filler import unsure_blocks
from dsync.matching.scan import Index, scan

_REACH = 96
"""Vertices to look back over: enough to see past the chance sightings of some dozen blocks."""
_AUDIT_BITS = 1024
"""What it costs to be ready for one more false match, however short."""
_MOST_CHANCE_HITS = 1 << 22
"""Each takes a lookup. Only fingerprints far narrower than the planner's cut a search short."""
_SAMPLES = 16
_BLOCKS_A_SAMPLE = 12
_FEWEST_LONG_BLOCKS = 5
"""Fewer are open by chance in most windows, and a sample of a long block is slow."""
_HASTY_AREA_BLOCKS = 6
"""Slipped data comes back to the byte grid at every eighth slip, so it is open for longer."""


class Found(NamedTuple):
    matches: I64
    """Rows of (described, found, length), sorted by found."""
    doubt: Doubt


def margin_bits(block_bits: int) -> int:
    """How unlikely a false match must be for each block, as a power of two.

    A false match costs parity of a few times the block, so a longer block must be surer.
    """
    return min((block_bits + _AUDIT_BITS).bit_length(), 17)


def search(
    index: Index,
    stream: U8,
    areas: Ranges,
    ties: I64,
    symbol_bits: int,
    shift: int = 0,
    *,
    alone: bool = True,
) -> Found:
    """`ties` are rows of (described, found, length) that are known or presumed already.

    A search that is not `alone` adds its doubt to that of others, so all its chances must count,
    whether or not it took a lone block.
    """
    width, block_bits = index.blocks.field.width, index.blocks.block_bits
    most_places = max((_MOST_CHANCE_HITS << width) // len(index.keys), _MOST_CHANCE_HITS)
    if total(areas) > most_places * symbol_bits:
        areas = first_bits(areas, most_places * symbol_bits)
    matches, tally = scan(index, stream, areas, symbol_bits, shift)
    places, stretches, follow_ups = map(int, tally)
    prices = graph.any_edits(symbol_bits, total(areas) // symbol_bits + 1, _REACH)
    margin = min(margin_bits(block_bits), width - 2)
    gains = matches[:, 2] // block_bits * width - margin
    sure = gains >= prices.jump + 8
    gains[sure] = 3 * prices.jump

    vertices = np.concatenate([ties, matches])
    gains = np.r_[np.full(len(ties), 3 * prices.jump), gains]
    order = np.lexsort((vertices[:, 2], vertices[:, 1]))
    path = order[graph.longest_path(np.c_[vertices, gains][order], prices)] - len(ties)
    vouched = path[path >= 0]
    vouched = vouched[~sure[vouched]]

    tried = follow_ups + 2.0**-width * places * len(index.keys)
    if len(vouched) or not alone:
        # A lone block passes within a band about the places where its neighbours put it.
        band, symbols = 2 ** (width - margin), block_bits // symbol_bits
        in_bands = min(places * max(2, band / symbols), (places / symbols + 2 * stretches) * band)
        tried += min(in_bands, places * len(index.keys))
    sure[vouched] = True
    matches, unsure_runs = lone_where_unsure(index, stream, matches[sure])
    # Each place may have been compared with every block that filler follows.
    tried += min(places * index.filler.leads, unsure_runs << width)
    return Found(matches, comparisons(tried, width, block_bits))


def lone_where_unsure(index: Index, stream: U8, matches: I64) -> tuple[I64, int]:
    """Cut the first blocks off each run that may be filler after a chance hit, and count those."""
    block_bits = index.blocks.block_bits
    unsure = unsure_blocks(index.filler, index.blocks.starts, block_bits, stream, matches)
    count = int(np.count_nonzero(unsure))
    return _split_off(matches, unsure, block_bits) if count else matches, count


def _split_off(matches: I64, counts: I64, block_bits: int) -> I64:
    """So many of each match's first blocks become lone ones, which are not trusted as a run is."""
    match, step = spread(counts)
    lone = matches[match] + step[:, None] * np.array([block_bits, block_bits, 0])
    lone[:, 2] = block_bits
    rest = matches + counts[:, None] * np.array([block_bits, block_bits, -block_bits])
    parts: I64 = np.r_[lone, rest[rest[:, 2] > 0]]
    return parts[np.argsort(parts[:, 1], kind="stable")]


def slips_by_bits(index: Index, stream: U8, areas: Ranges, *, hasty: bool = False) -> bool:
    """Whether blocks turn up off the byte grid, in a few samples of the longer areas."""
    width, block_bits = index.blocks.field.width, index.blocks.block_bits
    areas = areas[lengths(areas) >= (_HASTY_AREA_BLOCKS if hasty else 2) * block_bits]
    ends = np.cumsum(lengths(areas) // block_bits)
    if not len(ends):
        return False
    # A short stream is sampled in full, which costs next to nothing.
    fewest = max((1 << 18) // block_bits, int(ends[-1] >= _FEWEST_LONG_BLOCKS))
    count = min(max(ends[-1] // _BLOCKS_A_SAMPLE, fewest), _SAMPLES, ends[-1])
    if not count:
        return False
    chosen = (2 * np.arange(count) + 1) * ends[-1] // (2 * count)
    area = np.searchsorted(ends, chosen, "right")
    starts = areas[area, 0] + (chosen - np.r_[0, ends][area]) * block_bits
    matches = scan(index, stream, rows(starts, starts + block_bits), 1).matches
    slipped = int((matches[matches[:, 1] % 8 > 0, 2] // block_bits).sum())
    by_chance = count * block_bits * len(index.keys) / 2**width
    return bool(slipped > (0 if by_chance < 0.02 else 1 + by_chance + 3 * by_chance**0.5))


def starts_within(uncovered: Ranges, block_bits: int) -> Ranges:
    """Where a block may start so as to lie inside one of the ranges."""
    starts: Ranges = uncovered - np.array([0, block_bits - 1])
    return starts[starts[:, 1] > starts[:, 0]]
