"""One trial of each parser: a golden message is changed, sealed again and given to its reader.

If it is accepted, the exchange goes on with an honest peer. A trial raises if dsync gives a wrong
file, writes a message that it cannot read, warns, or raises any error but those for bad input.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import pairwise
from random import Random
from typing import Literal

from crafting import linked, records_of, sealed
from fuzz import archives, deflate, folders, journals, parcels
from fuzz.forger import Forger
from fuzz.mutations import mutated, one_in, other_bytes, scaled
from golden.cases import CASES, Case
from golden.steering import steered
from xxhash import xxh3_64_digest

import dsync
from dsync.base.errors import Malformed
from dsync.base.job import DEFAULT_LEVEL, Memory
from dsync.protocol.sender import dense_answer
from dsync.protocol.windows import read_window
from dsync.wire import dense, layout
from dsync.wire.records import Record, unpack
from dsync.wire.summary import Kind
from dsync.wire.versions import FORMATS

Outcome = Literal["refused", "unfinished", "rebuilt"]

_FURTHER_PASSES = 2


def _stored(kind: Kind, random: Random) -> tuple[Case, str]:
    """A case, and the pass in which it has a message of this kind."""
    version = random.choice(FORMATS)
    cases = [case for case in CASES if case.version == version]
    names = [(case, name) for case in cases for name in case.messages if name.endswith(kind)]
    case, name = random.choice(names)
    return case, name.partition(".")[0]


def _changed(kind: Kind, records: list[Record], least: int, random: Random) -> bytes:
    frames: list[Record | bytes] = list(records)
    for _ in range(least + random.choice((0, 0, 0, 1, 2))):
        middles = range(1, len(frames) - 1)
        at = random.choice(middles if middles and not one_in(6, random) else range(len(frames)))
        frame = frames[at]
        match random.randrange(24):
            case 21 if len(frames) > 1:
                del frames[at]
            case 22:
                case, number = _stored(kind, random)
                stranger = random.choice(records_of(case.messages[f"{number}.{kind}"]))
                frames[at : at + random.randrange(2)] = [random.choice((frame, stranger))]
            case 23 if isinstance(frame, Record):
                frames[at] = other_bytes(frame.pack(), random)
            case _ if isinstance(frame, Record):
                frames[at] = mutated(frame, random)
    return sealed(kind, frames)


def _forgers(
    case: Case, head: layout.Exchange, windows: list[layout.Window], random: Random
) -> Iterator[tuple[Forger, int, layout.Window]]:
    (old, new), start = case.pair, 0
    for window in windows:
        start = getattr(window, "start_bytes", start)
        yield Forger(random, head, old, new[start : start + window.size_bytes]), start, window
        start += window.size_bytes


def _recut(new: bytes, random: Random) -> list[layout.Window]:
    """The file in other windows, often tiny ones."""
    cuts = {scaled(len(new), random) for _ in range(random.randrange(4))}
    edges = sorted({0, len(new), *cuts})
    return [layout.Window(size_bytes=end - start) for start, end in pairwise(edges)]


def _receive(old: bytes, new: bytes, delta: bytes, state: bytes | None) -> Outcome:
    for _ in range(_FURTHER_PASSES + 1):
        try:
            rebuilt = dsync.patch(old, delta, state=state).data
        except dsync.AnotherPassNeeded as pending:
            with _own_message():
                dsync.info(state := pending.state)
                dsync.info(delta := dsync.delta(pending.handshake, new, level=1).data)
        else:
            assert rebuilt == new, "a wrong file"
            return "rebuilt"
    return "unfinished"


@contextmanager
def _own_message() -> Iterator[None]:
    try:
        yield
    except dsync.MessageError as error:
        raise AssertionError("dsync wrote a message that it refuses") from error


def _answer(request: bytes, new: bytes, random: Random) -> bytes:
    answer = dsync.delta(request, new, level=random.choice((1, 1, 5))).data
    with _own_message():
        dsync.info(answer)
    return answer


def signature(random: Random) -> Outcome:
    case, _ = _stored("signature", random)
    (old, new), (head, *groups, tail) = case.pair, records_of(case.messages["1.signature"])
    if forged := one_in(2, random):
        old = old[: scaled(len(old), random)] if one_in(3, random) else old
        head = replace(head, passes=random.choice((1, 2, 9)), old_size=len(old))
        forger = Forger(random, head, old, new)
        groups = forger.groups()
        tail = replace(tail, old_check=xxh3_64_digest(old), probes=forger.probes())
    request = _changed("signature", [head, *groups, tail], not forged, random)
    new = random.choice((new, new, new, old, new[:1], bytes(len(new)), new[:70] * 99))
    with steered("small-windows") if one_in(2, random) else nullcontext():
        answer = _answer(request, new, random)
    return _receive(old, new, answer, None)


def handshake(random: Random) -> Outcome:
    case, number = _stored("handshake", random)
    head, *requests, tail = records_of(case.messages[f"{number}.handshake"])
    if forged := one_in(3, random):
        windows = _recut(case.pair[1], random) if one_in(3, random) else requests
        forgers = _forgers(case, head, windows, random)
        requests = [forger.request(start) for forger, start, _ in forgers]
    request = _changed("handshake", [head, *requests, tail], not forged, random)
    answer = _answer(request, case.pair[1], random)
    return _receive(*case.pair, answer, linked(case.messages[f"{number}.state"], request))


def _forged_answers(
    case: Case, head: layout.Exchange, kept: list[layout.Window], random: Random
) -> Iterator[layout.Window]:
    for forger, _, window in _forgers(case, head, kept, random):
        if isinstance(window, layout.DenseState):
            asked = unpack(window.state, dense.PackedState).request
            request = layout.DenseRequest(size_bytes=window.size_bytes, request=asked)
            data = read_window(Memory(forger.new), 0, window.size_bytes)
            yield dense_answer.answer(data, request, head, DEFAULT_LEVEL).record
        elif not isinstance(window, layout.FinishedState):
            yield forger.window(window)


def _left_open(tail: layout.DeltaTail, windows: list[layout.Window]) -> layout.DeltaTail:
    size = tail.new_size * (not all(isinstance(each, layout.ClosedWindow) for each in windows))
    return replace(tail, open_bytes=size, changed_bytes=size)


def delta(random: Random) -> Outcome:
    case, number = _stored("delta", random)
    head, *windows, tail = records_of(case.messages[f"{number}.delta"])
    state = case.messages.get(f"{number}.state")
    if forged := one_in(2, random):
        kept = records_of(state)[1:-1] if state else _recut(case.pair[1], random)
        windows = list(_forged_answers(case, head, kept, random))
        head = head if state else replace(head, passes=random.choice((1, 2, 9)))
        tail = _left_open(tail, windows)
    changed = _changed("delta", [head, *windows, tail], not forged, random)
    # For files this small, the receiver would seldom choose the requests of format 2.
    with steered(*random.choice(((), ("words",), ("turn",)))[: head.version > 1]):
        return _receive(*case.pair, changed, state)


def state(random: Random) -> Outcome:
    case, number = _stored("state", random)
    head, *kept, tail = records_of(case.messages[f"{number}.state"])
    answer = case.messages[f"{number}.delta"]
    if forged := one_in(4, random):
        kept = [
            forger.open_state() if isinstance(window, layout.OpenState) else window
            for forger, _, window in _forgers(case, head, kept, random)
        ]
    changed = _changed("state", [head, *kept, tail], not forged, random)
    if forged or one_in(2, random):
        # An answer that fits the changed state gets further than the stored one.
        with suppress(Malformed, dsync.MessageError):
            windows = list(_forged_answers(case, head, records_of(changed)[1:-1], random))
            answer = sealed("delta", [head, *windows, _left_open(records_of(answer)[-1], windows)])
    return _receive(*case.pair, answer, changed)


def info(random: Random) -> Outcome:
    kind = random.choice(("signature", "handshake", "delta", "state"))
    case, number = _stored(kind, random)
    message = _changed(kind, records_of(case.messages[f"{number}.{kind}"]), 1, random)
    if one_in(4, random):
        message = other_bytes(message, random)
    summary = dsync.info(message)
    assert sum(vars(summary.parts).values()) == summary.size == len(message)
    return "unfinished"


TARGETS = {
    target.__name__: target
    for target in (signature, handshake, delta, state, info, parcels.answers, parcels.requests)
} | {
    target.__name__: target
    for part in (folders, journals, archives, deflate)
    for target in part.TARGETS
}


def trial(target: Callable[[Random], Outcome], random: Random) -> Outcome:
    with warnings.catch_warnings(action="error"):
        try:
            return target(random)
        except (dsync.MessageError, dsync.WrongOldFileError, dsync.FileError) as error:
            assert str(error).isprintable()
            return "refused"
