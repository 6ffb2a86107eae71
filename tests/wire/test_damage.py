"""Whatever happens to a message on its way, each of its readers says what."""

import base64
import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace

import pytest
import zstandard
from crafting import records_of, sealed
from golden.cases import CASES

import dsync
from dsync.base.job import Memory
from dsync.wire import container
from dsync.wire.layout import Description
from dsync.wire.message import Message
from dsync.wire.records import varint

(CASE,) = (case for case in CASES if case.name == "two-passes")
(OLD, NEW), STORED = CASE.pair, CASE.messages

READERS: dict[str, Callable[[bytes], object]] = {
    "1.signature": lambda data: dsync.delta(data, NEW),
    "2.handshake": lambda data: dsync.delta(data, NEW),
    "1.delta": lambda data: dsync.patch(OLD, data),
    "2.delta": lambda data: dsync.patch(OLD, data, state=STORED["2.state"]),
    "2.state": lambda data: dsync.patch(OLD, STORED["2.delta"], state=data),
}


@dataclass(frozen=True)
class Subject:
    kind: str
    data: bytes
    read: Callable[[bytes], object]

    def complaint(self, data: bytes) -> str:
        with pytest.raises(dsync.MessageError) as raised:
            self.read(data)
        return str(raised.value)


@pytest.fixture(params=READERS)
def subject(request: pytest.FixtureRequest) -> Subject:
    return Subject(request.param.split(".")[1], STORED[request.param], READERS[request.param])


def test_every_prefix_is_truncated(subject: Subject) -> None:
    for size in range(len(subject.data)):
        assert "truncated" in subject.complaint(subject.data[:size]), size


def test_every_flipped_bit_is_damage(subject: Subject) -> None:
    number, size = int.from_bytes(subject.data), len(subject.data)
    for bit in range(8 * size):
        assert "damaged" in subject.complaint((number ^ 1 << bit).to_bytes(size)), bit


def test_a_flipped_length_that_passes_its_guard_is_still_damage() -> None:
    def guarded(size: int) -> bytes:
        return container._guarded(varint(size))

    pairs = ((size, size | 1 << bit) for size in range(128, 999) for bit in range(10, 14))
    misses = [(size, other) for size, other in pairs if guarded(size)[2] == guarded(other)[2]]
    assert misses
    for size, other in misses:
        data = sealed("delta", [bytes(size)]).replace(guarded(size), guarded(other))
        with pytest.raises(dsync.MessageError, match="damaged: a frame's length"):
            dsync.info(data)


def test_every_lost_or_doubled_byte_is_refused(subject: Subject) -> None:
    data = subject.data
    for at in range(len(data)):
        assert subject.complaint(data[:at] + data[at + 1 :])
        assert subject.complaint(data[: at + 1] + data[at:])


def test_trailing_bytes_are_counted_and_explained(subject: Subject) -> None:
    end = len(subject.data)
    for extra, cause in {
        bytes(5000): "padding",
        b"\x1a" * 127: "padding",
        b"\r\n": "line end",
        b"logout\n": f"at {end}; 'head -c {end}'",
        subject.data: "another message",
    }.items():
        said = subject.complaint(subject.data + extra)
        assert f"has trailing bytes: {len(extra)} after its end at {end}" in said
        assert cause in said


@pytest.mark.parametrize("banner", [b"\xef\xbb\xbf", b"Welcome to dsync\n" * 50])
def test_leading_bytes_can_be_dropped_as_advised(subject: Subject, banner: bytes) -> None:
    data = banner + subject.data
    first = int(re.search(r"leading bytes.*'tail -c \+(\d+)'", subject.complaint(data))[1])
    assert data[first - 1 :] == subject.data


def zipped(data: bytes) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("message", data)
    return packed.getvalue()


def tarred(data: bytes) -> bytes:
    member = tarfile.TarInfo("message")
    member.size = len(data)
    return member.tobuf() + data


STAND_INS: dict[str, Callable[[bytes], bytes]] = {
    "gzip data": gzip.compress,
    "xz data": lambda data: lzma.compress(data, preset=0),
    "bzip2 data": bz2.compress,
    "zstd data": zstandard.compress,
    "a zip archive": zipped,
    "a 7z archive": lambda data: b"7z\xbc\xaf\x27\x1c" + data,
    "a tar archive": tarred,
    "base64 text": base64.encodebytes,
    "hexadecimal text": lambda data: data.hex(" ").encode(),
    "a web page": lambda data: b"\n<!DOCTYPE html><title>Not found</title>",
    "a Git LFS pointer": lambda data: b"version https://git-lfs.github.com/spec/v1\n",
    "a VCDIFF delta": lambda data: b"\xd6\xc3\xc4\0\0",
    "a bsdiff patch": lambda data: b"BSDIFF40" + bytes(24),
    "a file that starts with zeros": lambda data: bytes(len(data)),
}


@pytest.mark.parametrize("what", STAND_INS)
def test_what_came_in_a_message_s_place_is_named(subject: Subject, what: str) -> None:
    data = STAND_INS[what](subject.data)
    assert re.search(f"is {what}, not a dsync .*, or check the order", subject.complaint(data))
    with pytest.raises(dsync.MessageError, match=f"is {what}, not a dsync [^;]*; [^,]*$"):
        dsync.info(data)


@pytest.mark.parametrize("start", [b"rs\x01\x47", b"rs\x02\x36"])
@pytest.mark.parametrize("what", ["base64 text", "hexadecimal text"])
def test_rdiff_s_files_are_recognised_as_text_too(start: bytes, what: str) -> None:
    with pytest.raises(dsync.MessageError, match=what):
        dsync.info(STAND_INS[what](start + bytes(8)))


def test_only_what_travels_can_be_copied_again(subject: Subject) -> None:
    way_out = "start again with 'sign'" if subject.kind == "state" else "copy it again"
    for data in (subject.data[:-9], subject.data[:-4] + bytes(4)):
        assert subject.complaint(data).endswith(way_out)


@pytest.mark.parametrize(
    ("version", "said"),
    [(3, "newer format version 3; upgrade"), (255, "newer format version 255"), (0, "damaged")],
)
def test_another_version(subject: Subject, version: int, said: str) -> None:
    head, *records = records_of(subject.data)
    data = sealed(subject.kind, [replace(head, version=version), *records])
    assert said in subject.complaint(data)
    assert said in subject.complaint(data[: container.HEADER_BYTES] + b"any later layout")


@pytest.mark.parametrize(
    ("transfer", "said"),
    [
        (lambda data: data.replace(b"\n", b"\r\n"), "text-mode"),
        (lambda data: data.replace(b"\r\n", b"\n"), "text-mode"),
        (lambda data: data.decode("cp437").encode("utf-16"), "UTF-16"),
        (lambda data: data.decode("cp437").encode("utf-16-be"), "UTF-16"),
        (lambda data: data.decode("latin-1").encode("utf-8-sig"), "re-encoded as text"),
        (lambda data: bytes(byte & 127 for byte in data), "lost their high bit"),
        (lambda data: data.decode(errors="replace").encode(), "re-encoded as text"),
    ],
)
def test_a_transfer_as_text(subject: Subject, transfer: Callable, said: str) -> None:
    assert said in subject.complaint(transfer(subject.data))


def test_another_kind_is_named(subject: Subject) -> None:
    requests = {"signature", "handshake"}
    for name in READERS:
        kind = name.split(".")[1]
        if kind != subject.kind and {kind, subject.kind} != requests:
            assert f"is a {container.noun(kind)}, but" in subject.complaint(STORED[name])


def test_a_handshake_or_state_in_the_wrong_hands_is_sent_to_its_place() -> None:
    with pytest.raises(dsync.MessageError, match="the sender answers it"):
        dsync.patch(OLD, STORED["2.handshake"])
    with pytest.raises(dsync.MessageError, match="stays with the receiver"):
        dsync.delta(STORED["2.state"], NEW)


def test_a_message_that_changes_after_its_check_is_not_used() -> None:
    source = Memory()
    source.append(STORED["1.signature"])
    message = Message(source)
    (group,) = message.middles(Description)
    source._data[STORED["1.signature"].index(group.pivots)] ^= 1
    with pytest.raises(dsync.FileError, match="changed while it was read"):
        list(message.middles(Description))
