"""Builds archives with Python's own modules, and takes them through `dsync.archives`."""

import gzip
import io
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import nullcontext
from random import Random

import dsync
from dsync.archives.messages import Unwrapped
from dsync.archives.repacking import repacking
from dsync.archives.sides import OldSide, new_side, old_side
from dsync.base.job import Job, Memory, read_bytes
from dsync.exchange import unpacking
from dsync.exchange.keepers import SpooledState
from dsync.protocol.planning.options import SignOptions

ONE_THREAD = Job(threads=1)
NO_OLD = OldSide.plain(Memory())

_letters = Random(0)
_WORDS = [bytes(_letters.choices(b"etaoinshrdlu", k=2 + i % 7)) for i in range(500)]


def prose(size: int, seed: int = 0) -> bytes:
    return b" ".join(Random(seed).choices(_WORDS, k=size // 3 + 1))[:size]


def deflated(data: bytes, level: int = 6) -> bytes:
    return zlib.compress(data, level, -15)


def gzipped(data: bytes, level: int = 6) -> bytes:
    return gzip.compress(data, level, mtime=0)


def gzipped_with(data: bytes, flags: int, fields: bytes) -> bytes:
    header = b"\x1f\x8b\x08" + bytes([flags]) + bytes(6) + fields
    return header + deflated(data) + struct.pack("<II", zlib.crc32(data), len(data))


class _Unseekable(io.BytesIO):
    def seek(self, *_):
        raise OSError


def zipped(
    members: dict[str, bytes],
    level: int = 6,
    *,
    methods: dict[str, int] | None = None,
    stub: bytes = b"",
    comment: bytes = b"",
    descriptors: bool = False,
    zip64: bool = False,
    reversed_directory: bool = False,
    stamps: Iterable[int] = (),
) -> bytes:
    """The offsets count the stub. A stamp sets a member's time, and an extra field unless it is 1.

    With 0, both are all zeros.
    """
    stamps = iter(stamps)
    file = _Unseekable() if descriptors else io.BytesIO()
    file.write(stub)
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            info = zipfile.ZipInfo(name)
            info.compress_type = (methods or {}).get(name, zipfile.ZIP_DEFLATED)
            info._compresslevel = level
            if (stamp := next(stamps, None)) is not None:
                info.date_time = (1980 + stamp, 0, 0, 0, 0, 0)
                extra = b"UT\4\0" + stamp.to_bytes(4) if stamp else bytes(8)
                info.extra = b"" if stamp == 1 else extra
            with archive.open(info, "w", force_zip64=zip64) as member:
                member.write(data)
        archive.comment = comment
        archive.filelist.reverse() if reversed_directory else None
    return file.getvalue()


def stored(members: dict[str, bytes], **options) -> bytes:
    return zipped(members, methods=dict.fromkeys(members, zipfile.ZIP_STORED), **options)


def tarred(members: dict[str, bytes], form: int = tarfile.PAX_FORMAT) -> bytes:
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=form) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return file.getvalue()


class Collector:
    """An `Output` in memory."""

    def __init__(self, retractable: bool = True) -> None:
        self.retractable, self.data, self.is_committed = retractable, bytearray(), False
        self.write, self.reserved = self.data.extend, None

    def reserve(self, size: int) -> None:
        self.reserved = size

    def commit(self) -> None:
        self.is_committed = True

    def open(self):
        return nullcontext(self)


def all_of(source) -> bytes:
    return read_bytes(source, 0, source.size)


def new_stream(data: bytes, old=b"", job: Job = ONE_THREAD, extents=None) -> bytes | None:
    with new_side(Memory(data), job, old, extents) as side:
        return all_of(side.stream) if side.is_archive else None


def old_stream(data: bytes, job: Job = ONE_THREAD, extents=None) -> bytes | None:
    with old_side(Memory(data), job, extents) as side:
        return all_of(side.stream) if side.is_archive else None


def repacked(
    stream: bytes, size: int, old: OldSide = NO_OLD, job: Job = ONE_THREAD, step: int = 1 << 30
) -> bytes:
    real = Collector()
    with repacking(real.open, old, size, job) as output:
        for at in range(0, len(stream), step):
            output.write(stream[at : at + step])
        output.commit()
    assert real.is_committed
    return bytes(real.data)


def opened_streams(data: bytes, job: Job = ONE_THREAD) -> int:
    """How many both sides open, once the new side's stream has given the same bytes again."""
    with old_side(Memory(data), job) as old, new_side(Memory(data), job) as new:
        assert (old.is_archive, old.streams) == (new.is_archive, new.streams)
        if new.is_archive:
            stream = all_of(new.stream)
            assert stream.endswith(all_of(old.stream))
            assert repacked(stream, len(data), job=job) == data
        return new.streams


def sign(old: bytes, passes: int = 1, extents=None) -> bytes:
    out, options = Collector(), SignOptions(passes=passes, version=2)
    unpacking.sign(Memory(old), out.open, options, ONE_THREAD, raw=False, extents=extents)
    return bytes(out.data)


def answer(request: bytes, new: bytes, extents=None) -> bytes:
    out, files = Collector(), map(Memory, (request, new))
    summary = unpacking.answer(*files, out.open, ONE_THREAD, None, raw=False, extents=extents)
    assert summary.size == len(out.data)
    return bytes(out.data)


def diff(old: bytes, new: bytes) -> bytes:
    return dsync.diff(old, new, format=2, threads=1).data


def patch(old: bytes, delta: bytes, keeper=None, max_size=None, extents=None) -> tuple[bool, bytes]:
    """Whether it is finished, and the new file or else the handshake."""
    new, handshake, message = Collector(), Collector(), Unwrapped(Memory(delta), "delta")
    rest = keeper or SpooledState(), ONE_THREAD, max_size, extents
    finished = unpacking.patch(Memory(old), message, new.open, handshake.open, *rest).finished
    assert new.is_committed == finished
    return finished, bytes((new if finished else handshake).data)


def exchange(
    old: bytes, new: bytes, passes: int, old_extents=None, new_extents=None
) -> list[bytes]:
    """All messages of an exchange that has given the new file."""
    messages, keeper, finished = [], SpooledState(), False
    data = sign(old, passes, old_extents)
    while not finished:
        messages += data, answer(data, new, new_extents)
        finished, data = patch(old, messages[-1], keeper, extents=old_extents)
    assert data == new
    return messages
