"""Short fingerprints make false matches common. None may reach the rebuilt file."""

from itertools import count

import numpy as np
import pytest
from engine_support import exchange, records

from benchmarks import generators as make
from dsync.codes import polynomials, repair
from dsync.matching import doubt, locate, search
from dsync.protocol.planning.damage import Damage
from dsync.protocol.receiver import estimate
from dsync.protocol.seeds import request_seed
from dsync.protocol.sender import later_answer, survey
from dsync.wire.layout import Exchange

PAIR = make.edited(make.noise(300_000, 1), 400, 30, 1)


def spy(monkeypatch, module, name):
    """The results of the calls of a function."""
    results, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: results.append(real(*args)) or results[-1])
    return results


def test_parity_repairs_the_false_matches_of_short_fingerprints(monkeypatch):
    repairs = spy(monkeypatch, repair, "repair")
    for seed in range(10):
        transcript = exchange(*PAIR, width=11, size=3600, seed=seed)
        assert transcript.rebuilt == PAIR[1]
        assert len(transcript.deltas) == 1
        assert transcript.size < len(PAIR[1])
    # The receiver turns to the parity only when the copies fail their check.
    assert len(repairs) >= 5 and all(repairs)


def test_coded_levels_find_false_matches_before_the_parity_must(monkeypatch):
    located = spy(monkeypatch, survey, "locate")
    for seed in range(6):
        assert exchange(*PAIR, width=13, edits=800, seed=seed).rebuilt == PAIR[1]
    assert any(len(each.refuted) for each in located)


def test_audits_reopen_false_matches_in_both_directions(monkeypatch):
    by_receiver = spy(monkeypatch, estimate, "differences")
    by_sender = spy(monkeypatch, later_answer, "differences")
    monkeypatch.setattr(Damage, "width", lambda *_: 12)
    for seed in range(12):
        transcript = exchange(*PAIR, passes=2, width=10, size=3000, seed=seed)
        assert transcript.rebuilt == PAIR[1]
        assert len(transcript.deltas) <= 2
    assert any(map(len, by_receiver)) and any(map(len, by_sender))


@pytest.mark.parametrize("passes", [1, 2])
def test_without_any_parity_handshakes_still_end_in_the_right_file(monkeypatch, passes):
    monkeypatch.setattr(doubt.Doubt, "worst_case", lambda self, failure: (0, 0))
    transcripts = [exchange(*PAIR, passes=passes, width=9, size=3000, seed=s) for s in range(3)]
    assert all(transcript.rebuilt == PAIR[1] for transcript in transcripts)
    assert max(len(transcript.deltas) for transcript in transcripts) == passes + 1


def test_a_window_that_fails_twice_is_sent_whole(monkeypatch):
    real = estimate.Estimate.close

    def unlucky(self, record, old, seed):
        return real(self, record, old, seed) and not record.pieces

    monkeypatch.setattr(estimate.Estimate, "close", unlucky)
    transcript = exchange(*PAIR)
    assert transcript.rebuilt == PAIR[1]
    assert [bool(records(delta)[0].pieces) for delta in transcript.deltas] == [True, True, False]


def mistakes(change, width, seed):
    """Whether this change has the fingerprint of one changed byte, a little before it."""
    modulus = polynomials.irreducible(width, request_seed(Exchange(seed=seed)))
    lowered = polynomials.power(modulus >> 1, 8, modulus)
    for _ in range(40):
        change = polynomials.multiply(change, lowered, modulus)
        if change < 256:
            return True
    return False


def test_one_repeated_edit_cannot_pass_for_many_changed_bytes(monkeypatch):
    old = b"".join(make.noise(500, row) + b"open" for row in range(200))
    new = b"".join(make.noise(500, row) + (b"open", b"paid")[row % 3 == 0] for row in range(200))
    change = int.from_bytes(b"open") ^ int.from_bytes(b"paid")
    seed = next(seed for seed in count() if mistakes(change, 24, seed))
    options = {"width": 24, "size": 2400, "seed": seed}
    assert len(exchange(old, new, **options).deltas) == 1
    monkeypatch.setattr(locate._Descent, "distrust_repeats", lambda self: None)
    assert len(exchange(old, new, **options).deltas) == 2


@pytest.mark.parametrize("filler", [b"\0", b"\xff", b"RGB"])
def test_filler_does_not_vouch_for_a_false_match_beside_it(monkeypatch, filler):
    old = b"".join(make.noise(300, row) + (filler * 2048)[:1748] for row in range(512))
    new = make.edited(old, 150, 20, 1)[1]

    def extra_passes():
        return sum(len(exchange(old, new, width=21, seed=seed).deltas) - 1 for seed in range(6))

    assert extra_passes() == 0
    monkeypatch.setattr(search, "unsure_blocks", lambda *_: np.zeros(1))
    assert extra_passes() >= 3
