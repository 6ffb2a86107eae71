import numpy as np
import pytest

from dsync.base.arrays import padded_copy
from dsync.codes import fingerprint, polynomials, single_edit

DATA = np.random.default_rng(1).bytes(400)


def plain(data, start, count, modulus):
    number = int.from_bytes(data) >> (8 * len(data) - start - count) & (1 << count) - 1
    return polynomials.divide(number, modulus)[1]


def test_irreducibility_agrees_with_trial_division():
    for polynomial in range(4, 1 << 10):
        has_factor = any(
            not polynomials.divide(polynomial, divisor)[1]
            for divisor in range(2, 1 << (polynomial.bit_length() + 1) // 2)
        )
        assert polynomials.is_irreducible(polynomial) != has_factor


@pytest.mark.parametrize("width", [8, 13, 24, 31, 32])
def test_fingerprints_are_remainders_at_any_offset_and_length(width):
    field, rng = fingerprint.field(width, 5), np.random.default_rng(width)
    starts, sizes = rng.integers(0, 700, 300), rng.integers(0, 2400, 300)
    got = fingerprint.fingerprints(field, padded_copy(DATA), starts, sizes)
    pairs = zip(starts.tolist(), sizes.tolist(), strict=True)
    assert got.tolist() == [plain(DATA, start, size, field.modulus) for start, size in pairs]


@pytest.mark.parametrize("width", [8, 19, 32])
def test_the_portable_arithmetic_gives_the_same(width):
    field = fingerprint.field(width, 6)
    for left, right in np.random.default_rng(2).integers(0, 1 << width, (200, 2)).tolist():
        product = fingerprint.multiply_by_shifts(left, right)
        expected = polynomials.multiply(left, right, field.modulus)
        assert fingerprint.reduce_by_table(field, product) == expected


def test_halves_and_wholes_give_each_other():
    field, buffer = fingerprint.field(27, 7), padded_copy(DATA)
    halves = fingerprint.fingerprints(field, buffer, np.arange(8) * 200, 200)
    wholes = fingerprint.fingerprints(field, buffer, np.arange(4) * 400, 400)
    assert (fingerprint.join(field, halves, 200) == wholes).all()
    assert (fingerprint.join(field, np.c_[halves[::2], wholes], 200) == halves[1::2]).all()


@pytest.mark.parametrize("step", [1, 8])
@pytest.mark.parametrize("surplus", [-1, 0, 1])
def test_every_single_edit_is_recovered(step, surplus):
    text = f"{int.from_bytes(b'aabbbcd' + DATA[:9]):0128b}"
    block = [text[at : at + step] for at in range(0, 128, step)]
    field = fingerprint.field(32, 8)
    value, solver = (
        polynomials.divide(int(text, 2), field.modulus)[1],
        single_edit.solver(field, 128, step),
    )
    for place in range(len(block)):
        other = f"{int(block[place], 2) ^ 1:0{step}b}"
        copy = block[:place] + [other] * (surplus >= 0) + block[place + (surplus <= 0) :]
        buffer = padded_copy(int("".join(copy).ljust(144, "0"), 2).to_bytes(18))
        result = single_edit.solution(solver, buffer, 0, surplus, value)
        at, symbol = result[0] // step, f"{result[1]:0{step}b}"
        assert at >= 0
        assert copy[:at] + [symbol] * (surplus <= 0) + copy[at + (surplus >= 0) :] == block
