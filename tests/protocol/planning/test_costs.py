"""That each module of the protocol pays, in bytes. The benchmarks measure by how much."""

import pytest
from engine_support import exchange, records, signature

from benchmarks import generators as make
from dsync.base.errors import UsageError
from dsync.wire import layout

NOISE = make.noise(1 << 20, 1)


def test_coded_levels_narrow_a_burst_down_to_its_finest_blocks():
    transcript = exchange(*make.edited(NOISE, 100, 8, 1))
    assert records(transcript.requests[0])[0].block_bytes >= 512
    assert transcript.summaries[0].changed_bytes < 100 * 48
    assert transcript.summaries[0].advice is None


def test_a_single_edit_costs_about_its_own_byte():
    transcript = exchange(*make.edited(NOISE, 300, 1, 2))
    assert transcript.summaries[0].changed_bytes < 300 * 3


def test_data_that_slipped_by_one_bit_is_found():
    slipped = (int.from_bytes(NOISE[500_000:]) >> 1).to_bytes(len(NOISE) - 500_000)
    transcript = exchange(NOISE, NOISE[:500_000] + slipped)
    assert len(transcript.deltas[0]) < 600


def test_a_second_pass_saves_most_of_the_signature():
    pair = make.edited(NOISE, 20, 30, 3)
    one, two = (exchange(*pair, passes=passes).size for passes in (1, 2))
    assert 2 * two < one


@pytest.mark.parametrize(
    ("channel", "rate", "most_share"),
    [(make.bit_deletions, 1e-2, 0.4), (make.bit_slips, 1e-3, 0.09), (make.bit_flips, 5e-3, 0.13)],
)
def test_dense_bit_edits_are_found_out_and_cost_a_share_of_the_file(channel, rate, most_share):
    old, new = channel(8 << 17, rate, 4)
    transcript = exchange(old, new, passes=2)
    assert transcript.rebuilt == new
    assert transcript.size < most_share * len(new)


def test_byte_edits_never_take_the_dense_path():
    transcript = exchange(*make.edited(NOISE, 4000, 1, 5), passes=2)
    (window,) = records(transcript.deltas[0])
    assert isinstance(window, layout.OpenWindow) and window.symbol_bits == 8


@pytest.mark.parametrize("options", [{}, {"edits": 50}])
def test_following_the_advice_saves_bytes(options):
    pair = make.edited(NOISE, 1500, 8, 6)
    overloaded = exchange(*pair, **options)
    advice = overloaded.summaries[0].advice
    assert 750 < advice.edits < 4500
    assert exchange(*pair, edits=advice.edits).size < overloaded.size - advice.edits_saving / 2
    assert exchange(*pair, passes=2).size < overloaded.size - advice.passes_saving / 2


@pytest.mark.parametrize("passes", [1, 2])
@pytest.mark.parametrize("size", [130, 200, 1000, 30_000, 10**9])
def test_a_signature_keeps_within_its_budget(size, passes):
    assert len(signature(NOISE, size=size, passes=passes, seed=2**64 - 1)) <= size


def test_a_budget_that_cannot_be_met_names_the_least():
    with pytest.raises(UsageError, match=r"needs \d+ bytes"):
        signature(NOISE, size=20)
