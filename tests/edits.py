"""Pairs of old and new files for property tests.

`pair(kind, size, seed)` and `mixed(seed, most_bytes)` are the benchmarks' seeded pairs of every
kind. `scripted_pairs()` is a hypothesis strategy, whose failures shrink to the edit at fault.
"""

from hypothesis import strategies

from benchmarks.generators import Pair, noise, padded_records, periodic, text
from benchmarks.mixed import KINDS, mixed, pair

__all__ = ["KINDS", "Pair", "mixed", "pair", "scripted_pairs"]

CONTENTS = (
    noise,
    text,
    lambda size, seed: bytes(size),
    lambda size, seed: periodic(size, seed + 1, seed),
    lambda size, seed: padded_records(size, 512, seed),
)


@strategies.composite
def scripted_pairs(draw: strategies.DrawFn, most_bytes: int = 50_000, most_edits: int = 12) -> Pair:
    """Any content, and a script in which each edit replaces a run by new bytes or by a copy."""
    size, seed = draw(strategies.integers(0, most_bytes)), draw(strategies.integers(0, 255))
    old = draw(strategies.sampled_from(CONTENTS))(size, seed)
    lengths = strategies.integers(0, 2) | strategies.integers(0, size // 4)
    copies = strategies.builds(
        lambda start, length: old[start : start + length], strategies.integers(0, size), lengths
    )
    new = bytearray(old)
    for _ in range(draw(strategies.integers(0, most_edits))):
        place = draw(strategies.integers(0, len(new)))
        new[place : place + draw(lengths)] = draw(strategies.binary(max_size=40) | copies)
    return old, bytes(new)
