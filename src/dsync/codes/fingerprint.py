"""Rabin fingerprints: a run of bits, read as a polynomial, modulo a seeded irreducible one.

They are linear, so a block's fingerprint follows from those of its halves, and they roll by bytes
or by bits. Two given runs collide for about one modulus in 2**width. They are not secure.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, I64_2D, U8
from dsync.codes import polynomials
from dsync.codes.bits import read_bits
from dsync.codes.polynomials import X
from dsync.kernels.jit import inline, kernel, routine
from dsync.kernels.primitives import (
    carryless_high,
    carryless_low,
    fold_high,
    fold_low,
    has_carryless,
    load_word,
    shift_right,
    swap_bytes,
)

_FOLDED_WORDS = (7, 6, 5, 4, 3, 2, 1, 0, 8, 9)
_UP_1, _UP_4, _UP_5, _UP_8, _UP_9 = map(_FOLDED_WORDS.index, (1, 4, 5, 8, 9))


class Field(NamedTuple):
    width: int
    modulus: int
    reciprocal: int
    """x**64 divided by the modulus, for Barrett's reduction."""
    folds: I64
    """x**(64 i) for each i of _FOLDED_WORDS: first those of a stride's words, in their order."""
    residues: I64_2D
    """Row i holds each byte times x**(8 i), for processors without carry-less multiplication."""

    def shift(self, bits: int) -> int:
        """The factor that moves a fingerprint up by this many bits, or down if it is negative."""
        return polynomials.power(X if bits >= 0 else self.modulus >> 1, abs(bits), self.modulus)

    def shifted_bytes(self, bits: int) -> I64:
        return polynomials.multiples(self.shift(bits), self.modulus)


@lru_cache(maxsize=64)
def field(width: int, seed: int) -> Field:
    modulus = polynomials.irreducible(width, seed)
    folds = np.array([polynomials.power(X, 64 * step, modulus) for step in _FOLDED_WORDS])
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


@routine
def _word_at(buffer: U8, at: int) -> int:
    word = swap_bytes(load_word(buffer, at >> 3))
    if at & 7:
        return word << (at & 7) | (load_word(buffer, (at >> 3) + 8) & 255) >> (8 - (at & 7))
    return word


@inline
def _fold_strides(field: Field, buffer: U8, at: int, end: int) -> tuple[int, int]:
    """The fingerprint of as many whole strides as there are, and where they end.

    The words of a stride are multiplied independently, and the sum so far is 96 bits wide.
    """
    folds, high, low = field.folds, 0, 0
    while at & 7 == 0 and at + 512 <= end:
        high, low = (
            fold_high(buffer, at >> 3, folds) ^ carryless_high(low, folds[_UP_8]),
            fold_low(buffer, at >> 3, folds)
            ^ carryless_low(low, folds[_UP_8])
            ^ carryless_low(high, folds[_UP_9]),
        )
        at += 512
    while at + 256 <= end:
        high, low = (
            carryless_high(low, folds[_UP_4]),
            carryless_low(low, folds[_UP_4]) ^ carryless_low(high, folds[_UP_5]),
        )
        for place in range(4):
            word = _word_at(buffer, at + 64 * place)
            high ^= carryless_high(word, folds[4 + place])
            low ^= carryless_low(word, folds[4 + place])
        at += 256
    return reduce(field, low ^ carryless_low(high, folds[_UP_1])), at


@routine
def fingerprint(field: Field, buffer: U8, at: int, count: int) -> int:
    """Of `count` bits."""
    end, residue = at + count, 0
    if has_carryless() and count >= 256:
        residue, at = _fold_strides(field, buffer, at, end)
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
