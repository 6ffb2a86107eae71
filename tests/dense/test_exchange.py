import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper_awkward import CONTENTS, awkward_exchange
from benchmarks.paper_channel import exchange, noise, packed, random_sample
from dsync.dense import costs, receiver, sender
from dsync.dense.costs import EditProfile
from dsync.dense.graph import Rates
from dsync.dense.state import decode_state, encode_state

SIZE_BITS = 1 << 18
DELETIONS, INSERTIONS = Rates(0.01, 0, 0), Rates(0, 0.01, 0)
SLIPS, FLIPS = Rates(0.001, 0.001, 0), Rates(0, 0, 0.005)
MIXED, NOISY = Rates(0.002, 0.001, 0.002), Rates(5e-5, 5e-5, 0.005)


def spent_bits(told):
    assert told.rebuilt
    return 8 * told.parts().total()


@pytest.mark.parametrize(
    ("rates", "answers", "most_bits_an_edit"),
    [
        (DELETIONS, 2, 27),
        (DELETIONS, 3, 24),
        (DELETIONS, 16, 21),
        (INSERTIONS, 2, 28),
        (INSERTIONS, 16, 22),
        (SLIPS, 2, 110),
        (SLIPS, 16, 39),
        (FLIPS, 2, 21),
        (FLIPS, 16, 21),
        (MIXED, 2, 110),
        (MIXED, 16, 48),
        (NOISY, 2, 40),
        (NOISY, 16, 26),
    ],
)
def test_cost_is_low_and_as_estimated(rates, answers, most_bits_an_edit):
    sample = random_sample(SIZE_BITS, rates, seed=answers)
    told = exchange(sample.old, sample.new, sample.channel, answers)
    assert spent_bits(told) <= most_bits_an_edit * SIZE_BITS * (rates.slips + rates.flipped)
    assert 0.65 < spent_bits(told) / costs.cost_bits(sample.channel, SIZE_BITS, answers - 1) < 1.4
    assert len(told.answers) <= answers
    assert [answer.closed for answer in told.answers[:-1]] == [False] * (len(told.answers) - 1)


@pytest.mark.parametrize("answers", [2, 3, 16])
@pytest.mark.parametrize("content", CONTENTS)
def test_awkward_windows_close_in_time(content, answers):
    for seed in range(8):
        told = awkward_exchange(content, answers, 100 * answers + seed, most_bits=1 << 15)
        assert told.rebuilt and len(told.answers) <= answers


@pytest.mark.parametrize("answers", [2, 16])
@pytest.mark.parametrize(
    ("truth", "belief"), [(FLIPS, DELETIONS), (SLIPS, FLIPS), (DELETIONS, INSERTIONS)]
)
def test_the_wrong_kind_of_channel_costs_bytes_but_not_the_window(truth, belief, answers):
    sample = random_sample(30_000, truth, seed=1)
    channel = EditProfile(belief.slips, belief.flipped, belief.lost - belief.gained)
    assert exchange(sample.old, sample.new, channel, answers).rebuilt


@pytest.mark.parametrize("rates", [DELETIONS, FLIPS])
@pytest.mark.parametrize("size_bits", [64, 65, 200, 1001])
@pytest.mark.parametrize("old_bits", [0, 7, 1001])
def test_tiny_windows_and_tiny_old_files(rates, size_bits, old_bits):
    sample = random_sample(size_bits, rates, seed=size_bits)
    for answers in (2, 5):
        assert exchange(sample.old[:old_bits], sample.new, sample.channel, answers).rebuilt


@pytest.mark.parametrize("answers", [2, 16])
def test_missing_and_moved_stretches_cost_little_more_than_the_missing_bits(answers):
    sample = random_sample(SIZE_BITS, DELETIONS, seed=5)
    plain = spent_bits(exchange(sample.old, sample.new, sample.channel, answers))
    old = np.r_[sample.old[150_000:], sample.old[:50_000], sample.old[80_000:150_000]]
    assert spent_bits(exchange(old, sample.new, sample.channel, answers)) < plain + 32_000


@pytest.mark.parametrize("seed", range(3))
def test_replacements_that_never_keep_their_length_do_not_escape_the_audit(seed):
    sample, rng = random_sample(SIZE_BITS, Rates(0.002, 0, 0), seed), np.random.default_rng(seed)
    old = sample.old
    for at in rng.integers(len(old) - 100, size=200):
        old = np.r_[old[:at], noise(20 + rng.choice([-3, -2, -1, 1, 2, 3]), rng), old[at + 20 :]]
    assert exchange(old, sample.new, EditProfile(0.001, 0, 0.001), 2).rebuilt


def test_an_unchanged_window_needs_only_the_opening():
    sample = random_sample(50_000, FLIPS, seed=6)
    told = exchange(sample.new, sample.new, sample.channel, 2)
    assert told.rebuilt and len(told.answers) == 1


def test_a_sender_out_of_passes_closes_whatever_was_asked():
    sample = random_sample(20_000, DELETIONS, seed=7)
    first = exchange(sample.old, sample.new, sample.channel, 16).steps[0]
    answer = sender.answer(first.request, packed(sample.new), 20_000, 0, 0)
    step = receiver.receive(answer, first.state, packed(sample.old), len(sample.old), 0, 20_000, 0)
    assert answer.closed and np.array_equal(step.window, packed(sample.new))


@pytest.mark.parametrize("wrong_bits", [400, 6000])
def test_errors_that_passed_their_checks_are_repaired_by_ever_more_parity(wrong_bits, monkeypatch):
    sample = random_sample(SIZE_BITS, DELETIONS, seed=8)

    def spoil(state, request):
        monkeypatch.undo()
        spoilt = np.unpackbits(state.estimate)
        spoilt[5000 : 5000 + wrong_bits] ^= 1
        return encode_state(replace(state, estimate=np.packbits(spoilt)), request)

    monkeypatch.setattr(receiver, "encode_state", spoil)
    told = exchange(sample.old, sample.new, sample.channel, 16)
    assert told.answers[-1].parity and spent_bits(told) < SIZE_BITS * 0.8


def test_the_state_survives_its_bytes():
    sample = random_sample(30_000, MIXED, seed=9)
    for step in exchange(sample.old, sample.new, sample.channel, 16).steps[:-1]:
        state, _ = decode_state(step.state, 30_000, len(sample.old))
        assert encode_state(state, step.request) == step.state


@pytest.mark.parametrize(
    ("channel", "size_bits", "passes_left"),
    [
        (EditProfile(0.01, 0, 0.01), 56, 1),
        (EditProfile(0.01, 0, 0.01), SIZE_BITS, 0),
        (EditProfile(0, 0, 0), SIZE_BITS, 1),
        (EditProfile(0.2, 0, 0), SIZE_BITS, 1),
        (EditProfile(0.01, 0, 0), 256, 1),
    ],
)
def test_cost_is_infinite_where_the_protocol_is_of_no_use(channel, size_bits, passes_left):
    assert costs.cost_bits(channel, size_bits, passes_left) == math.inf
