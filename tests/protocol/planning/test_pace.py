"""The price of time."""

from itertools import pairwise

import numpy as np
import pytest
from engine_support import exchange_within, records

from benchmarks import generators as make
from dsync.protocol.planning import effort
from dsync.protocol.planning.pace import Pace, Speed


def pace(rate, speed=None, busy_seconds=60):
    return Pace(
        rate=rate,
        round_trip=0.1,
        speed=speed or Speed(),
        sharing_bytes=1 << 20,
        busy_seconds=busy_seconds,
    )


@pytest.mark.parametrize("ratio", [0.05, 0.2, 0.5, 0.8])
def test_a_faster_link_never_gets_a_slower_coder(ratio):
    codings = [pace(rate).coding(1 << 20, ratio) for rate in np.geomspace(1e3, 1e10, 60)]
    assert all(slow.seconds >= fast.seconds for slow, fast in pairwise(codings))
    assert codings[0].is_modelled and not codings[-1].level


def test_noise_is_not_modelled_on_any_link_nor_compressed_on_a_fast_one():
    assert not pace(1e3).coding(1 << 20, 1).is_modelled
    assert not pace(250e6).coding(1 << 20, 1).level


def test_the_model_needs_a_busy_link_to_hide_behind():
    assert pace(300e3).coding(1 << 20, 0.4).is_modelled
    assert not pace(300e3, busy_seconds=0).coding(1 << 20, 0.4).is_modelled


def test_a_slow_machine_spends_less():
    slow = Speed()
    for _ in range(9):
        slow.note(0.1, 1.0)
    assert not pace(250e3, slow).coding(1 << 20, 0.4).is_modelled
    assert pace(250e3, slow).step_bytes(1 << 20, 1 << 20) > 3 * pace(250e3).step_bytes(
        1 << 20, 1 << 20
    )


def test_a_large_file_gets_wide_fingerprints_and_still_finds_its_edits(monkeypatch):
    pair = make.edited(make.noise(4 << 20, 1), 60, 16, seed=1)
    usual = exchange_within(*pair)
    monkeypatch.setattr(effort, "_LARGE_BYTES", 1 << 20)
    hurried = exchange_within(*pair)
    widths = [records(each.deltas[0])[0].description.width for each in (usual, hurried)]
    assert widths[0] < widths[1] == 32
    assert hurried.size < 2.5 * usual.size
