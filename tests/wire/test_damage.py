"""Whatever happens to a message on its way, each of its readers says what."""

from collections.abc import Callable
from dataclasses import dataclass

import pytest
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


def test_trailing_bytes_are_counted(subject: Subject) -> None:
    for extra in (b"\0", b"\n", b"\x1a" * 127, subject.data):
        said = f"has trailing bytes: {len(extra)} after its end at {len(subject.data)}"
        assert said in subject.complaint(subject.data + extra)


@pytest.mark.parametrize(
    ("version", "said"),
    [(2, "newer format version 2; upgrade"), (255, "newer format version 255"), (0, "damaged")],
)
def test_another_version(
    subject: Subject, version: int, said: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    records = records_of(subject.data)
    with monkeypatch.context() as patch:
        patch.setattr(container, "VERSION", version)
        data = sealed(subject.kind, records)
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


def test_a_message_that_changes_after_its_check_is_not_used() -> None:
    source = Memory()
    source.append(STORED["1.signature"])
    message = Message(source)
    (group,) = message.middles(Description)
    source._data[STORED["1.signature"].index(group.pivots)] ^= 1
    with pytest.raises(dsync.FileError, match="changed while it was read"):
        list(message.middles(Description))
