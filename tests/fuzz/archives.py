"""Trials of the finders of gzip, zip and tar, of the reader of streams, and of the cover."""

import re
from dataclasses import replace
from functools import cache
from random import Random

import archive_support as support
from archive_support import ONE_THREAD, all_of, gzipped, gzipped_with, prose, stored, tarred, zipped
from blake3 import blake3
from fuzz.mutations import mutated, one_in, other_bytes, other_number, scaled
from golden import archives as golden
from plain.archives import old_side as plain_old_side

from dsync.archives.messages import Unwrapped
from dsync.archives.prospects import prospect_of
from dsync.archives.sides import old_side
from dsync.base.errors import Malformed
from dsync.base.job import Job, Memory
from dsync.wire.covers import CoverWriter
from dsync.wire.records import Cursor, varint

_LANDMARKS = re.compile(rb"PK[\1-\7]|\x1f\x8b|0000644")


def _text(random: Random) -> bytes:
    return prose(random.choice((0, 9, 60, 60, 700)), random.randrange(3))


def _members(random: Random, depth: int) -> dict[str, bytes]:
    return {str(i): _contents(random, depth) for i in range(random.randint(1, 3))}


def _contents(random: Random, depth: int) -> bytes:
    if depth < 3 and one_in(4, random):
        return _damaged(random.choice((_gzip, _zip, _tar))(random, depth + 1), random)
    return _text(random)


def _gzip(random: Random, depth: int = 0) -> bytes:
    members = _members(random, depth).values()
    if one_in(3, random):
        return b"".join(gzipped_with(data, 30, b"\1\0xname\0text\0ck") for data in members)
    return b"".join(gzipped(data, random.choice((6, 0, 1))) for data in members)


def _zip(random: Random, depth: int = 0) -> bytes:
    members = _members(random, depth)
    return _text(random) * one_in(4, random) + zipped(
        members,
        methods={name: 0 for name in members if one_in(3, random)},
        comment=b"PK\5\6" * random.choice((0, 0, 6, 20)),
        descriptors=one_in(3, random),
        zip64=one_in(3, random),
        reversed_directory=one_in(5, random),
        stamps=random.choices((0, 1, 2, 2), k=random.choice((0, 3))),
    )


def _tar(random: Random, depth: int = 0) -> bytes:
    return tarred(_members(random, depth) | {"layer": _gzip(random, depth + 1)}).rstrip(
        b"\0"
    ) + bytes(9)


def _damaged(data: bytes, random: Random) -> bytes:
    """Mostly in the fields of a header."""
    for _ in range(random.choice((0, 1, 1, 2, 4))):
        marks = [found.start() for found in _LANDMARKS.finditer(data)]
        at = random.choice(marks) + random.randrange(60) if marks else 0
        if one_in(3, random):
            at = random.choice((at, scaled(len(data), random)))
            data = data[:at] + other_bytes(data[at:], random)
        else:
            size = random.choice((1, 2, 4, 8))
            value = int.from_bytes(data[at : at + size], "little")
            value = other_number(value, 0, 256**size - 1, random) % 256**size
            data = data[:at] + value.to_bytes(size, "little") + data[at + size :]
    return data


def _round_trip(data: bytes, random: Random) -> str:
    """Any bytes come back exactly, and the old side's stream is the one that its page describes."""
    data = _damaged(data, random)
    prospect_of(Memory(data))
    assert support.old_stream(data) == plain_old_side(data)[0]
    if (stream := support.new_stream(data)) is None:
        return "refused"
    assert support.repacked(stream, len(data), step=1 + scaled(len(stream), random)) == data
    return "rebuilt"


def gzip_file(random: Random) -> str:
    return _round_trip(_gzip(random), random)


def zip_file(random: Random) -> str:
    return _round_trip(golden.ZIP64 if one_in(5, random) else _zip(random), random)


def tar_file(random: Random) -> str:
    return _round_trip(_tar(random), random)


@cache
def _sample(number: int) -> tuple[bytes, bytes, bytes]:
    """An old file, a new one, and the stream of that."""
    jar = zipped({"a": prose(90), "b": prose(70, 1)}, descriptors=True)
    old = zipped({"jar": jar, "c": prose(80, 2)})
    new = (old, jar, gzipped(jar), stored({"jar": jar}), zipped({"c": prose(80, 2), "jar": jar}))
    with old_side(Memory(old), ONE_THREAD) as side:
        return old, new[number], support.new_stream(new[number], side)


def unpacked_stream(random: Random) -> str:
    old, new, stream = _sample(random.randrange(5))
    cursor = Cursor(stream)
    size, digest, orders_bytes, _ = (
        cursor.number(),
        cursor.take(32),
        cursor.number(),
        cursor.number(),
    )
    parts = [cursor.take(orders_bytes), stream[cursor.at :]]
    for _ in range(random.choice((0, 1, 1, 1, 2, 3))):
        part = parts[which := random.choice((0, 1, 1))]
        at = random.randint(0, len(part))
        other = bytes([random.randrange(8)]) + part[at + 1 :]
        parts[which] = part[:at] + (other if one_in(2, random) else other_bytes(part[at:], random))
    size = other_number(size, 0, 1 << 20, random) if one_in(6, random) else size
    stream = varint(size) + digest + b"".join([*(varint(len(part)) for part in parts), *parts])
    stream = other_bytes(stream, random) if one_in(9, random) else stream
    with old_side(Memory(old), ONE_THREAD) as side:
        try:
            rebuilt = support.repacked(stream, size, side, Job(threads=random.choice((1, 2))))
        except Malformed:
            return "refused"
    assert rebuilt == new, "a wrong file"
    return "rebuilt"


def archive_cover(random: Random) -> str:
    files, name = golden.stored(), random.choice(("one.signature", "one.delta", "diff.delta"))
    message, kind, changed = Unwrapped(Memory(files[name])), name.partition(".")[2], bytearray()
    cover = mutated(message.cover, random)
    if one_in(4, random):
        cover = replace(cover, digests=blake3(files["new"]).digest(8))
    writer = CoverWriter(kind, cover, changed.extend)
    writer.write(all_of(message.inner))
    writer.close()
    summary = Unwrapped(Memory(bytes(changed))).summary()
    assert sum(vars(summary.parts).values()) == summary.size == len(changed)
    delta = bytes(changed) if kind == "delta" else support.answer(bytes(changed), files["new"])
    assert support.patch(files["old"], delta) == (True, files["new"]), "a wrong file"
    return "rebuilt"


TARGETS = gzip_file, zip_file, tar_file, unpacked_stream, archive_cover
