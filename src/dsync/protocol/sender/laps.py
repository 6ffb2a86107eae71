"""How much of a large new file can be answered before the rest has been scanned.

Scanning, refining and answering each read the file. If they take turns over laps that the page
cache can hold, the disk is read once.
"""

import numpy as np

from dsync.base.arrays import I64
from dsync.protocol.sender.top_level import MISSING

LAP_WINDOWS = 32
LEAD_WINDOWS = 6
"""How far the scan runs ahead, so that it has seen all of a group that starts within the lap."""
# Each lap takes some time for every block of the whole signature.
_MOST_LAPS = 128
# A shorter run of missing blocks costs the levels about as much as some edits do.
_TORN_BLOCKS = 4


def lap_windows(windows: int) -> int:
    return max(LAP_WINDOWS, -(-windows // _MOST_LAPS))


def is_torn(places: I64, wanted: I64, block_bits: int) -> bool:
    """Whether some of the wanted blocks may have moved to a part that is not scanned yet.

    A run of missing blocks is no such sign if the new file has unknown data in its place.
    """
    found = np.flatnonzero(places != MISSING)
    blocks, starts = np.r_[-1, found, len(places)], np.r_[-block_bits, places[found], MISSING]
    missing, room_bits = np.diff(blocks) - 1, np.diff(starts) - block_bits
    others = np.diff(np.searchsorted(np.sort(places[found]), starts)) - 1
    replaced = (2 * room_bits >= missing * block_bits) & (others < _TORN_BLOCKS)
    torn = (missing >= _TORN_BLOCKS) & ~replaced
    first, end = np.searchsorted(wanted, [blocks[:-1][torn] + 1, blocks[1:][torn]])
    return bool((first < end).any())
