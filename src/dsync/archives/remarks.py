"""Tells the user when little was saved because of a compression that dsync cannot see into."""

from collections import Counter

from dsync.archives.extents import Extent
from dsync.archives.recognition import Extents, ForeignPacking, foreign_packing
from dsync.base.job import Source
from dsync.base.warning import warn

LEAST_REMARKED_BYTES = 16_384
"""A small file is often cheapest sent whole, however little it changed."""
SAVED_LITTLE = "little could be saved, since"

_WAYS_OUT: dict[ForeignPacking, str] = {
    "xz": "use gzip, or the unpacked data",
    "bzip2": "use gzip, or the unpacked data",
    "zstd": "use gzip, 'zstd --rsyncable' or the unpacked data",
}


def remark_on_packing(source: Source, extents: Extents | None, spent_bytes: int) -> None:
    """Only if about as much was spent as such files hold. Without `extents` it is one file."""
    if spent_bytes < LEAST_REMARKED_BYTES / 2:
        return
    sizes = Counter[ForeignPacking]()
    for start, size in [(0, source.size)] if extents is None else extents:
        if size >= LEAST_REMARKED_BYTES and (kind := foreign_packing(Extent(source, start, size))):
            sizes[kind] += size
    if sizes.total() / 4 <= spent_bytes <= 4 * sizes.total():
        kind = sizes.most_common(1)[0][0]
        what = f"{source.name} is" if extents is None else f"files in {source.name} are"
        warn(
            f"{SAVED_LITTLE} {what} compressed with {kind}, where one edit changes all that "
            f"follows; dsync sees only into gzip and zip, so {_WAYS_OUT[kind]}"
        )
