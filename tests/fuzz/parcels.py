"""Trials of the two loops of a live exchange: golden records as parcels, of which some are changed.

Where the golden ones run out, an honest peer goes on.
"""

from contextlib import suppress
from dataclasses import replace
from random import Random
from typing import Literal
from unittest.mock import patch

from blake3 import blake3
from crafting import records_of
from fuzz.mutations import mutated, one_in, other_bytes
from golden.cases import CASES, Case
from golden.steering import steered
from live_support import Script
from xxhash import xxh3_64_digest

from dsync.base import spans
from dsync.base.cached import Cached
from dsync.base.errors import Malformed
from dsync.base.job import Job, Memory
from dsync.exchange.live import receiving, sending
from dsync.exchange.live.aims import Aims
from dsync.protocol.planning.effort import Effort
from dsync.protocol.sender.later_answer import answer_request
from dsync.protocol.windows import read_window
from dsync.wire.gaps import encode_gaps
from dsync.wire.parcels import Label, Parcel, unpack_parcel

_MOST_PASSES = 5
_no_threads = patch("dsync.base.workers.start_if_possible", lambda work: None)


def _case(random: Random, name: str) -> Case:
    return random.choice([c for c in CASES if c.sign is not None and name in c.messages])


def _aims(random: Random) -> Aims:
    return Aims(one_in(2, random), one_in(2, random))


def _changed(parcel: Parcel, random: Random) -> bytes:
    """Half come through unchanged. The others are sealed again."""
    label, record = parcel
    match random.randrange(8):
        case 4:
            label = mutated(label, random)
        case 5 | 6:
            record = mutated(record, random)
        case 7:
            body = other_bytes(parcel.pack()[:-4], random)
            return body + xxh3_64_digest(body)[4:]
    return Parcel(label, record).pack()


@_no_threads
def answers(random: Random) -> Literal["rebuilt"]:
    case = _case(random, "1.delta")
    (old, new), (head, *windows, _) = case.pair, records_of(case.messages["1.delta"])
    parcels, start = [], 0
    unused = encode_gaps(spans.span(0, 8 * random.randint(0, len(old))), unit=8)
    for window in windows:
        label = Label(start_bytes=start, passes=head.passes, unused=unused * one_in(2, random))
        start += window.size_bytes
        is_last = start == len(new)
        label = replace(label, more=int(not is_last), digest=blake3(new).digest() * is_last)
        parcels.append(_changed(Parcel(label, window), random))

    def reply(data: bytes) -> list[bytes]:
        label, request = unpack_parcel(data, "handshake", head.version)
        window = read_window(Memory(new), label.start_bytes, request.size_bytes)
        with suppress(Malformed):
            answered = answer_request(window, request, label.head(head), Effort(1, len(new)))
            parcel = Parcel(replace(label, more=0), answered.record)
            return [_changed(parcel, random)] * (label.pass_number <= _MOST_PASSES)
        return []

    rebuilt, script = bytearray(), Script(parcels, reply)
    receiving.receive(
        Cached(Memory(old)), head, len(new), rebuilt.extend, script, _aims(random), Job()
    )
    assert rebuilt == new, "a wrong file"
    return "rebuilt"


@_no_threads
def requests(random: Random) -> Literal["unfinished"]:
    case = _case(random, "2.handshake")
    stored = {
        (head.pass_number, request.start_bytes): request
        for name, data in case.messages.items()
        if name.endswith("handshake")
        for head, *middles, _ in [records_of(data)]
        for request in middles
    }

    def reply(data: bytes) -> list[bytes]:
        label, _ = unpack_parcel(data, "delta", case.version)
        label = replace(label, pass_number=label.pass_number + 1, more=0, digest=b"")
        request = stored.pop((label.pass_number, label.start_bytes), None)
        return [_changed(Parcel(label, request), random)] if request else []

    new, signature = Cached(Memory(case.pair[1])), Memory(case.messages["1.signature"])
    with steered(*{"small-windows"} & set(case.steer.split())):
        sending.send(new, b"", signature, Script(reply=reply), _aims(random), Job(level=1))
    return "unfinished"
