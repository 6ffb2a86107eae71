"""Data that has moved is found in every pass, however far and in whatever pieces."""

import numpy as np
import pytest
from engine_support import QUICK, exchange, exchange_within, records

from benchmarks import generators as make
from dsync.base.arrays import padded_copy
from dsync.base.job import Memory
from dsync.codes import fingerprint
from dsync.matching.scan import Blocks
from dsync.protocol.receiver import carry, haystacks
from dsync.protocol.receiver.moves import Strays, find_leads
from dsync.wire import layout

NOISE = make.noise(1 << 20, 9)


@pytest.fixture
def short_sight(monkeypatch, small_windows):
    """A window's own search covers as little of this file as it would of a large one."""
    monkeypatch.setattr(haystacks, "_EXTRA_BITS", 8 << 14)


def pages_shuffled(old, page_bytes, seed):
    pages = np.frombuffer(old, np.uint8).reshape(-1, page_bytes)
    return old, np.random.default_rng(seed).permutation(pages).tobytes()


def cost(pair, passes, **options):
    return exchange_within(*pair, passes, **options).size


@pytest.mark.usefixtures("short_sight")
@pytest.mark.parametrize(("passes", "version"), [(2, 1), (2, 2), (15, 1), (15, 2)])
def test_pieces_are_found_in_any_window(monkeypatch, passes, version):
    pair = make.shuffled(NOISE, 150, 9)
    assert cost(pair, passes, version=version) < 60_000
    monkeypatch.setattr(carry, "find_leads", lambda *_: {})
    assert cost(pair, passes, version=version) > 120_000


@pytest.mark.usefixtures("short_sight")
def test_windows_are_searched_in_batches_that_fit_the_memory(monkeypatch):
    sizes, find_leads = [], carry.find_leads
    monkeypatch.setattr(carry, "_BATCH_BYTES", 20_000)
    monkeypatch.setattr(
        carry,
        "find_leads",
        lambda strays, *rest: sizes.append(len(strays)) or find_leads(strays, *rest),
    )
    assert cost(make.shuffled(NOISE, 150, 9), 2) < 60_000
    assert 1 < max(sizes) < 8


@pytest.mark.parametrize("seed", range(5))
def test_two_passes_are_enough_for_many_long_pieces(seed):
    """Blocks are so long here that a joint between two pieces can pass for a single edit."""
    assert cost(make.shuffled(make.noise(3 << 20, 9), 50, 9), 2, seed=seed, size=250) < 150_000


@pytest.mark.parametrize("passes", [2, 15])
def test_shuffled_pages_cost_a_few_bytes_each(passes):
    assert cost(pages_shuffled(NOISE, 512, 1), passes) < 12 * len(NOISE) // 512


@pytest.mark.parametrize("passes", [2, 15])
def test_pages_are_found_off_the_grid_of_the_new_file(passes):
    pages = [NOISE[at : at + 4096] for at in range(0, len(NOISE), 4096)]
    assert cost((NOISE, b"abcd".join(pages)), passes) < len(NOISE) // 30
    assert cost((NOISE, b"x" * 100 + pages_shuffled(NOISE, 4096, 1)[1]), passes) < len(NOISE) // 30


def test_data_that_moved_may_have_lost_bits_too():
    new, old = make.bit_deletions(8 << 20, 1e-4, 1)
    assert cost((old, new[400_000:] + new[:400_000]), 2) < 20_000


@pytest.mark.parametrize("seed", range(140, 146))
def test_two_passes_are_enough_for_counters_whose_collisions_recur(seed):
    old = np.arange(124_500, dtype="<u4").tobytes()
    pages = [old[at : at + 4096] for at in range(0, len(old), 4096)]
    new = b"".join(pages[index] for index in np.random.default_rng(seed).permutation(len(pages)))
    assert cost((old, new), 2, seed=seed) < 40_000


def test_a_run_of_filler_may_pass_the_end_of_what_is_scanned():
    """The first block is chance, so it is cut off, and the filler after it starts past the end."""
    size, field = 8 * 256, fingerprint.field(32, 1)
    stream = padded_copy(NOISE[:256] + bytes(256) + NOISE[256:512] + bytes(256))
    starts = size * np.arange(4)
    blocks = Blocks(field, size, starts, fingerprint.fingerprints(field, stream, starts, size))
    leads = find_leads({0: Strays(blocks, 8)}, Memory(NOISE[:256]), np.array([[0, size]]), QUICK)
    assert leads == {}


@pytest.mark.usefixtures("short_sight")
def test_an_edited_copy_of_data_that_is_still_in_use_is_found():
    new = NOISE + make.edited(NOISE[:60_000], 30, 20, 1)[1]
    assert cost((NOISE, new), 2) < 15_000


def test_among_moves_the_receiver_leaves_the_describing_to_the_sender():
    transcript = exchange(*make.shuffled(make.noise(4 << 20, 9), 200, 9), passes=15, size=400)
    assert isinstance(records(transcript.requests[1])[0], layout.TurnRequest)
    assert records(transcript.deltas[1])[0].description.size_bits


@pytest.mark.parametrize("passes", [2, 15])
def test_new_data_is_hardly_described(passes):
    new = NOISE[:300_000] + make.noise(1 << 20, 2) + NOISE[600_000:]
    assert cost((NOISE, new), passes) < 1.02 * (1 << 20)
