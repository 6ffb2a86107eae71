"""Many seeded exchanges of mixed kinds, counting what goes wrong."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.generators import Pair, edited, padded_records
from benchmarks.library import exchange
from benchmarks.mixed import KINDS, mixed
from benchmarks.reports import Report
from benchmarks.settings import Settings

EXCHANGES = 1000
MOST_BYTES = 1 << 20
PASSES = (1, 2, 1, 2, 16)
COUNTS = ("exchanges", "wrong files", "errors", "needed an extra pass")
MOST_EXTRA = 1
# False matches are 8,192 times as common as at 32 bits, and the parity must still cover them.
# 2**19 - 1 is prime, so no modulus has a short period, which would make blocks collide together.
NARROW_WIDTH = 19


def run(settings: Settings) -> Iterator[Report]:
    """2,000 seeded exchanges of mixed kinds: wrong files, errors and extra passes."""
    count = settings.scaled(EXCHANGES, least=len(KINDS))
    yield _tally(
        "Seeded exchanges of mixed kinds", count, partial(mixed, most_bytes=MOST_BYTES), 32
    )
    title = f"Signatures with fingerprints of {NARROW_WIDTH} bits"
    yield _tally(title, count, _mixed_or_padded, NARROW_WIDTH)


def _mixed_or_padded(seed: int) -> tuple[str, Pair]:
    """Filler matches at any place, so the false matches beside it are the hardest to count."""
    if seed % 2:
        return mixed(seed // 2, MOST_BYTES)
    old = padded_records(MOST_BYTES, 1024 << seed % 3, seed)
    return "padded", edited(old, 100 + seed % 900, 20, seed)


def _tally(title: str, seeds: int, pairs: Callable[[int], tuple[str, Pair]], width: int) -> Report:
    report = Report(title, ["Passes allowed", *COUNTS])
    tallies: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for seed in range(seeds):
        kind, (old, new) = pairs(seed)
        passes = PASSES[(seed + seed // len(KINDS)) % len(PASSES)]
        tallies[passes]["exchanges"] += 1
        if trouble := _trouble(old, new, passes, seed, width):
            count, detail = trouble
            tallies[passes][count] += 1
            report.notes.append(f"Seed {seed} ({kind}, passes={passes}): {detail}.")
    whole = sum(tallies.values(), Counter[str]())
    for name, tally in [*sorted(tallies.items()), ("all", whole)]:
        report.rows.append([str(name), *(tally[count] for count in COUNTS)])
    for count, most in zip(COUNTS[1:], (0, 0, MOST_EXTRA), strict=True):
        report.hold(f"the count of `{count}`", whole[count], most)
    return report


def _trouble(old: bytes, new: bytes, passes: int, seed: int, width: int) -> tuple[str, str] | None:
    """What to count the exchange as, and what happened."""
    try:
        outcome = exchange(old, new, passes, seed, width)
    except Exception as error:
        return "errors", repr(error)
    if outcome.rebuilt is None:
        return "errors", f"not finished after {outcome.passes} passes"
    if outcome.rebuilt != new:
        return "wrong files", "a wrong file"
    if outcome.passes > passes:
        return "needed an extra pass", f"{outcome.passes} passes"
    return None
