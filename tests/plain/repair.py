"""The decoder of repair parity in docs/internals/format-codes.md, on that page's encoder."""

import struct

from plain_codes import CELL_PRIME, HASH_PRIME, repair_cells, repair_parity


def words(data: bytes) -> list[int]:
    return list(struct.unpack(f"<{len(data) // 4}I", data))


def repaired(window: bytes, parity: bytes, seed: int) -> bytearray:
    t, salt = divmod(int.from_bytes(parity[:2], "little"), 16)
    if not t:
        return bytearray(parity[2:])
    m = repair_cells(t)
    k = (len(parity) - 2 - 8 * t) // (4 * m)
    rows = words(window + bytes(-len(window) % (4 * k)))

    def encoded(values: list[int]) -> list[int]:
        return words(repair_parity(struct.pack(f"<{len(values)}I", *values), t, k, salt, seed)[2:])

    errors = [stored - ours for stored, ours in zip(words(parity[2:]), encoded(rows), strict=True)]
    locator = berlekamp_massey(errors[: 2 * t])
    wrong = [i for i in range(len(rows) // k) if value_at(locator, i + 1) == 0]
    # The cells of a window with a single word of 1 are that row's coefficients.
    columns = [encoded([0] * (i * k) + [1])[2 * t :: k] for i in wrong]
    equations = [
        [column[cell] for column in columns] + errors[2 * t + cell * k :][:k] for cell in range(m)
    ]
    for i, solution in zip(wrong, solve(equations, len(wrong)), strict=True):
        for at, error in enumerate(solution, start=i * k):
            rows[at] = (rows[at] + error) % CELL_PRIME
    return bytearray(struct.pack(f"<{len(rows)}I", *rows)[: len(window)])


def berlekamp_massey(sums: list[int]) -> list[int]:
    """The shortest recurrence of the sums, as a polynomial with its highest coefficient first."""
    current, earlier = [1] + [0] * len(sums), [1] + [0] * len(sums)
    degree, earlier_miss = 0, 1
    for n in range(len(sums)):
        earlier = [0, *earlier[:-1]]
        miss = sum(current[i] * sums[n - i] for i in range(degree + 1)) % HASH_PRIME
        factor = miss * pow(earlier_miss, -1, HASH_PRIME)
        mended = [(a - factor * b) % HASH_PRIME for a, b in zip(current, earlier, strict=True)]
        if miss and 2 * degree <= n:
            earlier, earlier_miss, degree = current, miss, n + 1 - degree
        current = mended
    return current[: degree + 1]


def value_at(polynomial: list[int], x: int) -> int:
    value = 0
    for coefficient in polynomial:
        value = (value * x + coefficient) % HASH_PRIME
    return value


def solve(equations: list[list[int]], unknowns: int) -> list[list[int]]:
    """Gauss-Jordan elimination. Each equation is its coefficients, and then its right sides."""
    done: list[list[int]] = []
    for column in range(unknowns):
        pivot = next(row for row in equations if row[column])
        equations.remove(pivot)
        inverse = pow(pivot[column], -1, CELL_PRIME)
        pivot = [value * inverse % CELL_PRIME for value in pivot]
        for row in done + equations:
            row[:] = [(a - row[column] * b) % CELL_PRIME for a, b in zip(row, pivot, strict=True)]
        done.append(pivot)
    return [row[unknowns:] for row in done]
