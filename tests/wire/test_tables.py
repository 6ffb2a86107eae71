import numpy as np
import pytest
from hypothesis import given, strategies
from hypothesis.extra.numpy import array_shapes, arrays
from plain.streams import read_table
from stream_support import damaged, outcome

from dsync.base.errors import Malformed
from dsync.wire.tables import VALUE_LIMIT, decode_table, encode_table

VALUES = strategies.integers(-3, 3) | strategies.integers(1 - VALUE_LIMIT, VALUE_LIMIT - 1)


@given(arrays(np.int64, array_shapes(min_dims=2, max_dims=2, max_side=10), elements=VALUES))
def test_round_trip(table: np.ndarray) -> None:
    assert np.array_equal(decode_table(encode_table(table), table.shape[1], len(table)), table)


def test_the_plain_reader_agrees() -> None:
    rng = np.random.default_rng(1)
    table = rng.integers(-(1 << 61), 1 << 61, (20, 10)) >> rng.integers(0, 62, (20, 10))
    assert read_table(encode_table(table), 10, 20) == table.tolist()


def test_small_tables_are_small() -> None:
    assert encode_table(np.empty((0, 3), np.int64)) == b""
    assert decode_table(b"", 3, 0).shape == (0, 3)
    assert len(encode_table(np.array([[5, -3]]))) <= 4


@pytest.mark.parametrize("unit", [1, 512])
def test_distances_cost_little_more_than_their_entropy(unit: int) -> None:
    table = unit * np.random.default_rng(2).geometric(0.001, (5000, 1))
    assert len(encode_table(table)) < 1.04 * 5000 * np.log2(1000 * np.e) / 8


def test_a_repeated_row_is_nearly_free() -> None:
    assert len(encode_table(np.tile([123456789, -42], (2000, 1)))) < 30


def test_limits() -> None:
    with pytest.raises(Malformed, match="3 rows"):
        decode_table(encode_table(np.ones((3, 1), np.int64)), 1, 2)
    with pytest.raises(ValueError, match="smaller than"):
        encode_table(np.array([[-VALUE_LIMIT]]))


def test_both_readers_treat_damage_alike() -> None:
    data = encode_table(np.random.default_rng(3).integers(-300, 300, (6, 2)))
    outcomes = []
    for copy in damaged(data, 150, seed=3):
        outcomes.append(outcome(decode_table, copy, 2, 40))
        assert outcomes[-1] == outcome(read_table, copy, 2, 40)
    assert outcomes.count(None) > 75
