"""Finds the deflate stream in a gzip member, by RFC 1952."""

import struct

from dsync.archives.extents import Extent

MAGIC = b"\x1f\x8b\x08"
TRAILER = struct.Struct("<II")
"""The CRC-32 of the contents, and their size modulo 2^32."""

_FIXED_BYTES = 10
_HAS_CHECK, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT, _RESERVED = 2, 4, 8, 16, 0xE0
# Nearly every header is within the first, and a longer one than the second is not taken for one.
_HEADER_READS = 512, 256 << 10


def stream_start(file: Extent, at: int) -> int | None:
    """Where the header of the member at this place ends. None if there is no such member."""
    for most_bytes in _HEADER_READS:
        data = file.read(at, most_bytes)
        if len(data) < _FIXED_BYTES or not data.startswith(MAGIC) or data[3] & _RESERVED:
            break
        if (size := _header_bytes(data)) <= len(data):
            return at + size
    return None


def _header_bytes(data: bytes) -> int:
    """More than there are, if it is cut short."""
    flags, size = data[3], _FIXED_BYTES
    if flags & _HAS_EXTRA:
        size += 2 + int.from_bytes(data[size : size + 2], "little")
    for text in _HAS_NAME, _HAS_COMMENT:
        if flags & text:
            size = data.find(0, size) + 1 or len(data) + 1
    return size + 2 * bool(flags & _HAS_CHECK)
