"""What one step of an exchange tells about the damage that it leaves open."""

from dataclasses import dataclass
from math import log

import numpy as np
import zstandard
from numpy.typing import NDArray

from dsync.base import spans
from dsync.base.arrays import U8, Ranges
from dsync.base.spans import packing
from dsync.codes import bits
from dsync.matching.follow import can_recover
from dsync.matching.locate import Located
from dsync.protocol.planning.planner import EDITS_SPREAD, Damage
from dsync.wire.layout import Description

# Real edits come in clusters: halving the blocks shows this many times as many.
_GROWTH = 1.1
_CLUSTERING = 0.5
# Once blocks are this small, so many failures in a row mean new data.
_HOPELESS_BYTES = 256
_HOPELESS_BLOCKS = 6
# Only the sender's descriptions are searched for everywhere, and the last was a few levels up.
_MOVED_BLOCKS = 32
_HOPELESS_SHARE = 0.8
# Matched data as context makes literals this much smaller than quick compression alone does.
_CONTEXT_GAIN = 0.3
_SAMPLE_BYTES = 4096
_SAMPLES = 16


@dataclass(frozen=True, kw_only=True)
class Evidence:
    block_bytes: int
    """The finest size that was searched for."""
    open_share: float
    """Of those blocks."""
    symbol_bits: int
    single: bool = False
    """Whether most edits seem to be of one symbol."""
    recovering: bool = False
    """Whether blocks with a single edit were recovered, so that those left have more."""
    moves_bytes: int = 0
    """A longer gap would have been found anywhere in the old file by now."""
    rate: float = 0.0
    """Edits a bit of the open data, if probes tell."""
    spread: float = EDITS_SPREAD
    width: int | None = None
    """Of the next fingerprints, where that is not the planner's choice."""

    def hopeless(self, gaps: Ranges) -> NDArray[np.bool_]:
        """Which gaps are so many blocks long that they must be new data."""
        by_chance = log(len(gaps) + 1) / -log(min(max(self.open_share, 1e-3), _HOPELESS_SHARE))
        longest = _HOPELESS_BLOCKS + by_chance * (self.single or self.symbol_bits == 1)
        small = self.block_bytes <= _HOPELESS_BYTES
        return small & (spans.lengths(gaps) > 8 * self.block_bytes * longest)

    def damage(self, data: U8, gaps: Ranges) -> Damage:
        """For these gaps of `data`, if edits fall at random."""
        size_bits, share = spans.total(gaps), min(max(self.open_share, 1e-3), 0.95)
        single = self.single or self.symbol_bits == 1
        each = 2 + 1.5 * share if single and self.recovering else -log(1 - share) / share
        # When nearly all blocks are open, their number says little. It stays as a lower bound
        # for longer edits, whose rate the probes put too low.
        saturated = self.rate and share > 0.9 and single
        counted = 0 if saturated else size_bits / 8 / self.block_bytes * each
        edits = max(counted, len(gaps), self.rate * size_bits)
        # How much longer the gaps are than chance would make them.
        run = max(size_bits / 8 / self.block_bytes / len(gaps), 1)
        clustering = run / (run + 1) * (2 - share)
        return Damage(
            size_bytes=size_bits / 8,
            edits=edits,
            block_bytes=self.block_bytes,
            share=share,
            literal_cost=literal_cost(data, gaps),
            symbol_bits=self.symbol_bits,
            single=single,
            growth=1 if single else _GROWTH + _CLUSTERING * max(clustering - 1, 0),
            spread=self.spread,
            fixed_width=self.width,
        )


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
        single=2 * located.recovered > left,
        recovering=can_recover(description.width, 8 * block_bytes, symbol_bits),
    )


def literal_cost(data: U8, gaps: Ranges) -> float:
    """From a quick compression of some samples."""
    size = spans.total(gaps) // 8
    stride = max(size // _SAMPLES, _SAMPLE_BYTES)
    places = [[8 * at, 8 * (at + _SAMPLE_BYTES)] for at in range(0, size, stride)]
    sampled = spans.sources(spans.clip(packing(gaps), np.array(places, np.int64).reshape(-1, 2)))
    sample = bits.gather(data, sampled)[: spans.total(sampled) // 8].tobytes()
    ratio = min(len(zstandard.compress(sample, 3)) / max(len(sample), 1), 1)
    return ratio * (_CONTEXT_GAIN + (1 - _CONTEXT_GAIN) * ratio)
