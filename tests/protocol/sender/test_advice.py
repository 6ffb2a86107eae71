"""A saving that advice states is at least half achieved, and the sender can add passes itself."""

from dataclasses import replace

import numpy as np
import pytest

import dsync
from benchmarks import generators as make
from dsync.base import spans
from dsync.protocol.sender import closing, first_answer

NOISE, TEXT = make.noise(1 << 20, 1), make.text(1 << 20, 1)
OVERLOADS = {
    "bursts": lambda: make.edited(NOISE, 1500, 8, 6),
    "single bytes": lambda: make.edited(NOISE, 4000, 1, 6),
    "text": lambda: make.edited(TEXT, 1500, 20, 6, b"abcdefgh "),
    "moves": lambda: make.shuffled(NOISE, 1500, 6),
    "bits": lambda: make.bit_slips(4 << 20, 1e-3, 6),
}


def total(old, new, signature, **options):
    """The bytes of a whole exchange, and its first delta's summary."""
    first = dsync.delta(signature, new, level=1, **options)
    size, delta, state = len(signature), first.data, None
    while True:
        try:
            assert dsync.patch(old, delta, state=state).data == new
            return size + len(delta), first.summary
        except dsync.AnotherPassNeeded as pending:
            size += len(delta) + len(pending.handshake)
            delta, state = dsync.delta(pending.handshake, new, level=1).data, pending.state


@pytest.mark.parametrize("kind", OVERLOADS)
def test_each_stated_saving_is_at_least_half_achieved(kind):
    old, new = OVERLOADS[kind]()
    signature = dsync.sign(old).data
    size, summary = total(old, new, signature)
    advice = summary.advice
    assert size - total(old, new, signature, passes=2)[0] > advice.delta_passes_saving / 2 > 0
    for saving, options in [
        (advice.passes_saving, {"passes": 2}),
        (advice.edits_saving, {"edits": advice.edits}),
    ]:
        assert not saving or size - total(old, new, dsync.sign(old, **options).data)[0] > saving / 2


def test_data_that_no_signature_would_find_gets_no_advice():
    pages = np.frombuffer(NOISE, np.uint8).reshape(-1, 1 << 14).copy()
    pages[::3] = np.frombuffer(make.noise(pages[::3].size, 2), np.uint8).reshape(-1, 1 << 14)
    for new in (pages.tobytes(), make.noise(1 << 20, 7), NOISE + TEXT):
        assert total(NOISE, new, dsync.sign(NOISE).data)[1].advice is None


@pytest.mark.usefixtures("small_windows")
def test_windows_that_were_spelled_though_found_whole_are_not_sampled(monkeypatch):
    """Of ten windows, only the second has a gap, and an even sample would skip it."""

    def spell(coverage, *arguments):
        whole = spans.span(0, 8 * coverage.size_bytes)
        return closing.close(replace(coverage, pieces=b"", reopened=whole, gaps=whole), *arguments)

    monkeypatch.setattr(first_answer, "close", spell)
    window = 1 << 16
    old = NOISE[: 10 * window]
    new = old[:window] + make.noise(window, 2) + old[2 * window :]
    assert total(old, new, dsync.sign(old).data)[1].advice is None


def test_the_sender_sets_the_number_of_passes_in_its_first_delta():
    old, new = OVERLOADS["bursts"]()
    longer = dsync.delta(dsync.sign(old).data, new, passes=3)
    assert (longer.summary.passes, longer.summary.version, longer.summary.complete) == (3, 1, False)
    assert dsync.delta(dsync.sign(old, passes=4).data, new, passes=1).summary.complete
    with pytest.raises(dsync.AnotherPassNeeded) as pending:
        dsync.patch(old, longer.data)
    assert not dsync.delta(pending.value.handshake, new, passes=3).warnings
    later = dsync.delta(pending.value.handshake, new, passes=9)
    assert later.summary.passes == 3 and "stays 3" in later.warnings[0]


@pytest.mark.parametrize("passes", [0, 65, "2", 2.0])
def test_a_bad_number_of_passes_is_refused(passes):
    with pytest.raises(dsync.UsageError, match="passes must be from 1 to 64"):
        dsync.delta(dsync.sign(b"old").data, b"new", passes=passes)


def test_an_rdiff_signature_allows_only_one_pass():
    signature = dsync.sign(b"old", rdiff=dsync.RdiffOptions()).data
    assert dsync.delta(signature, b"new", passes=1).data == dsync.delta(signature, b"new").data
    with pytest.raises(dsync.UsageError, match="rdiff signature, which allows only one pass"):
        dsync.delta(signature, b"new", passes=2)
