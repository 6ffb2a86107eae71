"""Describe: the pivots of a stream, and erasure-coded levels of ever finer blocks below them."""

from dataclasses import dataclass

import numpy as np

from dsync.base.arrays import I64, U8, Ranges
from dsync.base.bits import gather, pack, unpack
from dsync.base.spans import total
from dsync.codes import erasure, fingerprint
from dsync.codes.fingerprint import Field
from dsync.wire.layout import Description


@dataclass(frozen=True)
class Shape:
    """How to describe a stream."""

    width: int
    block_bytes: int
    cells: tuple[int, ...] = ()
    """The size of each coded level."""

    def blocks(self, size_bits: int) -> int:
        return -(-size_bits // (8 * self.block_bytes))

    def cost_bytes(self, size_bits: int) -> float:
        return (self.blocks(size_bits) + sum(self.cells)) * self.width / 8


def level_seed(seed: int, level: int) -> int:
    return (seed + level) % (1 << 63)


def pyramid(field: Field, stream: U8, blocks: int, block_bits: int, depth: int) -> list[I64]:
    """The fingerprints of blocks that lie end to end, then of their halves, and so on."""
    finest_bits = block_bits >> depth
    starts = np.arange(0, blocks * block_bits, finest_bits)
    levels = [fingerprint.fingerprints(field, stream, starts, finest_bits)]
    for height in range(depth):
        levels.insert(0, fingerprint.join(field, levels[0], finest_bits << height))
    return levels


def describe(stream: U8, size_bits: int, shape: Shape, seed: int) -> Description:
    """The stream must be filled up with zeros to a whole number of blocks."""
    if not size_bits:
        return Description()
    field = fingerprint.field(shape.width, seed)
    blocks, depth = shape.blocks(size_bits), len(shape.cells)
    pivots, *levels = pyramid(field, stream, blocks, 8 * shape.block_bytes, depth)
    parity = [
        erasure.encode(values[::2], cells, level_seed(seed, level))
        for level, (values, cells) in enumerate(zip(levels, shape.cells, strict=True), 1)
    ]
    return Description(
        size_bits=size_bits,
        width=shape.width,
        block_bytes=shape.block_bytes,
        cells=shape.cells,
        pivots=pack(pivots, shape.width),
        parity=pack(np.concatenate([pivots[:0], *parity]), shape.width),
    )


def describe_ranges(buffer: U8, ranges: Ranges, shape: Shape, seed: int) -> Description:
    return describe(gather(buffer, ranges, shape.block_bytes), total(ranges), shape, seed)


def pivots_of(description: Description) -> I64:
    return unpack(description.pivots, np.full(description.blocks, description.width))


def parity_of(description: Description) -> list[I64]:
    cells = unpack(description.parity, np.full(sum(description.cells), description.width))
    return np.split(cells, np.cumsum(description.cells, dtype=np.int64))[:-1]
