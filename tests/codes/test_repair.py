import numpy as np
import plain_codes
import pytest

from benchmarks.codes import damage
from benchmarks.generators import MIB, noise
from dsync.base.arrays import padded, padded_copy
from dsync.base.errors import Malformed
from dsync.codes import repair, rowcode


def parity_of_cut(wrong_rows, row_words):
    cut = repair.RowCut(0, row_words, wrong_rows)
    return (16 * wrong_rows).to_bytes(2, "little").ljust(cut.parity_bytes, b"\1")


@pytest.mark.parametrize(("wrong_bytes", "stretches"), [(1, 1), (32, 1), (100, 4), (700, 12)])
def test_parity_is_that_of_the_format_page(wrong_bytes, stretches):
    data = noise(9001, 1)
    cut = repair.choose_cut(len(data), wrong_bytes, stretches)
    expected = plain_codes.repair_parity(data, cut.wrong_rows, cut.row_words, 0, seed=-3)
    assert repair.encode(padded_copy(data), len(data), wrong_bytes, stretches, -3) == expected


@pytest.mark.parametrize(
    ("size", "wrong_bytes", "stretches", "trials"),
    [
        (10, 3, 1, 10),
        (1001, 32, 1, 200),
        (20_003, 96, 3, 200),
        (100_002, 8192, 2, 20),
        (300_000, 6000, 200, 1),
        (16 * MIB - 1, 4096, 1, 1),
    ],
)
def test_it_repairs_all_that_it_promises(size, wrong_bytes, stretches, trials):
    window = padded_copy(noise(size, 2))
    for seed in range(trials):
        parity = repair.encode(window, size, wrong_bytes, stretches, seed)
        cut = repair.choose_cut(size, wrong_bytes, stretches)
        assert len(parity) == (cut.parity_bytes if cut else repair.HEADER_BYTES + size)
        damaged = damage(window, size, wrong_bytes, stretches, seed)
        assert repair.repair(damaged, size, parity, seed)
        assert np.array_equal(damaged, window)


@pytest.mark.parametrize("fill", [0, 0xFF])
def test_a_stretch_is_repaired_at_every_place(fill):
    window = padded_copy(bytes([fill]) * 301)
    parity = repair.encode(window, 301, 18, 1, seed=4)
    assert len(parity) < 100
    for start in range(301 - 18 + 1):
        damaged = window.copy()
        damaged[start : start + 18] ^= 0x80
        assert repair.repair(damaged, 301, parity, seed=4)
        assert np.array_equal(damaged, window)


def test_stretches_that_each_straddle_as_many_rows_as_they_can_are_repaired():
    size, window = 50_000, padded_copy(noise(50_000, 3))
    row_bytes = 4 * repair.choose_cut(size, 500, 5).row_words
    damaged = window.copy()
    for row, length in ((1, 2), (3, 2), (5, 2), (7, 2), (9, 492)):
        damaged[row * row_bytes - 1 :][:length] ^= 1
    assert repair.repair(damaged, size, repair.encode(window, size, 500, 5, 0), 0)
    assert np.array_equal(damaged, window)


def test_bytes_past_the_end_are_neither_read_nor_written():
    window = padded_copy(noise(1001, 5))
    parity, damaged = repair.encode(window, 1001, 8, 1, 0), window.copy()
    damaged[999:] = 0xAB
    assert repair.repair(damaged, 1001, parity, 0)
    assert damaged.tobytes() == window[:1001].tobytes().ljust(len(window), b"\xab")


def test_too_much_damage_is_refused_and_left_as_it_was():
    window = padded_copy(noise(10_000, 6))
    for seed in range(50):
        damaged = damage(window, 10_000, 2000, 4, seed)
        before = damaged.copy()
        assert not repair.repair(damaged, 10_000, repair.encode(window, 10_000, 64, 2, seed), seed)
        assert np.array_equal(damaged, before)


def test_a_cell_that_outgrows_its_word_takes_another_salt():
    window, size = padded(400), 400
    coefficient = int(rowcode.encode(rowcode.make_code(1, 1, 0, 0), np.ones((1, 1), "u4"))[0][0, 0])
    window[:4].view("<u4")[0] = pow(coefficient, -1, rowcode.PRIME) * (1 << 32) % rowcode.PRIME
    parity, damaged = repair.encode(window, size, 1, 1, 0), window.copy()
    assert parity[0] % repair.SALTS == 1
    damaged[2] ^= 1
    assert repair.repair(damaged, size, parity, 0)
    assert np.array_equal(damaged, window)


@pytest.mark.parametrize(
    ("size", "wrong_bytes", "stretches", "most"),
    [(MIB, 32, 1, 90), (16 * MIB, 32, 1, 140), (16 * MIB, 12_288, 3, 14_500), (50, 900, 2, 52)],
)
def test_parity_is_little_larger_than_the_damage(size, wrong_bytes, stretches, most):
    assert len(repair.encode(padded(size), size, wrong_bytes, stretches, 0)) <= most


@pytest.mark.parametrize("asked", [(0, 5, 1), (100, 0, 1), (100, 5, 0)])
def test_nothing_to_repair_takes_no_parity(asked):
    assert repair.encode(padded(100), *asked, 0) == b""
    assert not repair.repair(padded(100), asked[0], b"", 0)


@pytest.mark.parametrize(
    ("size", "parity"),
    [
        (1000, b"\x10"),
        (1000, bytes(2)),
        (1000, bytes(1003)),
        (1000, b"\1\0" + bytes(1000)),
        (1000, parity_of_cut(2, 0)),
        (1000, parity_of_cut(2, 3)[:-4]),
        (1000, parity_of_cut(2, 3) + b"\0"),
        (0, parity_of_cut(1, 1)),
        (1000, parity_of_cut(2, 200)),
        (MIB, parity_of_cut(2049, 4)),
        (16 * MIB, parity_of_cut(257, 1)),
        (16 * MIB, parity_of_cut(2048, 513)),
    ],
    ids=lambda value: str(value if isinstance(value, int) else len(value)),
)
def test_parity_outside_the_format_or_its_limits_is_malformed(size, parity):
    with pytest.raises(Malformed, match="repair parity"):
        repair.repair(padded(size), size, parity, 0)


def test_a_flipped_bit_in_the_parity_is_noticed():
    window = padded_copy(noise(2000, 7))
    parity = repair.encode(window, 2000, 200, 3, 0)
    damaged = damage(window, 2000, 20, 1, seed=0)
    for at in range(2, len(parity)):
        flipped = bytearray(parity)
        flipped[at] ^= 1 << at % 8
        assert not repair.repair(damaged, 2000, bytes(flipped), 0)
