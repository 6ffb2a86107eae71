"""Finds the members of a tar file that may be archives themselves."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from dsync.archives import gzips, zips
from dsync.archives.extents import Extent
from dsync.wire import limits

BLOCK_BYTES = 512

_SIZE, _KIND_AT, _MAGIC_AT = slice(124, 136), 156, 257
_FILE_KINDS = b"0\0"
_JUDGED_MEMBERS = 64


class TarMember(NamedTuple):
    at: int
    size: int
    is_packed: bool
    """Whether it is a file that starts as gzip or zip."""
    is_tar: bool


def is_header(block: bytes) -> bool:
    return len(block) >= BLOCK_BYTES and block.startswith(b"ustar", _MAGIC_AT)


def members(file: Extent) -> Iterator[TarMember]:
    """Up to the first that has no sound header, or does not fit."""
    at = 0
    for _ in range(limits.MOST_MEMBERS):
        blocks = file.read(at, 2 * BLOCK_BYTES)
        at += BLOCK_BYTES
        size = _number(blocks[_SIZE]) if is_header(blocks) else None
        if size is None or at + size > file.size:
            return
        start = blocks[BLOCK_BYTES : BLOCK_BYTES + size] * (blocks[_KIND_AT] in _FILE_KINDS)
        yield TarMember(at, size, start.startswith((gzips.MAGIC, zips.LOCAL)), is_header(start))
        at += size + -size % BLOCK_BYTES


def is_mostly_packed(file: Extent) -> bool:
    """Judged by its first members, so that an ordinary tar file costs only a few reads."""
    first = list(islice(members(file), _JUDGED_MEMBERS))
    packed_bytes = sum(member.size for member in first if member.is_packed)
    return 2 * packed_bytes > sum(member.size for member in first)


def _number(field: bytes) -> int | None:
    if field[0] == 0x80:
        return int.from_bytes(field[1:])
    digits = field.strip(b"\0 ")
    return None if digits.strip(b"01234567") else int(digits or b"0", 8)
