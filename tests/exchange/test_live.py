"""What the two loops choose at each pace of the link, and what they hold and read meanwhile."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from live_support import METERED, TIMED, live

from benchmarks import generators as make
from dsync.base import cached
from dsync.exchange.live import duplex, sending
from dsync.exchange.live.aims import Aims
from dsync.protocol.planning import pace
from dsync.protocol.receiver import live_rounds
from dsync.protocol.receiver.estimate import Estimate
from dsync.protocol.sender import live_answer
from dsync.wire import layout

TEXT = make.text(2 << 20, 1)
EDITED = make.edited(make.noise(2 << 20, 1), 300, 16, seed=1)
SLOW, FAST, FASTEST = 20e3, 50e6, 3e9


@pytest.fixture(autouse=True)
def steady_machine(monkeypatch):
    monkeypatch.setattr(pace.Speed, "note", lambda *_: None)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(pace, "_LEAST_PART_BYTES", 1 << 17)
    monkeypatch.setattr(pace, "_PART_SECONDS", 0)


@pytest.fixture
def small_cache(monkeypatch, small_windows):
    """All of a sync's bounds at a 256th of their size, like the windows."""
    for module, names in (
        (cached, ["WHOLE_BYTES", "RECENT_BYTES", "_CHUNK_BYTES"]),
        (sending, ["WHOLE_BYTES", "SPAN_BYTES", "HELD_BYTES"]),
        (duplex, ["REPORTED_BYTES"]),
        (live_rounds, ["_REMEMBERED_BYTES", "_BOUNDED_BATCH_BYTES"]),
    ):
        for name in names:
            monkeypatch.setattr(module, name, getattr(module, name) >> 8)
    monkeypatch.setattr(live_answer, "_window_bytes", lambda *_: 1 << 15)
    monkeypatch.setattr("dsync.wire.limits.MEAN_PART_BYTES", 1 << 12)
    monkeypatch.setattr("dsync.protocol.sender.probing._REACH_BYTES", 256)
    monkeypatch.setattr("dsync.protocol.receiver.haystacks._EXTRA_BITS", 8 << 14)
    monkeypatch.setattr("dsync.protocol.fetch._BRIDGE_BYTES", 64)


def coder(record):
    if len(record.literals) == record.size_bytes:
        return "none"
    return "zstd" if record.literals[0] < 32 else "model"


@pytest.mark.parametrize(("rate", "expected"), [(SLOW, "model"), (FAST, "zstd"), (FASTEST, "none")])
def test_the_coder_suits_the_link(rate, expected):
    assert {coder(record) for _, record in live(b"", TEXT, rate=rate).answers} == {expected}


@pytest.mark.usefixtures("small_parts")
@pytest.mark.parametrize(
    ("rates", "coders"), [((100e3, 1e6), ["model", "zstd"]), ((1e6, 100e3), ["zstd", "model"])]
)
def test_a_tenfold_change_of_rate_is_followed(rates, coders):
    answers = live(b"", TEXT, rate=lambda told: rates[len(told.answers) >= 6]).answers
    assert len(answers) == 16
    assert [{coder(record) for _, record in part} for part in (answers[:6], answers[9:13])] == [
        {each} for each in coders
    ]


@pytest.mark.usefixtures("small_parts")
def test_rounds_begin_once_the_link_has_slowed():
    pair = make.edited(make.noise(4 << 20, 2), 1500, 8, seed=2)
    answers = live(*pair, rate=lambda told: SLOW if len(told.answers) >= 3 else FAST).answers
    is_open = [isinstance(r, layout.OpenWindow) for label, r in answers if label.pass_number == 1]
    assert not any(is_open[:3]) and all(is_open[6:]) and len(is_open) > 9


def test_a_slow_link_gets_rounds_and_a_fast_one_none():
    slow, fast, fewest = live(*EDITED, rate=SLOW), live(*EDITED, rate=FAST), live(*EDITED, METERED)
    assert (slow.rounds > 1, fast.rounds) == (True, 1)
    assert slow.size < 1.6 * fewest.size < fast.size / 5


def test_dense_bit_edits_are_followed_only_on_a_slow_link():
    pair = make.bit_deletions(1 << 21, 1e-3, seed=1)
    assert live(*pair, rate=100e3).size < len(pair[1]) / 10
    assert live(*pair, rate=FAST).size > len(pair[1])


def test_a_given_level_and_given_passes_are_obeyed_on_any_link():
    by_level = live(b"", TEXT[:200_000], Aims(False, True), FASTEST)
    assert [coder(record) for _, record in by_level.answers] == ["model"]
    quickly = live(b"", TEXT[:200_000], Aims(False, True), SLOW, level=1)
    assert [coder(record) for _, record in quickly.answers] == ["zstd"]
    assert live(*EDITED, Aims(True, False), FASTEST, passes=2).rounds == 2
    assert live(*EDITED, Aims(True, False), SLOW, passes=1).rounds == 1


def test_the_fewest_bytes_depend_on_neither_the_link_nor_the_threads():
    sizes = {
        live(*EDITED, METERED, *how[:1], threads=how[1]).size for how in ((SLOW, 1), (FAST, 3))
    }
    assert len(sizes) == 1


def test_a_small_file_is_read_under_three_times_however_many_rounds_it_takes():
    assert live(*EDITED, METERED).reads == [1, 1]
    assert max(live(*EDITED, TIMED, SLOW).reads + live(*EDITED, TIMED, FAST).reads) < 2.6


@pytest.mark.usefixtures("small_cache")
@pytest.mark.parametrize(("aims", "rate"), [(TIMED, FAST), (TIMED, 1e3), (METERED, SLOW)], ids=str)
def test_a_large_file_stays_within_its_span_and_is_read_under_three_times(monkeypatch, aims, rate):
    # Probes and blocks would not shrink with the rest.
    monkeypatch.setattr("dsync.protocol.planning.budget._MOST_PROBE_BYTES", 16)
    monkeypatch.setattr("dsync.protocol.planning.budget._ROOTS_A_BLOCK", 1)
    told = live(*EDITED, aims, rate)
    assert (told.rounds > 1) == (rate != FAST)
    assert 1 < told.reads[0] < 3 and told.reads[1] < (1.2 if rate == FAST else 3)
    assert 0 < told.lead_bytes < sending.SPAN_BYTES
    assert sum(bool(label.unused) for label, _ in told.answers) == (told.rounds > 1)


@pytest.mark.usefixtures("small_cache")
def test_moves_in_a_large_file_cost_reads_only_where_bytes_come_first():
    pair = make.shuffled(make.noise(2 << 20, 3), 600, seed=3)
    timed, metered = live(*pair, TIMED, 1e3), live(*pair, METERED)
    assert timed.reads[0] < 3.2 < metered.reads[0]
    assert timed.lead_bytes < sending.SPAN_BYTES < metered.lead_bytes
    assert metered.size < timed.size / 2


@pytest.mark.usefixtures("small_cache")
def test_new_data_waits_behind_an_open_window_only_up_to_a_bound():
    old, new = make.shuffled(make.noise(1 << 19, 4), 300, seed=4)
    told = live(old, new + make.noise(2 << 20, 5), METERED)
    assert told.rounds > 1
    assert sending.HELD_BYTES < told.held_bytes < sending.HELD_BYTES + (5 << 16)


@pytest.mark.usefixtures("small_parts")
@pytest.mark.parametrize("aims", [TIMED, METERED], ids=str)
def test_a_failed_repair_costs_its_part_a_round(monkeypatch, aims):
    close, failed = Estimate.close, []

    def fail_once(estimate, answer, *rest):
        is_right = close(estimate, answer, *rest)
        return is_right if failed else failed.append(answer)

    monkeypatch.setattr(Estimate, "close", fail_once)
    told = live(*EDITED, aims, FAST, passes=1)
    assert len({label.start_bytes for label, _ in told.requests}) == 1


def test_an_old_file_that_is_not_the_signed_one_still_gives_the_new_file():
    old, new = EDITED
    assert live(old[::-1], new, rate=FAST, signed=old).rounds > 1


@pytest.mark.usefixtures("small_cache")
@settings(max_examples=25)
@given(st.integers(0, 1 << 30), st.booleans(), st.booleans(), st.sampled_from([1, 2, 3, 15]))
def test_any_pair_at_any_pace_comes_out_whole(seed, times_literals, times_rounds, passes):
    rng = np.random.default_rng(seed)
    data = (make.noise, make.text)[seed % 2](int(rng.integers(1000, 700_000)), seed)
    old, new = make.edited(data, int(rng.integers(1, 300)), int(rng.choice([1, 9, 900])), seed)
    new = make.shuffled(new, int(rng.choice([2, 40])), seed)[1] if seed % 3 == 0 else new
    rates, aims = rng.choice([1e3, 1e5, 1e7, 1e9], 7).tolist(), Aims(times_literals, times_rounds)
    told = live(old, new, aims, lambda told: rates[len(told.answers) % 7], passes, level=1)
    assert told.rounds <= passes
