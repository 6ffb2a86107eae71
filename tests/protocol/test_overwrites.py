"""Aligned data that was overwritten in scattered places costs only its changed words."""

import numpy as np
import pytest
from engine_support import exchange_within, records

from benchmarks import generators as make
from dsync.codes import words
from dsync.wire import layout

OLD = make.noise(2 << 20, 1)
UPDATES = 300


def overwritten(count=UPDATES, width=4, seed=1):
    rng = np.random.default_rng(seed)
    new = np.frombuffer(OLD, np.uint8).reshape(-1, width).copy()
    new[rng.choice(len(new), count, replace=False)] ^= rng.integers(
        1, 256, (count, width), np.uint8
    )
    return new.tobytes()


def used_words(transcript):
    return any(isinstance(each, layout.WordRequest) for each in records(transcript.requests[-1]))


@pytest.mark.parametrize("passes", [2, 15])
def test_words_cost_far_less_than_a_descent(passes):
    by_words, by_blocks = (exchange_within(OLD, overwritten(), passes, version=v) for v in (2, 1))
    assert used_words(by_words) and not used_words(by_blocks)
    assert by_words.size < 4000 + 25 * UPDATES
    assert by_words.size < 0.7 * by_blocks.size


@pytest.mark.parametrize("added_bytes", [-100_000, 100_000])
def test_the_file_may_also_have_grown_or_shrunk(added_bytes):
    new = (overwritten(2000) + bytes(100_000))[: len(OLD) + added_bytes]
    transcript = exchange_within(OLD, new)
    assert used_words(transcript) and transcript.size < 5000 + 25 * 2000


@pytest.mark.usefixtures("small_windows")
def test_each_window_has_parity_of_its_own():
    transcript = exchange_within(OLD, overwritten(3000))
    assert sum(isinstance(each, layout.WordRequest) for each in records(transcript.requests[1])) > 8


def test_the_sketch_shows_where_whole_records_were_overwritten():
    new = overwritten(width=128)
    by_words, by_blocks = (exchange_within(OLD, new, 15, version=version) for version in (2, 1))
    assert records(by_words.deltas[0])[0].sketch and not used_words(by_words)
    assert by_words.size < 1.1 * by_blocks.size


@pytest.mark.parametrize(("passes", "most_bytes"), [(2, len(OLD)), (15, 40_000)])
def test_too_little_parity_costs_bytes_and_no_extra_pass(monkeypatch, passes, most_bytes):
    most_changed = words.most_changed
    monkeypatch.setattr(words, "most_changed", lambda *arguments: most_changed(*arguments) / 3)
    transcript = exchange_within(OLD, overwritten(), passes)
    assert isinstance(records(transcript.requests[1])[0], layout.WordRequest)
    assert 4000 + 25 * UPDATES < transcript.size < most_bytes
