import numpy as np
import pytest

from benchmarks import generators
from benchmarks.generators import noise
from dsync.align import landmarks
from dsync.align.alignment import EFFORTS, alignments
from dsync.align.index import index_reference
from dsync.base import spans
from dsync.base.arrays import padded_copy
from dsync.codes import bits


def align(old: bytes, new: bytes, level: int = 5) -> np.ndarray:
    effort = EFFORTS[level]
    reference = index_reference(padded_copy(old), len(old), effort.seeds)
    return next(alignments(reference, padded_copy(new), len(new), 0, effort))


def wrong_bits(old: bytes, new: bytes, pieces: np.ndarray) -> int:
    estimate, window = padded_copy(new), padded_copy(new)
    bits.copy_pieces(estimate, padded_copy(old), pieces)
    return int(np.unpackbits(estimate ^ window).sum())


def test_short_moved_and_repeated_matches() -> None:
    old = noise(100_000, 1)
    parts = [(70_000, 5000), (300, 12), (20_000, 900), (20_000, 900), (99_990, 10)]
    new = b"".join(old[start : start + size] for start, size in parts)
    assert (align(old, new)[:, 1:] // 8).tolist() == [list(part) for part in parts]


def test_a_piece_runs_through_scattered_changes() -> None:
    old = noise(600_000, 2)
    new = np.frombuffer(old, np.uint8).copy()
    new[21:-21:7] += 1
    assert align(old, new.tobytes()).tolist() == [[0, 0, 8 * len(old)]]


def test_a_piece_ends_at_a_rewritten_stretch() -> None:
    old = noise(9000, 3)
    new = old[:4000] + bytes(byte ^ 1 for byte in old[4000:5000]) + old[5000:]
    assert (align(old, new) // 8).tolist() == [[0, 0, 4000], [5000, 5000, 4000]]


def test_the_nearest_of_equal_matches_is_taken() -> None:
    old = noise(200, 4) * 500
    pieces = align(old, old[:50_000] + old[50_003:])
    assert len(pieces) == 2
    assert abs(pieces[1, 1] - pieces[1, 0]) < 8 * 200


def test_a_match_is_found_after_a_long_stretch_of_noise() -> None:
    old = noise(200_000, 5)
    pieces = align(old, noise(500_000, 6) + old[1234:3234] + noise(100_000, 7))
    assert (pieces // 8).tolist() == [[500_000, 1234, 2000]]


@pytest.mark.parametrize("rate", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("make", [generators.bit_deletions, generators.bit_slips])
def test_bit_slips_take_about_a_piece_each(make, rate: float) -> None:
    size_bits = 400_000
    old, new = make(size_bits, rate, 8)
    pieces = align(old, new)
    assert len(pieces) < 1.3 * rate * size_bits + 5
    assert size_bits - pieces[:, 2].sum() + wrong_bits(old, new, pieces) < 3 * rate * size_bits


def test_a_slipped_and_moved_stretch_with_flips_is_one_piece() -> None:
    old = noise(50_000, 9)
    stretch = np.unpackbits(np.frombuffer(old, np.uint8))[300_003:380_003]
    stretch[5000:75_000:5000] ^= 1
    new = np.packbits(stretch).tobytes()
    pieces = align(old, new)
    assert pieces.tolist() == [[0, 300_003, 80_000]]
    assert wrong_bits(old, new, pieces) == 14


def test_slips_in_repetitive_data_are_followed_past_byte_matches() -> None:
    lines = [noise(300, seed) for seed in range(20)]
    clean = b"".join(lines[index] for index in np.random.default_rng(14).integers(20, size=600))
    slipped = generators.bit_edited(clean, 50, 14)[1]
    assert len(align(slipped, clean)) < 70


def test_byte_edits_give_whole_bytes() -> None:
    pieces = align(*generators.edited(generators.text(200_000, 10), 300, 40, 10))
    assert not (pieces & 7).any()


@pytest.mark.parametrize("period", [1, 3, 512])
def test_repetitive_data_takes_few_pieces(period: int) -> None:
    old, new = generators.edited(generators.periodic(2_000_000, period, 11), 30, 4, 11)
    pieces = align(old, new)
    assert len(pieces) <= 70
    assert pieces[:, 2].sum() > 8 * (len(new) - 2000)


def landmarks_of(data: bytes, start: int = 0) -> landmarks.Landmarks:
    return landmarks.find_landmarks(np.frombuffer(data, np.uint8), start, 256)


@pytest.mark.parametrize("data", [noise(100_000, 12), generators.genome(100_000, 12)], ids=len)
def test_landmarks_follow_content(data: bytes) -> None:
    here, there = landmarks_of(data), landmarks_of(b"offset" + data[3000:])
    assert 150 < len(here.keys) < 250
    assert np.isin(there.keys, here.keys).mean() > 0.95


def test_a_window_sees_its_sources_and_little_else() -> None:
    old = noise(6_000_000, 13)
    window = old[4_000_000:4_050_000] + old[2_000_000:2_050_000]
    known = landmarks.merge([landmarks_of(old[:99_999]), landmarks_of(old[99_999:], 99_999)])
    ranges = landmarks.relevant_ranges(known, len(old), landmarks_of(window), (0, len(window)))
    wanted = np.array([[2_000_000, 2_050_000], [4_000_000, 4_050_000]])
    assert not len(spans.subtract(wanted, ranges))
    assert spans.total(ranges) < len(old) // 3
