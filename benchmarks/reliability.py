"""Many seeded exchanges of mixed kinds, counting what goes wrong."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from random import Random

from benchmarks import pairs, slices
from benchmarks.generators import Pair, edited, padded_records
from benchmarks.library import Outcome, exchange
from benchmarks.mixed import KINDS, mixed
from benchmarks.processes import Failed
from benchmarks.reports import Report
from benchmarks.settings import Settings
from dsync.base.machine import usable_threads

EXCHANGES = {"mixed": 1000, "narrow": 1000, "slices": 3000}
MOST_BYTES = 1 << 20
PASSES = (1, 2, 3, 6, 16)
LEVELS = (*[1] * 17, 3, 5, 5)
FORMAT_1_SHARE = 1 / 8
COUNTS = ("exchanges", "wrong files", "errors", "needed an extra pass")
MOST_EXTRA = 1
# False matches are 8,192 times as common as at 32 bits, and the parity must still cover them.
# 2**19 - 1 is prime, so no modulus has a short period, which would make blocks collide together.
NARROW_WIDTH = 19


@dataclass(frozen=True)
class Trial:
    """One exchange. Its set and its seed decide everything, whatever the scale of the run."""

    group: str
    seed: int

    @classmethod
    def named(cls, name: str) -> "Trial":
        group, _, seed = name.partition(":")
        if group not in EXCHANGES or not seed.isdecimal():
            raise Failed(f"{name} is not SET:SEED, with a set from {', '.join(EXCHANGES)}")
        return cls(group, int(seed))

    def __str__(self) -> str:
        return f"{self.group}:{self.seed}"

    def options(self) -> dict[str, int]:
        """For `library.exchange`. Without a version, signing takes its default."""
        rng = Random(f"options {self}")
        options = {"passes": rng.choice(PASSES), "level": rng.choice(LEVELS), "seed": self.seed}
        if rng.random() < FORMAT_1_SHARE:
            options["version"] = 1
        if self.group == "narrow":
            options["width"] = NARROW_WIDTH
        return options

    def pair(self, settings: Settings) -> tuple[str, Pair]:
        """Its kind, and its files."""
        seed = self.seed
        if self.group == "slices":
            return slices.sliced(settings.pair(slices.source(seed)), seed)
        if self.group == "mixed":
            return mixed(seed, MOST_BYTES)
        if seed % 2:
            return mixed(seed // 2, MOST_BYTES)
        # Filler matches at any place, so the false matches beside it are the hardest to count.
        old = padded_records(MOST_BYTES, 1024 << seed % 3, seed)
        return "padded", edited(old, 100 + seed % 900, 20, seed)

    def describe(self, kind: str) -> str:
        options = ", ".join(f"{key}={value}" for key, value in self.options().items())
        return f"`{self}` ({kind}; {options})"


def run(settings: Settings) -> Iterator[Report]:
    """5,000 seeded exchanges of generated and real kinds: wrong files, errors and extra passes."""
    if settings.replay:
        yield _replay(Trial.named(settings.replay), settings)
        return
    report = Report("Seeded exchanges", ["Set", *COUNTS])
    trials = _trials(settings, report)
    tallies: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for trial, trouble in zip(trials, _attempts(trials, settings, report), strict=False):
        counts = ["exchanges"]
        if trouble:
            counts.append(trouble[0])
            report.notes.append(trouble[1])
        for row in (trial.group, _passes_row(trial.options()["passes"]), "all"):
            tallies[row].update(counts)
    for row in (*EXCHANGES, *map(_passes_row, PASSES), "all"):
        report.rows.append([row, *(tallies[row][count] for count in COUNTS)])
    for count, most in zip(COUNTS[1:], (0, 0, MOST_EXTRA), strict=True):
        report.hold(f"the count of `{count}`", tallies["all"][count], most)
    yield report


def _passes_row(passes: int) -> str:
    return f"all with `passes={passes}`"


def _trials(settings: Settings, report: Report) -> list[Trial]:
    """The pairs are built here, once. One that cannot be is a miss, and gives no slices."""
    sources = set()
    for name in settings.chosen(slices.SOURCES):
        try:
            sources.add(settings.pair(name).name)
        except Failed as error:
            report.misses.append(f"{name}: {error}")
    return [
        Trial(group, seed)
        for group, count in EXCHANGES.items()
        for seed in range(settings.scaled(count, least=len(KINDS)))
        if group != "slices" or slices.source(seed) in sources
    ]


def _attempts(
    trials: list[Trial], settings: Settings, report: Report
) -> Iterator[tuple[str, str] | None]:
    """In order, from a process for each core. They end early if one of those dies."""
    done, pool = 0, ProcessPoolExecutor(usable_threads(), get_context("spawn"))
    try:
        for trouble in pool.map(partial(_attempt, settings), trials):
            done += 1
            yield trouble
    except BrokenProcessPool:
        report.misses.append(f"a process died in `{trials[done]}` or one soon after it")
    finally:
        pool.shutdown(cancel_futures=True)


def _attempt(settings: Settings, trial: Trial) -> tuple[str, str] | None:
    """What to count a troubled exchange as, and a note on it."""
    kind, (old, new) = trial.pair(settings)
    options = trial.options()
    try:
        trouble = _trouble(exchange(old, new, **options), new, options["passes"])
    except Exception as error:
        trouble = "errors", repr(error)
    return trouble and (trouble[0], f"{trial.describe(kind)}: {trouble[1]}.")


def _trouble(outcome: Outcome, new: bytes, passes: int) -> tuple[str, str] | None:
    if outcome.rebuilt is None:
        return "errors", f"not finished after {outcome.passes} passes"
    if outcome.rebuilt != new:
        return "wrong files", "a wrong file"
    if outcome.passes > passes:
        return "needed an extra pass", f"{outcome.passes} passes"
    return None


def _replay(trial: Trial, settings: Settings) -> Report:
    """In this process, so that an error has its traceback. The files are kept."""
    kind, (old, new) = trial.pair(settings)
    folder, options = pairs.write(settings.work / "dsync-replay", (old, new)), trial.options()
    outcome = exchange(old, new, **options)
    report = Report(trial.describe(kind), ["Pass", "delta bytes"])
    report.rows += [[number, len(delta)] for number, delta in enumerate(outcome.deltas, 1)]
    report.notes.append(f"{outcome.total_bytes:,} bytes in both directions, for {len(new):,}.")
    report.notes.append(f"The files are in {folder}.")
    if trouble := _trouble(outcome, new, options["passes"]):
        report.misses.append(trouble[1])
    return report
