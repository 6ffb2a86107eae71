"""Polynomials over GF(2) as integers: bit i is the coefficient of x**i."""

from functools import lru_cache
from itertools import count

import numpy as np
from xxhash import xxh3_64_intdigest

from dsync.base.arrays import I64

X = 0b10


def divide(dividend: int, divisor: int) -> tuple[int, int]:
    quotient = 0
    while (shift := dividend.bit_length() - divisor.bit_length()) >= 0:
        quotient |= 1 << shift
        dividend ^= divisor << shift
    return quotient, dividend


def multiply(left: int, right: int, modulus: int) -> int:
    product = 0
    while right:
        lowest = right & -right
        product ^= left * lowest
        right ^= lowest
    return divide(product, modulus)[1]


@lru_cache(maxsize=1024)
def power(base: int, exponent: int, modulus: int) -> int:
    result = 1
    for digit in f"{exponent:b}":
        result = multiply(result, result, modulus)
        if digit == "1":
            result = multiply(result, base, modulus)
    return result


@lru_cache(maxsize=256)
def multiples(factor: int, modulus: int) -> I64:
    """The factor times each byte. The table is shared, and must not be changed."""
    table = np.zeros(256, np.int64)
    for bit in range(8):
        table[1 << bit : 2 << bit] = table[: 1 << bit] ^ multiply(factor, 1 << bit, modulus)
    return table


def is_irreducible(polynomial: int) -> bool:
    """Ben-Or's test: no factor in common with x**(2**i) - x, up to half the degree."""
    square = X
    for _ in range((polynomial.bit_length() - 1) // 2):
        square = multiply(square, square, polynomial)
        left, right = polynomial, square ^ X
        while right:
            left, right = right, divide(left, right)[1]
        if left != 1:
            return False
    return True


def irreducible(degree: int, seed: int) -> int:
    """The first irreducible one of a seeded series of candidates."""
    draws = (xxh3_64_intdigest(index.to_bytes(8, "little"), seed) for index in count())
    candidates = (1 << degree | draw % (1 << degree) | 1 for draw in draws)
    return next(filter(is_irreducible, candidates))
