"""Whatever the bytes, either side gives a result or raises Malformed."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper_channel import exchange, packed, random_sample
from dsync.base.errors import Malformed
from dsync.dense import receiver, sender
from dsync.dense.graph import Rates
from dsync.wire import dense as wire
from dsync.wire.records import unpack
from dsync.wire.tables import decode_table, encode_table

SIZE_BITS = 6000
EXTREMES = [0, 1, -1, 2, 3, 5, 14, 15, 61, 62, 63, 100, -100, SIZE_BITS, 1 << 40, 1 - (1 << 62)]


@pytest.fixture(
    scope="module",
    params=[(Rates(0.01, 0.002, 0), 2), (Rates(0.004, 0.004, 0.002), 8), (Rates(2e-4, 0, 0.01), 3)],
)
def recording(request):
    rates, answers = request.param
    sample = random_sample(SIZE_BITS, rates, seed=1)
    return sample, exchange(sample.old, sample.new, sample.channel, answers)


def mutated(data, rng):
    changed, at = bytearray(data), int((len(data) + 1) ** rng.random()) - 1
    match rng.integers(4):
        case 0:
            del changed[at:]
        case 1:
            changed[at:at] = rng.bytes(rng.integers(1, 4))
        case _:
            changed[at : at + 1] = rng.bytes(1)
    return bytes(changed)


def with_a_changed_cell(data, columns, rng):
    table = decode_table(data, columns, SIZE_BITS)
    if len(table):
        table[rng.integers(len(table)), rng.integers(columns)] = rng.choice(EXTREMES)
    return encode_table(table)


def hostile_request(data, rng):
    """Damage under the entropy coder, which would catch most damage to the bytes."""
    record = unpack(data, wire.PackedRequest)
    match rng.integers(3):
        case 0:
            return replace(record, kinds=with_a_changed_cell(record.kinds, 5, rng)).pack()
        case 1:
            return replace(record, gaps=with_a_changed_cell(record.gaps, 2, rng)).pack()
    return mutated(data, rng)


def outcome(action, *arguments):
    try:
        action(*arguments)
    except Malformed:
        return "refused"
    return "taken"


def receive(sample, answer, state):
    return receiver.receive(answer, state, packed(sample.old), len(sample.old), 0, SIZE_BITS, 0)


def test_hostile_answers(recording):
    sample, told = recording
    rng, seen = np.random.default_rng(1), Counter()
    for _ in range(150):
        turn, part = (
            rng.integers(len(told.answers)),
            rng.choice(["pivots", "pivots", "hints", "parity"]),
        )
        answer = told.answers[turn]
        answer = replace(answer, **{part: mutated(getattr(answer, part), rng)})
        seen[outcome(receive, sample, answer, told.steps[turn - 1].state if turn else None)] += 1
    assert seen["refused"] and seen["taken"]


def test_extreme_terms(recording):
    sample, told = recording
    opening, seen = unpack(told.answers[0].pivots, wire.Opening), Counter()
    for name in ("passes_left", "lost", "gained", "flipped", "audit_width", "check_bits"):
        for value in (0, 1, 16, 1000, 1 << 24, wire.RATE_UNIT // 8, wire.RATE_UNIT // 2):
            head = replace(opening, terms=replace(opening.terms, **{name: value}))
            seen[outcome(receive, sample, replace(told.answers[0], pivots=head.pack()), None)] += 1
    assert seen["refused"] and seen["taken"]


def test_hostile_requests(recording):
    sample, told = recording
    rng, seen = np.random.default_rng(2), Counter()
    for _ in range(200):
        request = hostile_request(told.steps[rng.integers(len(told.steps) - 1)].request, rng)
        seen[outcome(sender.answer, request, packed(sample.new), SIZE_BITS, 3, 0)] += 1
    assert seen["refused"] and seen["taken"]


def test_hostile_states(recording):
    sample, told = recording
    rng, seen = np.random.default_rng(3), Counter()

    def answer_and_receive(state):
        """An honest answer to the state's own request gets furthest."""
        request = unpack(state, wire.PackedState).request
        receive(sample, sender.answer(request, packed(sample.new), SIZE_BITS, 3, 0), state)

    for _ in range(150):
        state = told.steps[rng.integers(len(told.steps) - 1)].state
        record = unpack(state, wire.PackedState)
        match rng.integers(3):
            case 0:
                state = replace(record, gaps=with_a_changed_cell(record.gaps, 5, rng)).pack()
            case 1:
                state = replace(record, request=hostile_request(record.request, rng)).pack()
            case _:
                state = mutated(state, rng)
        seen[outcome(answer_and_receive, state)] += 1
    assert seen["refused"] and seen["taken"]
