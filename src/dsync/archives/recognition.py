"""Tells by a few small reads whether a file may be an archive. It needs no numpy."""

from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

from dsync.archives import gzips, tars, zips
from dsync.archives.extents import Extent
from dsync.base.job import Source
from dsync.wire import limits

Packing: TypeAlias = Literal["gzip", "tar"] | zips.Directory
ForeignPacking: TypeAlias = Literal["xz", "zstd", "bzip2"]
Extents: TypeAlias = Iterable[tuple[int, int]]
"""The start and size of each file in a source, in order."""


def packing_of(file: Extent, *, is_outermost: bool) -> Packing | None:
    """What it seems to be. Only unpacking shows whether anything in it can be opened."""
    if file.size <= limits.FEWEST_PACKED_BYTES:
        return None
    start = file.read(0, tars.BLOCK_BYTES)
    if start.startswith(gzips.MAGIC):
        return "gzip"
    if tars.is_header(start):
        return "tar" if not is_outermost or tars.is_mostly_packed(file) else None
    return zips.find_directory(file)


def candidates(source: Source, extents: Extents | None = None) -> Iterator[tuple[Extent, Packing]]:
    """The files that seem to be archives. Without `extents`, the source is one file."""
    for start, size in [(0, source.size)] if extents is None else extents:
        if packing := packing_of(file := Extent(source, start, size), is_outermost=True):
            yield file, packing


def foreign_packing(file: Extent) -> ForeignPacking | None:
    """The name of a compressed format that dsync cannot see into."""
    start = file.read(0, 10)
    if start.startswith(b"\xfd7zXZ\0"):
        return "xz"
    # pzstd begins with a frame that readers skip.
    if start.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18\4\0\0\0")):
        return "zstd"
    return "bzip2" if start.startswith(b"BZh") and start[4:] == b"1AY&SY" else None
