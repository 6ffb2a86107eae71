"""librsync's files: how to recognise them, a signature's header, and the options that fill it."""

import math
import struct
from dataclasses import dataclass

from dsync.base.errors import MessageError, UsageError
from dsync.base.faults import Fault
from dsync.base.frozen import Frozen
from dsync.base.job import Source, read_bytes
from dsync.rdiff.commands import DELTA_MAGIC, damaged, read_commands
from dsync.rdiff.tally import Tally
from dsync.wire.summary import Kind, Parts, Summary

HASHES = {"blake2": 32, "md4": 16}
"""Each strong hash, and its length in bytes."""
ROLLSUMS = ("rabinkarp", "rollsum")
SIGNATURE_MAGICS = {
    b"rs\x01\x36": ("rollsum", "md4"),
    b"rs\x01\x37": ("rollsum", "blake2"),
    b"rs\x01\x46": ("rabinkarp", "md4"),
    b"rs\x01\x47": ("rabinkarp", "blake2"),
}
HEADER = struct.Struct(">4sII")
WEAK_BYTES = 4

# A block must fit in memory. rdiff recommends this length for a file of 256 TiB.
MOST_BLOCK_BYTES = 16 << 20
# rdiff's recommendation: the square root of the size, in whole BLAKE2 blocks.
LEAST_RECOMMENDED_BYTES = 256
RECOMMENDED_STEP_BYTES = 128


class Header(Frozen):
    rollsum: str
    hash: str
    block_bytes: int
    strong_bytes: int

    @property
    def entry_bytes(self) -> int:
        return WEAK_BYTES + self.strong_bytes

    def pack(self) -> bytes:
        magics = {sums: magic for magic, sums in SIGNATURE_MAGICS.items()}
        return HEADER.pack(magics[self.rollsum, self.hash], self.block_bytes, self.strong_bytes)


@dataclass(frozen=True, kw_only=True)
class RdiffOptions:
    """rdiff's -b, -S, -H and -R, with the meaning and the defaults that they have there."""

    block_size: int = 0
    """0 is the recommended length for the file's size."""
    sum_size: int = 0
    """Bytes kept of each strong hash: 0 is all, -1 the fewest that are safe by chance."""
    hash: str = "blake2"
    rollsum: str = "rabinkarp"

    def __post_init__(self) -> None:
        if not (isinstance(self.block_size, int) and isinstance(self.sum_size, int)):
            sizes = f"{self.block_size!r} and {self.sum_size!r}"
            raise UsageError(f"the block size and the sum size must be whole numbers, not {sizes}")
        if self.hash not in HASHES:
            raise UsageError(f"the hash must be {' or '.join(HASHES)}, not {self.hash!r}")
        if self.rollsum not in ROLLSUMS:
            raise UsageError(f"the rollsum must be {' or '.join(ROLLSUMS)}, not {self.rollsum!r}")
        if not 0 <= self.block_size <= MOST_BLOCK_BYTES:
            raise UsageError(f"the block size must be from 0 to {MOST_BLOCK_BYTES:,} bytes")
        if not -1 <= self.sum_size <= HASHES[self.hash]:
            raise UsageError(f"the sum size must be from -1 to {HASHES[self.hash]} for {self.hash}")

    def header(self, old_bytes: int) -> Header:
        root = math.isqrt(old_bytes) // RECOMMENDED_STEP_BYTES * RECOMMENDED_STEP_BYTES
        block_bytes = self.block_size or min(max(root, LEAST_RECOMMENDED_BYTES), MOST_BLOCK_BYTES)
        least_bytes = min(safe_sum_bytes(old_bytes, block_bytes), HASHES[self.hash])
        named = {0: HASHES[self.hash], -1: least_bytes}
        return Header(self.rollsum, self.hash, block_bytes, named.get(self.sum_size, self.sum_size))


def safe_sum_bytes(old_bytes: int, block_bytes: int) -> int:
    """Every block may be compared at every offset of a file 16 MiB longer; 16 bits are spare."""
    pairs_bits = _log2(old_bytes + (1 << 24)) + _log2(old_bytes // block_bytes + 1)
    return 2 + (pairs_bits + 7) // 8


def _log2(value: int) -> int:
    return value.bit_length() - 1


def kind_of(source: Source) -> Kind | None:
    """The kind of librsync file that the source is, or was before it was damaged in transit."""
    start = _start_of(source)
    magic = _without_utf16(start)[:4]
    if magic in SIGNATURE_MAGICS:
        return "signature"
    if magic == DELTA_MAGIC:
        return "delta"
    if len(start) in (2, 3) and start in (b"rs", b"rs\x01", b"rs\x02"):
        return "delta" if start == b"rs\x02" else "signature"
    return None


def _start_of(source: Source) -> bytes:
    return read_bytes(source, 0, min(source.size, HEADER.size))


def _without_utf16(start: bytes) -> bytes:
    return start[2::2] if start.startswith(b"\xff\xfe") else start


def expect(source: Source, kind: Kind) -> None:
    """Raise MessageError unless the source starts as a librsync file of this kind."""
    found, start = kind_of(source), _start_of(source)
    if found is None:
        raise MessageError(f"{source.name} is not an rdiff {kind}")
    if len(start) < len(DELTA_MAGIC):
        raise damaged(source, kind, "is cut short")
    if found != kind:
        raise MessageError(
            f"{source.name} is an rdiff {found}, but a {kind} was expected",
            fault=Fault.MISPLACED_FILE,
        )
    if start != _without_utf16(start):
        raise MessageError(
            f"{source.name} was turned into UTF-16 text, as by a PowerShell redirect",
            fault=Fault.UTF_16_MESSAGE,
        )


def read_header(source: Source) -> Header:
    """Check a signature's header and length, which is all that the format lets one check."""
    expect(source, "signature")
    if source.size < HEADER.size:
        raise damaged(source, "signature", "is cut short")
    magic, block_bytes, strong_bytes = HEADER.unpack(_start_of(source))
    header = Header(*SIGNATURE_MAGICS[magic], block_bytes, strong_bytes)
    if not 1 <= block_bytes <= MOST_BLOCK_BYTES:
        cause = f"has blocks of {block_bytes:,} bytes, not 1 to {MOST_BLOCK_BYTES:,}"
        raise damaged(source, "signature", cause)
    if not 1 <= strong_bytes <= HASHES[header.hash]:
        cause = f"has sums of {strong_bytes:,} bytes, not 1 to {HASHES[header.hash]}"
        raise damaged(source, "signature", cause)
    if (source.size - HEADER.size) % header.entry_bytes:
        raise damaged(source, "signature", "is cut short or has trailing bytes")
    return header


def signature_summary(header: Header, size: int, old_bytes: int | None = None) -> Summary:
    return Summary(
        kind="signature",
        format="rdiff",
        size=size,
        parts=Parts(pivot_table=size - HEADER.size, framing=HEADER.size),
        old_size=old_bytes,
        block_size=header.block_bytes,
    )


def summarize(source: Source) -> Summary:
    """Check a librsync file from end to end, and describe it."""
    if kind_of(source) != "delta":
        return signature_summary(read_header(source), source.size)
    expect(source, "delta")
    tally = Tally()
    for command in read_commands(source):
        tally.add(command.is_copy, command.length)
    return tally.summary(source.size)
