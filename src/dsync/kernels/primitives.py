"""Single machine instructions that kernels may call. The bodies here only define their meaning.

A word is a signed 64-bit integer, so that numba never mixes signed and unsigned types.
"""

from dsync.base.arrays import I64, U8
from dsync.kernels.definition import primitive

_WORD = (1 << 64) - 1


def _signed(value: int) -> int:
    return ((value + (1 << 63)) & _WORD) - (1 << 63)


@primitive
def load_word(buffer: U8, at: int) -> int:
    """Eight bytes from any offset, the first in the lowest place."""
    return int.from_bytes(buffer[at : at + 8].tobytes(), "little", signed=True)


@primitive
def store_word(buffer: U8, at: int, word: int) -> None:
    buffer[at : at + 8] = list((word & _WORD).to_bytes(8, "little"))


@primitive
def move_bytes(target: U8, to: int, source: U8, at: int, count: int) -> None:
    target[to : to + count] = source[at : at + count]


@primitive
def prefetch(array: object, at: int) -> None:
    """Start to load an item, counted through all rows, into the cache. Any index is safe."""


@primitive
def swap_bytes(word: int) -> int:
    return int.from_bytes((word & _WORD).to_bytes(8, "little"), "big", signed=True)


@primitive
def shift_right(word: int, places: int) -> int:
    """Shift zeros in, by 0 to 63 places."""
    return _signed((word & _WORD) >> places)


@primitive
def count_ones(word: int) -> int:
    return (word & _WORD).bit_count()


@primitive
def leading_zeros(word: int) -> int:
    return 64 - (word & _WORD).bit_length()


@primitive
def trailing_zeros(word: int) -> int:
    return (word & -word).bit_length() - 1 if word else 64


@primitive
def has_carryless() -> bool:
    """Whether the processor has the next four. A constant, so the other branch costs nothing."""
    return True


@primitive
def carryless_low(left: int, right: int) -> int:
    """The low word of the product of two polynomials over GF(2)."""
    return _signed(_carryless(left, right))


@primitive
def carryless_high(left: int, right: int) -> int:
    return _signed(_carryless(left, right) >> 64)


@primitive
def fold_low(buffer: U8, at: int, factors: I64) -> int:
    """The low word of the sum of eight big-endian words, each times its factor, over GF(2)."""
    return _signed(_fold(buffer, at, factors))


@primitive
def fold_high(buffer: U8, at: int, factors: I64) -> int:
    return _signed(_fold(buffer, at, factors) >> 64)


def _fold(buffer: U8, at: int, factors: I64) -> int:
    total = 0
    for place in range(8):
        total ^= _carryless(swap_bytes(load_word(buffer, at + 8 * place)), int(factors[place]))
    return total


def _carryless(left: int, right: int) -> int:
    product = 0
    for place in range(64):
        product ^= ((left & _WORD) << place) * (right >> place & 1)
    return product
