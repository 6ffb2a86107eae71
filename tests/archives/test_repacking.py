"""A stream is a stranger's input: it gives the announced file, or Malformed and no commit."""

from contextlib import nullcontext

import pytest
from archive_support import (
    NO_OLD,
    ONE_THREAD,
    Collector,
    deflated,
    new_stream,
    prose,
    repacked,
    zipped,
)
from blake3 import blake3

from dsync.archives.deflate.describing import describe
from dsync.archives.repacking import repacking
from dsync.base.errors import Malformed
from dsync.base.job import Memory
from dsync.wire import limits
from dsync.wire.records import varint

SIZE = 1000
REAL = bytes(SIZE)
ZIP = zipped({"a": prose(3000), "b": prose(2000)})
PLAIN_ARCHIVE = b"\1\0"


def frame(tag: int, data: bytes, *numbers: int) -> bytes:
    return bytes([tag]) + b"".join(map(varint, (len(data), *numbers))) + data


def stream(body: bytes, orders: bytes = b"", size: int = SIZE) -> bytes:
    sizes = varint(len(orders)) + varint(len(body))
    return varint(size) + blake3(REAL).digest() + sizes + orders + body


def order_for(plain: bytes, repeats: int = 1) -> bytes:
    packed, recipe = deflated(plain), bytearray()
    describe(Memory(packed), 0, len(packed), Memory(plain), 0, len(plain), recipe.extend)
    return varint(repeats) + varint(2 * len(recipe)) + recipe


def nested(depth: int) -> bytes:
    body = frame(0, REAL)
    for _ in range(depth):
        body = frame(3, body)
    return stream(body, bytes([depth, 0]))


MEMBER = b"\4\x1e\0" + bytes(30)
HOSTILE = {
    "not the one that it announced": lambda: stream(frame(0, REAL + b"x"), size=SIZE + 1),
    "size of its archive is over": lambda: b"\xff" * 11,
    "size of its recipes is over": lambda: stream(b"", bytes(SIZE + 1)),
    "archive's contents is over": lambda: stream(b"")[:-1] + varint(1 << 30),
    "size of a frame is over": lambda: stream(b"\0\x7f" + bytes(9)),
    "are cut short": lambda: stream(frame(0, REAL))[:-1],
    "bytes follow": lambda: stream(frame(0, REAL)) + b"\0",
    "comes out longer": lambda: stream(frame(0, REAL + b"x")),
    "comes out shorter": lambda: stream(frame(0, REAL[1:])),
    "does not match its BLAKE3": lambda: stream(frame(0, b"x" * SIZE)),
    "type 9 is out of place": lambda: stream(frame(9, b"")),
    "type 4 is out of place": lambda: stream(MEMBER * 2),
    "type 5 is out of place": lambda: stream(MEMBER + frame(5, b"")),
    "impossible size": lambda: stream(b"\4\x1d\0" + bytes(40)),
    "runs past the end": lambda: stream(frame(3, b"\0\1") + bytes(9), PLAIN_ARCHIVE),
    "frames are over the limit": lambda: stream(frame(0, b"") * (SIZE + 1)),
    "nested too deeply": lambda: nested(limits.MOST_NESTING + 1),
    "expand by more than": lambda: stream(frame(2, b"", 1 << 40), order_for(b"")),
    "too short to have been opened": lambda: stream(frame(1, b""), order_for(b"")),
    "more entries than": lambda: stream(frame(5, bytes(46))),
    "directory is cut short": lambda: stream(MEMBER + frame(0, b"") + frame(5, bytes(47))),
    "frames outnumber its orders": lambda: stream(frame(3, b"")),
    "orders outnumber its frames": lambda: stream(frame(3, frame(0, REAL)), b"\2\0"),
    "run of orders is empty": lambda: stream(frame(3, b""), b"\0\0"),
    "empty or cut short": lambda: stream(frame(1, b""), b"\1\x08abc"),
    "long recipe is repeated": lambda: stream(frame(1, b""), b"\2\x82\1" + bytes(65)),
    "belongs to no deflate stream": lambda: stream(frame(3, b""), b"\1\2x"),
    "old file does not have": lambda: stream(frame(3, b""), b"\1\1"),
    "that the old file does not": lambda: stream(frame(1, b""), b"\1\3"),
    "longer than it says": lambda: stream(frame(1, prose(999)) * 9, order_for(prose(999), 9)),
}


def test_the_deepest_stream_that_is_allowed_is_read():
    assert repacked(nested(limits.MOST_NESTING), SIZE) == REAL


@pytest.mark.parametrize("complaint", HOSTILE)
def test_a_hostile_stream_is_refused(complaint):
    real = Collector()
    with (
        pytest.raises(Malformed, match=complaint),
        repacking(real.open, NO_OLD, SIZE, ONE_THREAD) as output,
    ):
        output.write(HOSTILE[complaint]())
        output.commit()
    assert not real.is_committed and len(real.data) <= SIZE


def test_a_stream_must_have_the_digest_that_was_announced():
    with (
        pytest.raises(Malformed, match="announced"),
        repacking(Collector().open, NO_OLD, len(ZIP), ONE_THREAD, bytes(32)) as output,
    ):
        output.write(new_stream(ZIP))


@pytest.mark.parametrize("is_sound", [True, False])
def test_what_cannot_be_taken_back_gets_no_byte_before_all_is_verified(is_sound):
    data, pipe = new_stream(ZIP), Collector(retractable=False)
    with repacking(pipe.open, NO_OLD, len(ZIP), ONE_THREAD) as output:
        assert output.retractable
        output.reserve(len(data))
        output.write(data if is_sound else data[:-1] + b"x")
        assert (pipe.reserved, pipe.data) == (len(ZIP), b"")
        with nullcontext() if is_sound else pytest.raises(Malformed):
            output.commit()
    assert (pipe.is_committed, pipe.data) == (is_sound, ZIP * is_sound)
