"""Describe: the pivots of a stream, and erasure-coded levels of ever finer blocks below them."""

import numpy as np

from dsync.base.arrays import I64, U8, Ranges
from dsync.base.frozen import Frozen
from dsync.base.spans import total
from dsync.codes import erasure, fingerprint
from dsync.codes.bits import gather, pack, unpack
from dsync.codes.fingerprint import Field
from dsync.wire.layout import Description


class Shape(Frozen):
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


def finest(field: Field, stream: U8, blocks: int, block_bits: int, depth: int) -> I64:
    """The fingerprints of blocks that lie end to end, once they are halved `depth` times."""
    starts = np.arange(0, blocks * block_bits, block_bits >> depth)
    return fingerprint.fingerprints(field, stream, starts, block_bits >> depth)


def pyramid(field: Field, values: I64, block_bits: int, depth: int) -> list[I64]:
    """From the finest fingerprints: those of whole blocks, then of their halves, and so on."""
    levels = [values]
    for level in range(depth, 0, -1):
        levels.insert(0, fingerprint.join(field, levels[0], block_bits >> level))
    return levels


def describe(stream: U8, size_bits: int, shape: Shape, seed: int) -> Description:
    """The stream must be filled up with zeros to a whole number of blocks."""
    if not size_bits:
        return Description()
    return describe_finest(finest_of(stream, size_bits, shape, seed), size_bits, shape, seed)


def finest_of(stream: U8, size_bits: int, shape: Shape, seed: int) -> I64:
    """The half of `describe` that reads the stream. It may take a few blocks at a time."""
    field = fingerprint.field(shape.width, seed)
    return finest(field, stream, shape.blocks(size_bits), 8 * shape.block_bytes, len(shape.cells))


def describe_finest(values: I64, size_bits: int, shape: Shape, seed: int) -> Description:
    field = fingerprint.field(shape.width, seed)
    pivots, *levels = pyramid(field, values, 8 * shape.block_bytes, len(shape.cells))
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
