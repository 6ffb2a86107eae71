"""Looks through the old file for what the windows' own searches have left open."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import Ranges
from dsync.base.job import Job, Source
from dsync.base.spans import packing
from dsync.matching.leads import Lead, Seen, StrayTable
from dsync.matching.locate import slack_bytes
from dsync.matching.scan import Blocks
from dsync.matching.search import starts_within
from dsync.protocol.fetch import fetch

# A scan may roll over this many places for each open byte. Data that no window uses has most
# likely moved. Data that is in use may have been copied, as when a disk gets a file's new version.
_UNUSED_PLACES_A_BYTE = 2048
_USED_PLACES_A_BYTE = 64
_FEWEST_OPEN_BYTES = 1024
# A window is searched again if its leads promise this share of what it has open, or this much.
_LEAST_GAIN = 0.1
_AMPLE_GAIN_BITS = 8 * (64 << 10)
_PART_BITS = 8 * (8 << 20)


class Strays(NamedTuple):
    """The finest blocks of a window's description that were not found."""

    blocks: Blocks
    symbol_bits: int


def find_leads(
    strays: dict[int, Strays],
    old: Source,
    unused: Ranges,
    job: Job,
    may_scan: Callable[[int, int], bool] = lambda open_bytes, scanned_bytes: True,
) -> dict[int, Lead]:
    """For the windows, by any keys, that would gain from another search.

    `may_scan` is asked before each scan, with the bytes that are open and those to be read.
    """
    classes = defaultdict(list)
    for key, (blocks, symbol_bits) in strays.items():
        classes[blocks.field.width, blocks.block_bits, symbol_bits].append(key)
    tiers = (
        (unused, _UNUSED_PLACES_A_BYTE),
        (spans.complement(unused, 8 * old.size), _USED_PLACES_A_BYTE),
    )
    leads = {}
    for (_, block_bits, symbol_bits), keys in classes.items():
        table = StrayTable([strays[key].blocks for key in keys], symbol_bits)
        for ranges, places_a_byte in tiers:
            ranges = ranges[spans.lengths(ranges) >= block_bits]
            open_bytes, places = table.open_bits // 8, spans.total(ranges) // symbol_bits
            pays = open_bytes >= _FEWEST_OPEN_BYTES and 0 < places <= places_a_byte * open_bytes
            if pays and may_scan(open_bytes, spans.total(ranges) // 8):
                _search(table, old, ranges, block_bits, job)
        for key, lead in zip(keys, table.leads(), strict=True):
            least_bits = min(
                _LEAST_GAIN * block_bits * len(strays[key].blocks.starts), _AMPLE_GAIN_BITS
            )
            if lead.pieces[:, 2].sum() >= max(least_bits, 8 * _FEWEST_OPEN_BYTES):
                leads[key] = lead
    return leads


def _search(table: StrayTable, old: Source, ranges: Ranges, block_bits: int, job: Job) -> None:
    parts, total_bytes = list(_parts(ranges, block_bits)), spans.total(ranges) // 8
    table.begin_round()
    for done, seen in enumerate(job.map(partial(_scan, table, old, block_bits), parts), 1):
        table.note(seen)
        job.progress("searching", total_bytes * done // len(parts), total_bytes)
    table.end_round()


def _parts(ranges: Ranges, block_bits: int) -> Iterator[Ranges]:
    """Each goes a block into the next, so that no place is lost between them."""
    places, step = packing(ranges), max(_PART_BITS, 4 * block_bits)
    for start in range(0, spans.total(ranges), step):
        yield spans.sources(spans.clip(places, spans.span(start, start + step + block_bits - 8)))


def _scan(table: StrayTable, old: Source, block_bits: int, ranges: Ranges) -> Seen:
    places, stream = packing(ranges), fetch(old, ranges, slack_bytes(block_bits // 8))
    seen = table.look(stream, starts_within(spans.targets(places), block_bits))
    # A run may go on past the end of its range, where the stream is not the file.
    ends = places[:, 0] + places[:, 2]
    matches = seen.matches[seen.matches[:, 1] < ends[-1]]
    owner = np.searchsorted(ends, matches[:, 1], "right")
    room_bits = (ends[owner] - matches[:, 1]) // block_bits * block_bits
    matches[:, 2] = np.minimum(matches[:, 2], room_bits)
    matches[:, 1] += places[owner, 1] - places[owner, 0]
    return seen._replace(matches=matches)
