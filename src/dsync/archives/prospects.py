"""What unpacking would give and cost, guessed from headers alone."""

from operator import add
from typing import NamedTuple

from dsync.archives import gzips, tars, zips
from dsync.archives.extents import Extent
from dsync.archives.recognition import Extents, Packing, candidates, packing_of
from dsync.base.job import Source
from dsync.wire import limits

# CPU seconds for a byte of contents and for a stream, measured on source code at zlib's level 6.
_INFLATE_SECONDS, _DEFLATE_SECONDS = 1 / 250e6, 1 / 30e6
_STREAM_SECONDS = 60e-6
_ENGINE_SECONDS = 1 / 100e6
# For each byte of the source, within an archive or not: both sides hash and copy it once more.
_PASSING_SECONDS = 1 / 200e6
# An edit spoils the rest of its stream. Streams without one match as they are.
_SPOILED_SHARE, _EDITED_SHARE = 0.8, 0.1
# Where a gzip file's last member does not tell.
_USUAL_EXPANSION = 4
_MOST_GZIP_FRAMING_BYTES = 1024
_HIGHEST_DEFLATE_RATIO = 1032


class Prospect(NamedTuple):
    """Of the deflate streams in a source. Those that lie within another are not counted."""

    packed_bytes: int = 0
    """The most that looking inside can save."""
    plain_bytes: int = 0
    streams: int = 0
    likely_bytes: float = 0
    """What looking inside may be expected to save."""
    zips: int = 0
    """With or without streams."""
    source_bytes: int = 0

    def seconds(self, threads: int) -> float:
        """How much longer a sync takes, as the two sides work in turn."""
        work = self.old_seconds + self.new_seconds + self.repack_seconds
        # Only members share out the work, and one often has most of it.
        lanes = min(threads, self.packed_bytes / max(self.likely_bytes, 1))
        unshared = self.plain_bytes * _ENGINE_SECONDS + self.source_bytes * _PASSING_SECONDS
        return work / max(lanes, 1) + unshared

    @property
    def old_seconds(self) -> float:
        """CPU time to make the old side's stream."""
        return self.plain_bytes * _INFLATE_SECONDS + self.streams * _STREAM_SECONDS

    @property
    def repack_seconds(self) -> float:
        """CPU time to make the real bytes from the new side's stream."""
        return self.plain_bytes * _DEFLATE_SECONDS + self.streams * _STREAM_SECONDS

    @property
    def new_seconds(self) -> float:
        """CPU time to make the new side's stream: it is inflated, described and rebuilt."""
        return self.old_seconds + 2 * self.repack_seconds

    def plus(self, other: "Prospect") -> "Prospect":
        return Prospect._make(map(add, self, other))


def prospect_of(source: Source, extents: Extents | None = None) -> Prospect:
    """It has no `streams` if there is nothing to open. Nothing is inflated."""
    total = Prospect()
    for file, packing in candidates(source, extents):
        total = total.plus(_of_archive(file, packing, 1))
    return total._replace(source_bytes=source.size) if total.streams else total


def _of_archive(file: Extent, packing: Packing, depth: int) -> Prospect:
    if packing == "gzip":
        return _of_gzip(file)
    total, stored = Prospect(), list[Extent]()
    if isinstance(packing, zips.Directory):
        index, largest = zips.ZipIndex(file, packing), 0.0
        for _, method, _, packed_bytes, plain_bytes in index.entries():
            is_sane = limits.FEWEST_PACKED_BYTES <= packed_bytes < file.size
            if method == zips.DEFLATED and is_sane:
                total = total.plus(one := _of_stream(packed_bytes, plain_bytes))
                largest = max(largest, one.likely_bytes)
        likely_bytes = largest + _EDITED_SHARE * (total.likely_bytes - largest)
        total = total._replace(likely_bytes=likely_bytes, zips=1)
        # Local headers cost a read each, which pays only if much is still unaccounted for.
        if 2 * total.packed_bytes < file.size:
            members = (each for each in index.members() if each.entry.method == zips.STORED)
            stored = [file.part(each.data_at, each.entry.packed_bytes) for each in members]
    else:
        stored = [file.part(each.at, each.size) for each in tars.members(file) if each.is_packed]
    for member in stored if depth < limits.MOST_NESTING else ():
        if inner := packing_of(member, is_outermost=False):
            total = total.plus(_of_archive(member, inner, depth + 1))
    return total


def _of_gzip(file: Extent) -> Prospect:
    """The trailer has the size of the last member only, and only modulo 2^32."""
    _, size = gzips.TRAILER.unpack(file.read(file.size - gzips.TRAILER.size, gzips.TRAILER.size))
    most_packed_bytes = size + size // 64 + _MOST_GZIP_FRAMING_BYTES
    is_likely = size // _HIGHEST_DEFLATE_RATIO <= file.size <= most_packed_bytes
    return _of_stream(file.size, size if is_likely else _USUAL_EXPANSION * file.size)


def _of_stream(packed_bytes: int, plain_bytes: int) -> Prospect:
    is_opened = plain_bytes <= limits.MOST_EXPANSION * packed_bytes
    likely_bytes = _SPOILED_SHARE * packed_bytes
    return Prospect(packed_bytes, plain_bytes, 1, likely_bytes) if is_opened else Prospect()
