"""The first 100 bytes of a database, as https://sqlite.org/fileformat.html lays them out."""

import os

from dsync.base.job import Source, read_bytes

HEADER_BYTES = 100
_PAGE_SIZE, _MODE, _RESERVED = slice(16, 18), slice(18, 20), slice(20, 21)
_CHANGES, _PAGES, _SCHEMA_CHANGES = slice(24, 28), slice(28, 32), slice(40, 44)
_LARGEST_ROOT, _ENCODING = slice(52, 56), slice(56, 60)
_PAGES_VALID_FOR, _WRITER = slice(92, 96), slice(96, 100)
_ROLLBACK, _WAL = b"\1\1", b"\2\2"


def header_of(source: Source) -> bytes:
    return read_bytes(source, 0, HEADER_BYTES)


def page_bytes_of(header: bytes) -> int:
    size = int.from_bytes(header[_PAGE_SIZE])
    return 1 << 16 if size == 1 else size


def size_of(header: bytes) -> int:
    """Of a snapshot, in bytes."""
    return int.from_bytes(header[_PAGES]) * page_bytes_of(header)


def is_wal(header: bytes) -> bool:
    return header[_MODE] == _WAL


def level_counters(descriptor: int) -> None:
    """Reset what tells of a file's history, so that equal databases give equal snapshots."""
    header = bytearray(os.pread(descriptor, HEADER_BYTES, 0))
    header[_CHANGES] = header[_PAGES_VALID_FOR] = header[_SCHEMA_CHANGES] = (1).to_bytes(4)
    header[_PAGES] = (os.fstat(descriptor).st_size // page_bytes_of(bytes(header))).to_bytes(4)
    header[_WRITER] = bytes(4)
    os.pwrite(descriptor, header, 0)


def in_mode(start: bytes, *, wal: bool) -> bytes:
    return start[: _MODE.start] + (_WAL if wal else _ROLLBACK) + start[_MODE.stop :]


def with_schema_version(page: bytes, version: int) -> bytes:
    number = (version & 0xFFFFFFFF).to_bytes(4)
    return page[: _SCHEMA_CHANGES.start] + number + page[_SCHEMA_CHANGES.stop :]


def can_trade_pages(old: bytes, new: bytes) -> bool:
    """Whether a connection to one may commit the other's pages. Auto-vacuum would move them."""
    fields = _PAGE_SIZE, _RESERVED, _ENCODING
    vacuums = any(old[_LARGEST_ROOT] + new[_LARGEST_ROOT])
    return not vacuums and all(old[field] == new[field] for field in fields)
