"""What is believed about a window's gaps: how much of them stays open at each block size."""

from dataclasses import replace
from functools import cache
from math import ceil, log2
from statistics import NormalDist

import numpy as np

from dsync.base.arrays import F64
from dsync.base.frozen import Frozen
from dsync.matching.doubt import BURST_TOLERANCE
from dsync.matching.search import margin_bits
from dsync.wire import limits

SIZES = 2.0 ** np.arange(limits.MOST_BLOCK_BYTES.bit_length())
"""Every block size, in bytes. A size's place here is its `rank`."""
EDITS_SPREAD = 1.14
"""The factor by which a count of edits is off by one standard deviation."""

_CASES = 20
# A pivot needs this many bits beyond its margin for the graph to allow slips of useful size.
_SLIP_BITS = 8
# With this many beyond their number, a scan meets few of them by chance.
_SCAN_BITS = 7
# A block that is found in its place needs no scan and no graph, and so fewer bits.
_IN_PLACE_BITS = 4
# A pivot needs this many beyond the candidates of single-edit recovery.
_RECOVERY_BITS = 10
# With more edits than this in the mean block, too few pivots survive to hold the path together.
_MOST_EDITS_A_BLOCK = 1.4
# Where most edits are of one symbol, this share of them is, by the bits in a symbol.
_SINGLE_SHARE = {1: 0.998, 8: 0.98}
_HEMMED_IN = 4.2


@cache
def deviates(count: int) -> F64:
    """Equally likely values of a standard normal variable."""
    return np.array([NormalDist().inv_cdf((index + 0.5) / count) for index in range(count)])


def rank(block_bytes: float) -> int:
    return min(int(log2(max(block_bytes, 1))), len(SIZES) - 1)


class Damage(Frozen, kw_only=True):
    size_bytes: float
    open_shares: F64
    """A row for each of some equally likely cases, and a column for each of `SIZES`."""
    searched_bytes: int
    """The size of the blocks that stayed open."""
    coarsest_bytes: int
    """The largest blocks that are worth describing."""
    literal_cost: float = 1.0
    """Bytes that a byte takes as a literal."""
    time_bytes: float = 0.0
    """What the time of each further step is worth."""
    second_bytes: float = 0.0
    """What a second is worth, of the work that a description's levels and blocks add to that."""
    symbol_bits: int = 8
    single: bool = False
    """Whether most edits are of one symbol."""
    alike: bool = False
    """Whether many of those make the same change."""
    scattered: bool = False
    """Whether much data has moved, so that little of it lies opposite the gaps."""
    in_place: bool = False
    """Whether none has even slipped."""
    fixed_width: int | None = None
    single_edits: float | None = None
    """Their number, if so. The shares leave out the blocks that have just one."""

    @property
    def open_blocks(self) -> F64:
        return self.size_bytes * self.open_shares / SIZES

    def sure_width(self, finest_bytes: int) -> int:
        """Below this, a search that ends at such blocks gives up changes that are alike."""
        needed = (2 * 255 * finest_bytes).bit_length() - int(log2(BURST_TOLERANCE))
        return min(needed, limits.WIDTHS[-1]) if self.alike and not self.fixed_width else 0

    def facing(self, size_bytes: float) -> "Damage":
        """As it shows in the data opposite, where no more can be found than here."""
        found = 1 - self.open_shares
        # Where that is less, it lacks what no block would find, but has the edits all the same.
        factors = np.minimum(self.size_bytes / size_bytes, 1 / np.maximum(found[:, :1], 1e-9))
        return replace(self, size_bytes=size_bytes, open_shares=1 - np.minimum(found * factors, 1))

    def width(self, block_bytes: int, blocks: float) -> int:
        wanted = max(margin_bits(8 * block_bytes) + _SLIP_BITS, ceil(log2(blocks + 1)) + _SCAN_BITS)
        wanted -= _IN_PLACE_BITS * self.in_place
        if self.single:
            candidates = 8 * block_bytes // self.symbol_bits << self.symbol_bits
            wanted = max(wanted, candidates.bit_length() - 1 + _RECOVERY_BITS)
        return self.fixed_width or min(wanted, limits.WIDTHS[-1])


def at_random(
    size_bytes: float,
    edits: float,
    *,
    block_bytes: int = limits.MOST_BLOCK_BYTES,
    spread: float = EDITS_SPREAD,
    symbol_bits: int = 8,
    single: bool = False,
) -> Damage:
    """Short edits at random places, in data that is open in blocks of `block_bytes`."""
    counts = edits * spread ** deviates(_CASES if spread > 1 else 1)
    means = counts[:, None] * SIZES / size_bytes
    # A single edit is missed where the blocks on both sides have more. Fitted to measurements.
    missed = _HEMMED_IN * (1 - np.exp(-means) * (1 + means)) ** 3
    recovered = single * _SINGLE_SHARE[symbol_bits] * np.maximum(1 - missed, 0)
    spacing = _MOST_EDITS_A_BLOCK * size_bytes / edits
    return Damage(
        size_bytes=size_bytes,
        open_shares=1 - np.exp(-means) * (1 + recovered * means),
        searched_bytes=block_bytes,
        coarsest_bytes=1 << rank(min(spacing, size_bytes, block_bytes / 2)),
        symbol_bits=symbol_bits,
        single=single,
        single_edits=edits if single else None,
    )
