"""How many false matches to expect, and how much parity makes that safe.

Every comparison of two different runs of bits is a chance of 2**-width. The chances are small and
nearly independent, so the number of false matches of each size is Poisson. The exception is one
edit that repeats: if it passes for a changed symbol once, it does so everywhere.
"""

from dataclasses import field
from math import ceil, exp, lgamma, log

from dsync.base.frozen import Frozen

BURST_TOLERANCE = 2.0**-13
"""The chance of that exception which may go uncovered where passes are left."""

_NEGLIGIBLE = 2.0**-48


class Doubt(Frozen):
    expected: dict[int, float] = field(default_factory=dict)
    """The expected number of false matches, by the bytes that one can get wrong."""
    burst: tuple[int, int] = (0, 0)
    """The bytes and stretches of the largest set of matches that may be false all together."""

    def __add__(self, other: "Doubt") -> "Doubt":
        sizes = sorted(self.expected.keys() | other.expected.keys())
        expected = {s: self.expected.get(s, 0) + other.expected.get(s, 0) for s in sizes}
        return Doubt(expected, max(self.burst, other.burst))

    def checked(self, half_bytes: int, spare_checks: int) -> "Doubt":
        """What remains once a level of half the size has been decoded.

        A false match slips past the spare checks, or else it is wrong in one half only, which
        rules out at least half of the comparisons that could have led to it.
        """
        slipped = {size: mean * 2.0**-spare_checks for size, mean in self.expected.items()}
        kept = Doubt({size: mean for size, mean in slipped.items() if mean > _NEGLIGIBLE})
        return kept + Doubt({half_bytes: sum(self.expected.values()) / 2})

    def worst_case(self, failure: float) -> tuple[int, int]:
        """Wrong bytes, and stretches of them, that are exceeded with this probability at most."""
        share = failure / max(sum(mean > failure / 100 for mean in self.expected.values()), 1)
        counts = {size: poisson_bound(mean, share) for size, mean in self.expected.items()}
        wrong_bytes = sum(size * count for size, count in counts.items())
        return wrong_bytes + self.burst[0], sum(counts.values()) + self.burst[1]


def comparisons(count: float, width: int, block_bits: int) -> Doubt:
    """A block at a bit offset touches one byte more than it holds."""
    return Doubt({block_bits // 8 + 1: count / 2**width} if count else {})


def poisson_bound(mean: float, failure: float) -> int:
    """A count that a Poisson variable exceeds with at most this probability."""
    if mean <= failure:
        return 0
    count = ceil(mean)
    # Past the mean each term is at most mean / (count + 2) times the last, so a series bounds them.
    while exp((count + 1) * log(mean) - mean - lgamma(count + 2)) > failure * (
        1 - mean / (count + 2)
    ):
        count += 1
    return count
