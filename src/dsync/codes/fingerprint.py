"""Rabin fingerprints: a run of bits, read as a polynomial, modulo a seeded irreducible one.

They are linear, so a block's fingerprint follows from those of its halves, and they roll by bytes
or by bits. Two given runs collide for about one modulus in 2**width. They are not secure.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, U8
from dsync.base.bits import read_bits
from dsync.base.jit import inline, kernel
from dsync.base.primitives import (
    carryless_high,
    carryless_low,
    has_carryless,
    load_word,
    shift_right,
    swap_bytes,
)
from dsync.codes import polynomials
from dsync.codes.polynomials import X

_STRIDE_BITS = 256


class Field(NamedTuple):
    width: int
    modulus: int
    reciprocal: int
    """x**64 divided by the modulus, for Barrett's reduction."""
    folds: I64
    """x**(64 i) for i from 0 to 5."""
    residues: I64
    """Row i holds each byte times x**(8 i), for processors without carry-less multiplication."""

    def shift(self, bits: int) -> int:
        """The factor that moves a fingerprint up by this many bits, or down if it is negative."""
        return polynomials.power(X if bits >= 0 else self.modulus >> 1, abs(bits), self.modulus)

    def shifted_bytes(self, bits: int) -> I64:
        return polynomials.multiples(self.shift(bits), self.modulus)


@lru_cache(maxsize=64)
def field(width: int, seed: int) -> Field:
    modulus = polynomials.irreducible(width, seed)
    folds = np.array([polynomials.power(X, 64 * step, modulus) for step in range(6)])
    factors = (polynomials.power(X, 8 * place, modulus) for place in range(8))
    residues = np.stack([polynomials.multiples(factor, modulus) for factor in factors])
    return Field(width, modulus, polynomials.divide(1 << 64, modulus)[0], folds, residues)


@kernel
def reduce_by_table(field: Field, word: int) -> int:
    residue = 0
    for place in range(8):
        residue ^= field.residues[place, shift_right(word, 8 * place) & 255]
    return residue


@inline
def reduce(field: Field, word: int) -> int:
    if has_carryless():
        return word ^ carryless_low(carryless_high(word, field.reciprocal), field.modulus)
    return reduce_by_table(field, word)


@kernel
def multiply_by_shifts(left: int, right: int) -> int:
    product = 0
    for place in range(32):
        product ^= left << place & -(right >> place & 1)
    return product


@inline
def times(field: Field, left: int, right: int) -> int:
    product = carryless_low(left, right) if has_carryless() else multiply_by_shifts(left, right)
    return reduce(field, product)


@kernel
def _word_at(buffer: U8, at: int) -> int:
    word = swap_bytes(load_word(buffer, at >> 3))
    if at & 7:
        return word << (at & 7) | (load_word(buffer, (at >> 3) + 8) & 255) >> (8 - (at & 7))
    return word


@kernel
def fingerprint(field: Field, buffer: U8, at: int, count: int) -> int:
    """Of `count` bits. Four words at a time are folded by independent vector multiplications."""
    end, residue = at + count, 0
    if has_carryless() and count >= _STRIDE_BITS:
        one, two, three = field.folds[1], field.folds[2], field.folds[3]
        four, five = field.folds[4], field.folds[5]
        high = low = 0
        while at + _STRIDE_BITS <= end:
            first, second = _word_at(buffer, at), _word_at(buffer, at + 64)
            third, fourth = _word_at(buffer, at + 128), _word_at(buffer, at + 192)
            fresh_high = carryless_high(first, three) ^ carryless_high(second, two)
            fresh_low = carryless_low(first, three) ^ carryless_low(second, two)
            fresh_high ^= carryless_high(third, one)
            fresh_low ^= carryless_low(third, one) ^ fourth
            high, low = (
                fresh_high ^ carryless_high(low, four),
                fresh_low ^ carryless_low(low, four) ^ carryless_low(high, five),
            )
            at += _STRIDE_BITS
        residue = reduce(field, low ^ carryless_low(high, one))
    while at < end:
        step = min(end - at, 32)
        residue = reduce(field, residue << step | read_bits(buffer, at, step))
        at += step
    return residue


@kernel
def _fingerprint_all(field: Field, buffer: U8, starts: I64, sizes: I64, values: I64) -> None:
    for row in range(len(starts)):
        values[row] = fingerprint(field, buffer, starts[row], sizes[min(row, len(sizes) - 1)])


@kernel
def _join_all(field: Field, pairs: I64, factor: int, sums: I64) -> None:
    for row in range(len(sums)):
        sums[row] = times(field, pairs[2 * row], factor) ^ pairs[2 * row + 1]


def fingerprints(field: Field, buffer: U8, starts: I64, size_bits: int | I64) -> I64:
    values = np.empty(len(starts), np.int64)
    _fingerprint_all(field, buffer, np.ascontiguousarray(starts), np.atleast_1d(size_bits), values)
    return values


def join(field: Field, pairs: I64, right_bits: int) -> I64:
    """Left and right halves give the wholes. Left halves and wholes give the right halves."""
    sums = np.empty(pairs.size // 2, np.int64)
    _join_all(field, pairs.ravel(), field.shift(right_bits), sums)
    return sums
