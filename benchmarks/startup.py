"""The kernels that a wheel ships, beside those that are compiled on demand."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import pairs
from benchmarks.generators import edited, noise
from benchmarks.processes import measure, require_same
from benchmarks.races import STEPS, Timing, race, typical_timings, update
from benchmarks.reports import Report
from benchmarks.settings import Settings
from benchmarks.speed import gibibyte

MOST_OF_NUMPY = 2.2
# Equal, within the noise of a shared machine.
MOST_OF_COMPILED = 1.1
KERNEL_PAIRS = "csv", "sqlite-live", "bytes-3000", "bits-1e-3"
KERNEL_CHOICES = "compiled", "shipped", "avx2", "baseline"


def run(settings: Settings) -> Iterator[Report]:
    """A 100 kB file with an empty cache, and with kernels that are compiled on demand."""
    report = Report("Start-up, in seconds on 100 kB", ["Run", *STEPS, "total", "peak MiB"])
    with settings.scratch() as work, settings.scratch() as cache:
        pairs.write(work, edited(noise(100_000, 12), 20, 8, seed=12))
        # TMPDIR holds the spare cache, which may be warm too.
        caches = {"DSYNC_CACHE_DIR": str(cache), "TMPDIR": str(cache)}
        choices = {name: caches | {"DSYNC_KERNELS": name} for name in ("shipped", "compiled")}
        first = Timing(update(work, "dsync", variables=choices["compiled"]))
        turns, numpy, helping = [], [], []
        for _ in range(3 * settings.runs):
            turns.append({name: update(work, "dsync", variables=choices[name]) for name in choices})
            numpy.append(measure(sys.executable, "-c", "import numpy").seconds)
            helping.append(measure("dsync", "--help").seconds)
        rdiff = race(work, ["rdiff"], 3 * settings.runs)["rdiff"]
    shipped, later = typical_timings(turns).values()
    rows = {"dsync": shipped, "rdiff": rdiff, "On demand, first": first, "On demand, later": later}
    for name, timing in rows.items():
        seconds = [timing.steps[step].seconds for step in STEPS]
        report.rows.append([name, *seconds, timing.total.seconds, round(timing.total.peak_mib)])
    report.notes.append(
        f"Importing numpy takes {median(numpy):.3f} s, and `dsync --help` {median(helping):.3f} s."
    )
    slowest = max(usage.seconds for usage in shipped.steps.values())
    report.state("Slowest command / importing numpy", slowest / median(numpy), MOST_OF_NUMPY)
    yield report


def run_kernels(settings: Settings) -> Iterator[Report]:
    """CPU time with each variant of the shipped kernels, and with those compiled on demand."""
    report = Report("Kernels, in CPU seconds", ["Pair", *KERNEL_CHOICES])
    times = {name: _cpu_seconds(settings.pair(name), settings) for name in KERNEL_PAIRS}
    with settings.scratch() as work:
        pairs.write(work, gibibyte(settings))
        times["1 GiB, edited"] = _cpu_seconds(work, settings)
    report.rows += ([name, *seconds.values()] for name, seconds in times.items())
    compiled, shipped = (sum(each[name] for each in times.values()) for name in KERNEL_CHOICES[:2])
    report.state("Shipped / compiled on demand", shipped / compiled, MOST_OF_COMPILED)
    yield report


def _cpu_seconds(pair: Path, settings: Settings) -> dict[str, float]:
    """Of a local `sync --metered`, which plays both sides. The first run fills the cache."""
    with settings.scratch() as work:

        def once(choice: str) -> float:
            shutil.copyfile(pair / "old", work / "out")
            usage = measure(
                "dsync", "sync", "--metered", pair / "new", work / "out", DSYNC_KERNELS=choice
            )
            require_same(pair / "new", work / "out", "dsync")
            return usage.cpu_seconds

        once("compiled")
        turns = [{name: once(name) for name in KERNEL_CHOICES} for _ in range(settings.runs)]
    return {name: median(turn[name] for turn in turns) for name in KERNEL_CHOICES}
