"""What one step of an exchange tells about the damage that it leaves open."""

from dataclasses import replace
from math import log

import numpy as np
import zstandard
from numpy.typing import NDArray

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, rows
from dsync.base.frozen import Frozen
from dsync.base.spans import packing
from dsync.codes import bits
from dsync.matching.follow import can_recover
from dsync.matching.leads import MOST_LONE_CHANCE
from dsync.matching.locate import Located
from dsync.protocol.planning import curves
from dsync.protocol.planning.curves import Soundings
from dsync.protocol.planning.damage import EDITS_SPREAD, SIZES, Damage, at_random, rank
from dsync.wire import limits
from dsync.wire.layout import Description

# Once blocks are this small, so many failures in a row mean new data.
_HOPELESS_BYTES = 256
_HOPELESS_BLOCKS = 6
# Only the sender's descriptions are searched for everywhere, and the last was a few levels up.
_MOVED_BLOCKS = 32
_HOPELESS_SHARE = 0.8
# Matched data as context makes literals this much smaller than quick compression alone does.
_CONTEXT_GAIN = 0.3
_SAMPLE_BYTES = 32 << 10
_SAMPLES = 16
_QUICK_SAMPLE_BYTES = 16 << 10
_QUICK_SAMPLES = 6
# Pivots must find this share of what is to be found, or too few hold the path together.
_LEAST_FOUND_SHARE = 0.15
_FINEST_RANK = 4
_MOSTLY_RELATED = 0.95
# Edits are single if this share of the blocks that should have just one were recovered.
_RECOVERED_SHARE = 0.2


class Evidence(Frozen, kw_only=True):
    block_bytes: int
    """The finest size that was searched for."""
    open_share: float
    """Of those blocks."""
    symbol_bits: int
    single: bool = False
    """Whether most edits seem to be of one symbol."""
    alike: bool = False
    """Whether many of those make the same change."""
    recovering: bool = False
    """Whether blocks with a single edit were recovered, so that those left have more."""
    moves_bytes: int = 0
    """A longer gap would have been found anywhere in the old file by now."""
    rate: float = 0.0
    """Edits a bit of the open data, where they are known to fall at random."""
    spread: float = EDITS_SPREAD
    width: int | None = None
    """Of the next fingerprints, where that is not the planner's choice."""
    scattered: bool = False
    """Whether much data has moved, so that little of it lies opposite the gaps."""
    paired: bool = False
    """Whether the old file is so large that only two blocks in a row are sure of their place."""
    steady: bool = False
    """Whether many probes were found, and just where their neighbours put them."""
    probed: Soundings | None = None

    def among_moves(self, old_size: int) -> "Evidence":
        """Then any gap may be old data, and a block must be sure without its neighbours."""
        return replace(
            self,
            scattered=True,
            paired=old_size > MOST_LONE_CHANCE * 2 ** limits.WIDTHS[-1],
            moves_bytes=limits.WINDOW_BYTES,
            width=limits.WIDTHS[-1],
        )

    def hopeless(self, gaps: Ranges) -> NDArray[np.bool_]:
        """Which gaps are so many blocks long that they must be new data."""
        by_chance = log(len(gaps) + 1) / -log(min(max(self.open_share, 1e-3), _HOPELESS_SHARE))
        longest = _HOPELESS_BLOCKS + by_chance * (self.single or self.symbol_bits == 1)
        small = self.block_bytes <= _HOPELESS_BYTES
        return small & (spans.lengths(gaps) > 8 * self.block_bytes * longest)

    def damage(self, gaps: Ranges, window_bits: int, literal_cost: float) -> Damage:
        """For some of a window's gaps."""
        single = self.single or self.symbol_bits == 1
        is_random = single or self.rate
        damage = self._at_random(gaps, single) if is_random else self._fitted(gaps, window_bits)
        return replace(
            damage,
            literal_cost=literal_cost,
            alike=self.alike,
            scattered=self.scattered,
            fixed_width=self.width,
        )

    def _at_random(self, gaps: Ranges, single: bool) -> Damage:
        size_bits, share = spans.total(gaps), min(max(self.open_share, 1e-3), 0.95)
        each = 2 + 1.5 * share if single and self.recovering else -log(1 - share) / share
        # When nearly all blocks are open, their number says little. It stays as a lower bound
        # for longer edits, whose rate the probes put too low.
        saturated = self.rate and share > 0.9 and single
        counted = 0 if saturated else size_bits / 8 / self.block_bytes * each
        damage = at_random(
            size_bits / 8,
            max(counted, len(gaps), self.rate * size_bits),
            block_bytes=self.block_bytes,
            spread=self.spread,
            symbol_bits=self.symbol_bits,
            single=single,
        )
        # What the old file has no open data for is new, and no edit of it.
        related = self.probed.old_share if self.probed else 1
        if related > _MOSTLY_RELATED:
            return damage
        return replace(damage, open_shares=1 - related * (1 - damage.open_shares))

    def _fitted(self, gaps: Ranges, window_bits: int) -> Damage:
        size_bytes = spans.total(gaps) / 8
        shares = curves.open_shares(gaps, window_bits, self.block_bytes, self.probed)
        if self.scattered:
            # A block that spans two gaps of the described stream is then nowhere in the old file.
            seams = np.count_nonzero(
                spans.offsets(spans.lengths(gaps))[:, None] % (8 * SIZES), axis=0
            )
            shares = np.where(
                shares < 1, np.minimum(shares + seams * SIZES / size_bytes, 1), shares
            )
        found = 1 - shares.mean(axis=0)
        coarsest = (
            np.flatnonzero(found >= _LEAST_FOUND_SHARE * found[_FINEST_RANK])[-1] - self.paired
        )
        coarsest = min(coarsest, rank(min(size_bytes, self.block_bytes / 2)))
        return Damage(
            size_bytes=size_bytes,
            open_shares=shares,
            searched_bytes=self.block_bytes,
            coarsest_bytes=1 << max(int(coarsest), 0),
        )


def are_single(recovered: int, left: int, blocks: int) -> bool:
    """Whether most edits are, if so many were recovered and so many of all blocks are left."""
    intact = max(blocks - left - recovered, 1)
    return recovered > _RECOVERED_SHARE * intact * log(max(blocks / intact, 1))


def evidence_of(located: Located, description: Description, symbol_bits: int) -> Evidence:
    levels = len(located.open_counts) - 1
    block_bytes, left = description.block_bytes >> levels, located.open_counts[-1]
    return Evidence(
        block_bytes=block_bytes,
        open_share=left / (description.blocks << levels),
        symbol_bits=symbol_bits,
        moves_bytes=0
        if block_bytes <= _HOPELESS_BYTES
        else _MOVED_BLOCKS * description.block_bytes,
        single=are_single(located.recovered, left, description.blocks << levels),
        recovering=can_recover(description.width, 8 * block_bytes, symbol_bits),
    )


def sample_of(data: U8, gaps: Ranges, count: int, stretch_bytes: int) -> tuple[U8, int]:
    """Evenly spread stretches of the gaps in a padded buffer, and their size in bytes."""
    size = spans.total(gaps) // 8
    stride = max(size // count, stretch_bytes)
    starts = 8 * np.arange((stride - stretch_bytes) // 2, size, stride)
    sampled = spans.sources(spans.clip(packing(gaps), rows(starts, starts + 8 * stretch_bytes)))
    return bits.gather(data, sampled), spans.total(sampled) // 8


def literal_cost(data: U8, gaps: Ranges) -> float:
    """Bytes that a byte of the gaps takes under the default level, from some samples."""
    ratio = _ratio(*sample_of(data, gaps, _SAMPLES, _SAMPLE_BYTES))
    return ratio * (_CONTEXT_GAIN + (1 - _CONTEXT_GAIN) * ratio)


def quick_ratio(data: U8, gaps: Ranges) -> float:
    """The share that zstd's level 3 leaves of the gaps, from a few short samples."""
    return _ratio(*sample_of(data, gaps, _QUICK_SAMPLES, _QUICK_SAMPLE_BYTES))


def _ratio(sample: U8, size_bytes: int) -> float:
    return min(len(zstandard.compress(sample[:size_bytes].data, 3)) / max(size_bytes, 1), 1)
