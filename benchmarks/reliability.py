"""Many seeded exchanges of mixed kinds, counting what goes wrong."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from benchmarks.library import exchange
from benchmarks.mixed import KINDS, mixed
from benchmarks.reports import Report
from benchmarks.settings import Settings

EXCHANGES = 1000
MOST_BYTES = 1 << 20
PASSES = (1, 2, 1, 2, 16)
COUNTS = ("exchanges", "wrong files", "errors", "needed an extra pass")
MOST_EXTRA = 1


def run(settings: Settings) -> Iterator[Report]:
    """1,000 seeded exchanges of mixed kinds: wrong files, errors and extra passes."""
    report = Report("Seeded exchanges of mixed kinds", ["Passes allowed", *COUNTS])
    tallies: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for seed in range(settings.scaled(EXCHANGES, least=len(KINDS))):
        kind, (old, new) = mixed(seed, MOST_BYTES)
        passes = PASSES[(seed + seed // len(KINDS)) % len(PASSES)]
        tallies[passes]["exchanges"] += 1
        if trouble := _trouble(old, new, passes, seed):
            count, detail = trouble
            tallies[passes][count] += 1
            report.notes.append(f"Seed {seed} ({kind}, passes={passes}): {detail}.")
    whole = sum(tallies.values(), Counter[str]())
    for name, tally in [*sorted(tallies.items()), ("all", whole)]:
        report.rows.append([str(name), *(tally[count] for count in COUNTS)])
    for count, most in zip(COUNTS[1:], (0, 0, MOST_EXTRA), strict=True):
        report.hold(f"the count of `{count}`", whole[count], most)
    yield report


def _trouble(old: bytes, new: bytes, passes: int, seed: int) -> tuple[str, str] | None:
    """What to count the exchange as, and what happened."""
    try:
        outcome = exchange(old, new, passes, seed)
    except Exception as error:
        return "errors", repr(error)
    if outcome.rebuilt is None:
        return "errors", f"not finished after {outcome.passes} passes"
    if outcome.rebuilt != new:
        return "wrong files", "a wrong file"
    if outcome.passes > passes:
        return "needed an extra pass", f"{outcome.passes} passes"
    return None
