"""Which rows of two tables differ, from power sums of their hashes (Reed-Solomon syndromes).

Row i stands for the point i + 1 modulo a prime. Twice as many sums as there are wrong rows give
the polynomial whose roots are their points, by the algorithm of Berlekamp and Massey.
"""

import numpy as np

from dsync.base.arrays import I64, U32
from dsync.kernels.jit import kernel, routine

PRIME = (1 << 31) - 1
MOST_ROWS = 1 << 22
"""Below this, a term times a point comes back under 2**32 with one fold."""

_HALF = (1 << 32) - 1
# Terms that stay in the first-level cache while every power is taken of them.
_BATCH_ROWS = 2048


def power_sums(hashes: U32, count: int) -> I64:
    """For each power below `count`, the sum of every row's hash times its point to that power."""
    sums = np.zeros(count, np.int64)
    _add_powers(sums, hashes.copy())
    return sums % PRIME


def locate(differences: I64, rows: int) -> I64 | None:
    """The rows behind these differences of power sums. None if they are too many to tell."""
    polynomial = _shortest_recurrence(differences % PRIME)
    degree = len(polynomial) - 1
    if 2 * degree > len(differences):
        return None
    values = np.zeros(rows, np.uint32)
    _evaluate(values, polynomial)
    wrong = np.flatnonzero(values % PRIME == 0)
    return wrong if len(wrong) == degree else None


def _shortest_recurrence(sums: I64) -> I64:
    """The coefficients of the polynomial that has the wrong points as roots, highest first."""
    current = np.zeros(len(sums) + 1, np.int64)
    current[0] = 1
    previous, previous_miss, previous_step = current.copy(), 1, -1
    degree = 0
    for step in range(len(sums)):
        recent = sums[step - degree : step + 1][::-1]
        miss = int((current[: degree + 1] * recent % PRIME).sum()) % PRIME
        if not miss:
            continue
        before, shift = current.copy(), step - previous_step
        factor = miss * pow(previous_miss, -1, PRIME) % PRIME
        current[shift:] = (current[shift:] - factor * previous[:-shift]) % PRIME
        if 2 * degree <= step:
            degree = step + 1 - degree
            previous, previous_miss, previous_step = before, miss, step
    return current[: degree + 1]


@routine
def _times_point(term: int, row: int) -> int:
    """Congruent to the product, but not fully reduced. The masks select 32-bit vector products."""
    product = (term & _HALF) * ((row + 1) & _HALF)
    return (product & PRIME) + (product >> 31)


@kernel
def _add_powers(sums: I64, terms: U32) -> None:
    for start in range(0, len(terms), _BATCH_ROWS):
        batch = terms[start : start + _BATCH_ROWS]
        for power in range(len(sums)):
            total = 0
            for at in range(len(batch)):
                total += batch[at]
                batch[at] = _times_point(batch[at], start + at)
            sums[power] += total


@kernel
def _evaluate(values: U32, polynomial: I64) -> None:
    for start in range(0, len(values), _BATCH_ROWS):
        batch = values[start : start + _BATCH_ROWS]
        for power in range(len(polynomial)):
            coefficient = polynomial[power]
            for at in range(len(batch)):
                value = _times_point(batch[at], start + at) + coefficient
                batch[at] = (value & PRIME) + (value >> 31)
