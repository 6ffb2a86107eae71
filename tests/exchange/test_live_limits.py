"""Parcels that no honest end would send are refused, each for its own cause."""

from dataclasses import replace

import pytest
from engine_support import QUICK
from live_support import METERED, Script, live
from user_support import NEW, OLD

from dsync.base import workers
from dsync.base.cached import Cached
from dsync.base.errors import MessageError
from dsync.base.job import Memory
from dsync.exchange.live import receiving, sending
from dsync.wire import layout
from dsync.wire.message import Message
from dsync.wire.parcels import Label, Parcel


@pytest.fixture(scope="module")
def honest():
    told = live(OLD, NEW, METERED, passes=2, level=1)
    assert (len(told.answers), len(told.requests)) == (2, 1)
    return told


@pytest.fixture(autouse=True)
def no_threads(monkeypatch, honest):
    monkeypatch.setattr(workers, "start_if_possible", lambda work: None)


def relabelled(parcel, **changes):
    return parcel._replace(label=replace(parcel.label, **changes))


def receive(honest, *parcels, version=2):
    packed = [each if isinstance(each, bytes) else each.pack() for each in parcels]
    head, rebuilt = replace(Message(Memory(honest.signature)).head, version=version), bytearray()
    receiving.receive(
        Cached(Memory(OLD)), head, len(NEW), rebuilt.extend, Script(packed), METERED, QUICK
    )
    return rebuilt


def send(honest, *requests):
    replies = [[each.pack() for each in requests]]
    script = Script(reply=lambda parcel: replies.pop() if replies else ())
    sending.send(Cached(Memory(NEW)), b"", Memory(honest.signature), script, METERED, QUICK)
    return script.standing.rounds


def refused(cause):
    return pytest.raises(
        MessageError, match=f"^the (delta|handshake) from far is damaged: .*{cause}"
    )


def test_the_honest_parcels_pass(honest):
    assert receive(honest, *honest.answers) == NEW
    assert send(honest, *honest.requests) == 2


@pytest.mark.parametrize(
    ("which", "changes", "cause"),
    [
        (0, {"start_bytes": 1}, "do not cover the file in order"),
        (0, {"pass_number": 2}, "not asked for"),
        (0, {"digest": bytes(32)}, "does not match its BLAKE3"),
        (0, {"digest": b""}, "does not match its BLAKE3"),
        (0, {"digest": b"short"}, "wrong length"),
        (0, {"more": 1}, "not asked for"),
        (1, {"pass_number": 1}, "do not cover the file in order"),
        (1, {"pass_number": 3}, "not asked for"),
        (1, {"start_bytes": 8}, "not asked for"),
    ],
)
def test_a_wrong_label_on_an_answer(honest, which, changes, cause):
    answers = list(honest.answers)
    answers[which] = relabelled(answers[which], **changes)
    with refused(cause):
        receive(honest, *answers)


def test_answers_that_are_missing_damaged_or_of_the_wrong_kind(honest):
    first, last = honest.answers
    for cause, parcels in {
        "ends before the file does": [first],
        "checksum does not match": [first.pack()[:-1]],
        "out of place": [honest.requests[0]],
        "not asked for": [first, last._replace(record=layout.DenseWindow(size_bytes=len(NEW)))],
    }.items():
        with refused(cause):
            receive(honest, *parcels)


def test_a_record_that_is_newer_than_the_signature(honest):
    with refused("type 18 is out of place"):
        receive(honest, Parcel(Label(), layout.TwinWindow(size_bytes=2)), version=1)


def test_windows_are_limited_in_number_and_in_the_bytes_that_they_hold(honest, monkeypatch):
    tiny = [Parcel(Label(start_bytes=at, more=1), layout.OpenWindow()) for at in range(99)]
    with refused("windows are over the limit for a file of"):
        receive(honest, *tiny)
    monkeypatch.setattr(receiving, "MOST_HELD_BYTES", 100)
    with refused("over the limit in size"):
        receive(honest, *honest.answers)


def test_a_request_for_a_window_that_awaits_none(honest):
    (request,) = honest.requests
    shorter = request._replace(record=replace(request.record, size_bytes=9))
    twice = relabelled(request, more=1), request
    for requests in ([relabelled(request, pass_number=3)], [shorter], twice):
        with refused("awaits no request"):
            send(honest, *requests)
    with refused("name different windows"):
        send(honest, relabelled(request, start_bytes=1))


def test_requests_are_limited_in_size(honest, monkeypatch):
    monkeypatch.setattr(sending, "MOST_HELD_BYTES", 10)
    with refused("requests are over the limit"):
        send(honest, *honest.requests)
