import numpy as np
import pytest
from plain.streams import read_pieces
from stream_support import damaged, outcome, random_ranges

from dsync.base.arrays import rows
from dsync.base.errors import Malformed
from dsync.wire.pieces import MOST_PIECES, decode_pieces, encode_pieces
from dsync.wire.records import varint

WINDOW_BITS = 1 << 27
OLD_BITS = 1 << 62


def varied_pieces(count: int, unit_bits: int, seed: int) -> np.ndarray:
    """Shifts that stay, drift, jump far and come back, and sources that repeat."""
    rng = np.random.default_rng(seed)
    targets = random_ranges(WINDOW_BITS, count, unit_bits, seed)
    homes = rng.integers(0, OLD_BITS // unit_bits // 2, 20) >> rng.integers(0, 50, 20)
    shifts = homes[rng.geometric(0.3, count) % 20] + rng.integers(0, 3, count)
    sources = np.where(rng.random(count) < 0.1, 0, targets[:, 0] + unit_bits * shifts)
    return rows(targets[:, 0], sources, targets[:, 1] - targets[:, 0])


@pytest.mark.parametrize("grid_bits", [0, 1, 12, 24, 4096])
@pytest.mark.parametrize("unit_bits", [1, 8, 4096])
def test_both_readers_get_the_pieces_back(unit_bits: int, grid_bits: int) -> None:
    pieces = varied_pieces(50, unit_bits, seed=unit_bits + grid_bits)
    data = encode_pieces(pieces, grid_bits)
    assert np.array_equal(decode_pieces(data, WINDOW_BITS, OLD_BITS), pieces)
    assert np.array_equal(read_pieces(data, WINDOW_BITS, OLD_BITS), pieces)


def test_no_pieces_take_no_bytes() -> None:
    assert encode_pieces(np.empty((0, 3), np.int64), 64) == b""
    assert decode_pieces(b"", 0, 0).shape == (0, 3)


def test_deletions_cost_little_more_than_their_places() -> None:
    lengths = 8 * np.random.default_rng(1).geometric(0.001, 3000)
    targets = np.cumsum(lengths) - lengths
    pieces = rows(targets, targets + 8 * np.arange(3000), lengths)
    assert len(encode_pieces(pieces, 0)) < 1.04 * 3000 * np.log2(1000 * np.e) / 8


def test_the_grid_pays_for_blocks_not_bytes() -> None:
    grid_bits, rng = 8 * 700, np.random.default_rng(2)
    sources = random_ranges(20_000 * grid_bits, 1000, grid_bits, seed=2)
    targets = sources[:, 0] + 8 * np.cumsum(rng.integers(0, 2, 1000))
    pieces = rows(targets, sources[:, 0], sources[:, 1] - sources[:, 0])
    entropy_bits = 2 * np.log2(10 * np.e) + 1
    assert len(encode_pieces(pieces, grid_bits)) < 1.08 * 1000 * entropy_bits / 8


def test_pieces_must_fit() -> None:
    data = encode_pieces(np.array([[8, 16, 80]]), 0)
    assert len(decode_pieces(data, 88, 96)) == 1
    with pytest.raises(Malformed, match="outside its window"):
        decode_pieces(data, 87, 96)
    with pytest.raises(Malformed, match="outside the old file"):
        decode_pieces(data, 88, 95)
    with pytest.raises(Malformed, match="impossible header"):
        decode_pieces(varint(MOST_PIECES + 1 << 2 | 1), WINDOW_BITS, OLD_BITS)


def test_a_small_window_cannot_hold_a_piece_for_every_bit() -> None:
    places = np.arange(2000)
    with pytest.raises(Malformed, match="impossible header"):
        decode_pieces(encode_pieces(rows(places, 2 * places, np.ones_like(places)), 0), 2000, 4000)


@pytest.mark.parametrize("pieces", [[[0, 0, 0]], [[0, -8, 8]], [[0, 0, 9], [8, 0, 8]]])
def test_the_encoder_refuses_what_are_not_pieces(pieces: list[list[int]]) -> None:
    with pytest.raises(ValueError, match="sorted, disjoint"):
        encode_pieces(np.array(pieces), 0)


@pytest.mark.parametrize("grid_bits", [0, 16])
def test_both_readers_treat_damage_alike(grid_bits: int) -> None:
    data, outcomes = encode_pieces(varied_pieces(4, 8, seed=3), grid_bits), []
    for copy in damaged(data, 60, seed=grid_bits):
        outcomes.append(outcome(decode_pieces, copy, WINDOW_BITS, OLD_BITS))
        assert outcomes[-1] == outcome(read_pieces, copy, WINDOW_BITS, OLD_BITS)
    assert outcomes.count(None) > 30
