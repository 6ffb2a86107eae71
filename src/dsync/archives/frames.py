"""The frames of an unpacked stream, and how a run of them is put together."""

from array import array
from enum import IntEnum

from dsync.archives.crews import SharedScratch
from dsync.archives.extents import Extent
from dsync.archives.splices import Splice
from dsync.wire.records import varint

DIGEST_BYTES = 32


class FrameTag(IntEnum):
    RAW = 0
    DEFLATED = 1
    """The contents of a deflate stream."""
    DEFLATED_ARCHIVE = 2
    """The frames of an archive that is the contents of a deflate stream."""
    ARCHIVE = 3
    MEMBER = 4
    """The local header and the descriptor that go around the next frame."""
    DIRECTORY = 5


class Frames:
    """Those of a stretch of a file, with all that goes into the new side's head."""

    def __init__(self, scratch: SharedScratch) -> None:
        self.body, self.recipes = Splice(scratch), Splice(scratch)
        self.orders = array("q")
        """For each frame that needs one: the size of its recipe, or ~k to copy the old side's k."""
        self.places = array("q")
        """The start, size and CRC of each opened stream that lies in the real file itself."""
        self.count = self.streams = 0

    def begin(self, tag: FrameTag, *numbers: int) -> None:
        self.body.append(bytes([tag]) + b"".join(map(varint, numbers)))
        self.count += 1

    def add_raw(self, extent: Extent) -> None:
        self.begin(FrameTag.RAW, extent.size)
        self.body.extend(extent)

    def add_member(self, header: bytes, descriptor: bytes) -> None:
        self.begin(FrameTag.MEMBER, len(header), len(descriptor))
        self.body.append(header + descriptor)

    def add_archive(self, inner: "Frames") -> None:
        self.begin(FrameTag.ARCHIVE, inner.body.size)
        self.add(inner)

    def add(self, more: "Frames") -> None:
        self.body.extend(more.body.settled())
        self.recipes.extend(more.recipes.settled())
        self.orders += more.orders
        self.places += more.places
        self.count += more.count
        self.streams += more.streams
