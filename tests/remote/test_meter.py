"""A link's rate and round trip, from made-up times of arrival."""

from itertools import count
from types import SimpleNamespace

import pytest

from dsync.remote.pace import meter, throttle

DELAY = 0.04


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    for module in (meter, throttle):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.fixture
def ends(clock):
    """Their clocks began at different moments, and each has heard a tick."""
    near = meter.Meter()
    clock.now += 7
    far = meter.Meter()
    for sender, receiver in ((far, near), (near, far)):
        tick = sender.tick()
        clock.now += DELAY
        receiver.note_tick(tick, clock.now)
    return near, far


def carry(clock, ends, size, rate, *, packet=16_000, late=0.0):
    """One message. As over ssh, its tick arrives only with the first packet."""
    tick, clock.now = ends[0].tick(size), clock.now + DELAY + late
    for start in range(0, size, packet):
        part = min(packet, size - start)
        clock.now += part / rate
        if not start:
            ends[1].note_tick(tick, clock.now)
        ends[1].note_part(part, start + part == size, clock.now)
    return ends[1].rate


def test_the_round_trip_needs_no_common_clock(ends):
    assert ends[0].round_trip is None
    assert ends[1].round_trip == pytest.approx(2 * DELAY, abs=1e-4)


@pytest.mark.parametrize(("size", "rate"), [(2000, 5e3), (12_000, 250e3), (1_000_000, 25e6)])
def test_one_message_tells_the_rate_even_in_one_packet(clock, ends, size, rate):
    assert carry(clock, ends, size, rate) == pytest.approx(rate, rel=0.02)


def test_a_burst_too_short_to_trust_has_a_rate_of_its_own(clock, ends):
    assert carry(clock, ends, 12_000, 2.5e6) is None
    assert ends[1].burst_rate == pytest.approx(2.5e6, rel=0.02)


def test_pauses_between_messages_are_not_the_link_s(clock, ends):
    for _ in range(9):
        clock.now += 3
        rate = carry(clock, ends, 200_000, 2e6)
    assert rate == pytest.approx(2e6, rel=0.05)


def test_a_message_is_not_timed_by_a_tick_that_did_not_announce_it(clock, ends):
    ends[1].note_part(900, True, clock.now + 2)
    assert ends[1].rate is None


def test_short_messages_that_are_late_tell_nothing(clock, ends):
    assert [carry(clock, ends, 2000, 25e6, late=0.05) for _ in range(20)] == [None] * 20


@pytest.mark.parametrize(("before", "after"), [(250e3, 2.5e6), (2.5e6, 250e3)])
def test_a_tenfold_change_shows_within_a_second(clock, ends, before, after):
    carry(clock, ends, int(10 * before), before)
    assert carry(clock, ends, int(after), after) == pytest.approx(after, rel=0.35)


def test_short_messages_can_show_that_the_link_is_faster_again(clock, ends):
    carry(clock, ends, 100_000, 50e3)
    assert [carry(clock, ends, 7000, 10e6) for _ in range(20)][-1] > 500e3


def test_clocks_that_run_apart_do_not_slow_the_link(clock, ends):
    for hour in range(1, 4):
        clock.now += 3600
        ends[0]._origin += 0.3
        rates = [carry(clock, ends, 200_000, 2e6, packet=1000) for _ in range(9)]
        assert rates[-1] == pytest.approx(2e6, rel=0.1), hour


@pytest.mark.parametrize("rate", [1, 900, 5_000_000])
def test_a_throttle_keeps_its_rate_and_saves_up_nothing(clock, rate):
    limit, sent = throttle.Throttle(rate), 0
    clock.now = began = clock.now + 60
    for _ in count():
        clock.now += limit.delay
        if clock.now - began >= 10:
            break
        limit.spend(size := limit.most_bytes(1 << 20))
        sent += size
    assert sent == pytest.approx(10 * rate, rel=0.01, abs=1)
