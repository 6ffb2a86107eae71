import pytest
from edits import KINDS, mixed, scripted_pairs
from engine_support import exchange, records, signature
from hypothesis import given, settings, strategies

from benchmarks import generators as make
from dsync.base.job import Job
from dsync.wire import layout, limits


@settings(max_examples=120)
@given(scripted_pairs(), strategies.sampled_from([1, 1, 2, 3, 16]))
def test_edit_scripts_round_trip_within_the_passes_asked_for(pair, passes):
    transcript = exchange(*pair, passes=passes)
    assert transcript.rebuilt == pair[1]
    assert len(transcript.deltas) <= passes


@pytest.mark.parametrize("passes", [1, 2, 16])
def test_every_kind_of_pair_round_trips(passes):
    for seed in range(passes * 100, passes * 100 + 2 * len(KINDS)):
        kind, (old, new) = mixed(seed, 1 << 16)
        transcript = exchange(old, new, passes=passes, seed=seed)
        assert transcript.rebuilt == new, (kind, seed)
        assert len(transcript.deltas) <= passes, (kind, seed)


@pytest.mark.parametrize("passes", [1, 2])
def test_sizes_around_a_block_boundary(passes):
    data = make.noise(20_000, 1)
    block = records(signature(data[:16384], passes=passes))[0].block_bytes
    sizes = [0, 1, 2, *(16384 + step for step in (-block, -1, 0, 1, block - 1))]
    for old_size in sizes:
        for new_size in sizes:
            assert (
                exchange(data[:old_size], data[:new_size], passes=passes).rebuilt == data[:new_size]
            )


@pytest.mark.parametrize("step", [-1, 0, 1])
def test_sizes_around_a_window_boundary(step):
    old, new = make.edited(make.noise(limits.WINDOW_BYTES + 64, 2), 5, 4, 2)
    new = new[: limits.WINDOW_BYTES + step]
    transcript = exchange(old, new)
    assert transcript.rebuilt == new
    assert len(records(transcript.deltas[0])) == 1 + (step > 0)
    assert len(transcript.deltas[0]) < 2000


def test_blocks_that_differ_only_in_their_last_byte():
    stem = make.noise(255, 3)
    old = b"".join(stem + bytes([last]) for last in range(256))
    new = b"".join(stem + bytes([last * 7 % 256]) for last in range(256))
    assert exchange(old, new).rebuilt == new


@pytest.mark.parametrize("passes", [1, 2, 16])
def test_moves_match_across_windows_and_groups(small_windows, passes):
    old, new = make.shuffled(make.noise(1 << 20, 4), 12, 4)
    transcript = exchange(old, new, passes=passes)
    assert transcript.rebuilt == new
    assert len(records(transcript.requests[0])) == 8
    assert len(records(transcript.deltas[0])) == 16
    assert sum(map(len, transcript.deltas)) < len(new) // 16


@pytest.mark.parametrize("passes", [1, 3])
def test_every_kind_round_trips_in_many_windows(small_windows, passes):
    for seed in range(len(KINDS)):
        kind, (old, new) = mixed(seed * 21, 1 << 19)
        assert exchange(old, new, passes=passes).rebuilt == new, kind


@pytest.mark.parametrize("passes", [1, 16])
def test_messages_do_not_depend_on_the_threads(small_windows, passes):
    pair = make.edited(make.text(400_000, 5), 200, 20, 5)
    one, four = (exchange(*pair, Job(level=1, threads=n), passes=passes) for n in (1, 4))
    assert (one.requests, one.deltas) == (four.requests, four.deltas)


def test_the_seed_changes_the_signature():
    old = make.noise(5000, 6)
    assert records(signature(old, seed=1))[0].pivots != records(signature(old, seed=2))[0].pivots


def test_finished_windows_are_not_asked_for_again(small_windows):
    old = make.noise(1 << 18, 7)
    new = old[: 3 << 16] + make.edited(old[3 << 16 :], 60, 20, 7)[1][: 1 << 16]
    transcript = exchange(old, new, passes=2)
    assert transcript.rebuilt == new
    assert [request.start_bytes for request in records(transcript.requests[1])] == [3 << 16]


def test_equal_and_unrelated_files_need_no_second_pass():
    old = make.noise(200_000, 8)
    for new in (old, make.noise(200_000, 9)):
        assert len(exchange(old, new, passes=16).deltas) == 1


def test_gaps_that_differ_by_one_byte_get_vt_syndromes():
    old = make.noise(1 << 20, 10)
    new = bytearray(old)
    for place in range(1_000_000, 0, -100_000):
        new[place : place + (place % 200_000 == 0)] = b"x" * (place % 200_000 != 0)
    # Blocks this long have too many single edits to try them all against a pivot.
    transcript = exchange(old, bytes(new), passes=2, edits=16, width=20)
    (window,) = records(transcript.deltas[0])
    assert isinstance(window, layout.OpenWindow) and window.syndromes
    assert transcript.rebuilt == new
    assert transcript.size < 2500


def test_a_gap_whose_hint_fails_is_refined_in_the_handshake():
    old = make.noise(1 << 20, 11)
    new = bytearray(old)
    for place in range(1_000_000, 0, -100_000):
        new[place : place + 20] = make.noise(21, place)
    transcript = exchange(old, bytes(new), passes=2, edits=16, width=20)
    assert records(transcript.deltas[0])[0].syndromes
    assert transcript.rebuilt == new
    assert transcript.size < 10_000
