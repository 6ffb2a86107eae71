"""Tells the user when the way that a file is packed has cost many bytes."""

from collections import Counter

from dsync.archives import zips
from dsync.archives.extents import Extent
from dsync.archives.recognition import Extents, ForeignPacking, foreign_packing
from dsync.base.job import Source
from dsync.base.warning import warn
from dsync.wire.summary import ArchiveSummary

LEAST_REMARKED_BYTES = 16_384
"""A small file is often cheapest sent whole, however little it changed."""
SAVED_LITTLE = "little could be saved, since"

_WAYS_OUT: dict[ForeignPacking, str] = {
    "xz": "use gzip, or the unpacked data",
    "bzip2": "use gzip, or the unpacked data",
    "zstd": "use gzip, 'zstd --rsyncable' or the unpacked data",
}
_CLOSED_ZIP = (
    "zipped with a password or another method than deflate, where one edit changes the rest of "
    "a member; use a plain zip, or the unpacked data"
)
# A file that costs this much of its size is packed in some way.
_PACKED_SHARE = 0.95


def remark_on_packing(source: Source, extents: Extents | None, spent_bytes: int) -> bool:
    """Only if about as much was spent as such files hold. Without `extents` it is one file."""
    if spent_bytes < LEAST_REMARKED_BYTES / 2:
        return False
    sizes = Counter[str]()
    for start, size in [(0, source.size)] if extents is None else extents:
        if size >= LEAST_REMARKED_BYTES:
            sizes.update(_closed_bytes(Extent(source, start, size)))
    if is_cause := sizes.total() / 4 <= spent_bytes <= 4 * sizes.total():
        what = f"{source.name} is" if extents is None else f"files in {source.name} are"
        warn(f"{SAVED_LITTLE} {what} {sizes.most_common(1)[0][0]}")
    return is_cause


def remark_on_unpacking(archive: ArchiveSummary | None, spent_bytes: int, *, is_file: bool) -> None:
    """Where the real bytes may have had more in common, which only `diff` can find out."""
    if not archive or spent_bytes < LEAST_REMARKED_BYTES:
        return
    if 2 * (archive.recipe_bytes or 0) >= spent_bytes:
        warn(
            "most of the bytes went on the recipe, as the archive was packed in an unusual way; "
            "if it has only grown, or few of its members have changed, --raw costs less"
        )
    is_packed = spent_bytes >= _PACKED_SHARE * (archive.new_unpacked_size or 0)
    if is_file and archive.old_streams and not archive.recipe_bytes and is_packed:
        warn(
            f"{SAVED_LITTLE} only the old version could be unpacked; if the new one is a damaged "
            "or incomplete copy of it, --raw costs less"
        )


def _closed_bytes(file: Extent) -> dict[str, int]:
    """How many bytes dsync cannot see into, under the words that say why."""
    if kind := foreign_packing(file):
        why = (
            f"compressed with {kind}, where one edit changes all that follows; dsync sees only "
            f"into gzip and zip, so {_WAYS_OUT[kind]}"
        )
        return {why: file.size}
    if file.read(0, len(zips.LOCAL)) == zips.LOCAL and (directory := zips.find_directory(file)):
        entries, known = zips.ZipIndex(file, directory).entries(), (zips.STORED, zips.DEFLATED)
        size = sum(entry.packed_bytes for entry in entries if entry.method not in known)
        return {_CLOSED_ZIP: min(size, file.size)}
    return {}
