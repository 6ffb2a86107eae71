"""Time and memory of a sync against the number of files."""

import os
import shutil
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from benchmarks import trees
from benchmarks.exchanges import Link, as_source
from benchmarks.processes import Usage, measure, require_same, typical
from benchmarks.races import Steps
from benchmarks.reports import Report
from benchmarks.settings import Settings

COUNTS = (100_000, 1_000_000)
TOOLS = {"rsync": ("rsync",), "dsync": ("dsync", "sync")}
EDITED_ONE_IN = 100
MOST_MIB = 1024
MOST_SLOWING = 12
"""For ten times the files."""


def run(settings: Settings) -> Iterator[Report]:
    """Time and peak memory of sync beside rsync, for 100,000 and a million small files."""
    header = ["Files", "Run", "rsync, s", "dsync, s", "rsync, peak MiB", "dsync, peak MiB"]
    report = Report("Many small files", header)
    few, many = (settings.scaled(count) for count in COUNTS)
    races = [(few, _race(few, settings.runs, settings)), (many, _race(many, 1, settings))]
    for count, race in races:
        for step, ours in race["dsync"].items():
            theirs = race["rsync"][step]
            peaks = round(theirs.peak_mib), round(ours.peak_mib)
            report.rows.append([count, step, theirs.seconds, ours.seconds, *peaks])
            report.hold(f"dsync's memory on {count:,} files, {step},", ours.peak_mib, MOST_MIB)
    small, large = (race["dsync"] for _, race in races)
    for step in small:
        slowing = large[step].seconds / small[step].seconds
        report.state(f"dsync's time for ten times the files, {step}", slowing, MOST_SLOWING)
    report.notes.append("The memory is that of the side that needs more.")
    yield report


def _race(count: int, runs: int, settings: Settings) -> dict[str, Steps]:
    with settings.scratch(large=True) as work:
        trees.write_tree(work / "new", trees.labels(count, seed=31))
        turns = [{tool: _push_thrice(tool, work) for tool in TOOLS} for _ in range(runs)]
    return {
        tool: {step: typical([turn[tool][step] for turn in turns]) for step in steps}
        for tool, steps in turns[0].items()
    }


def _push_thrice(tool: str, work: Path) -> Steps:
    new, out, link = work / "new", work / "out", Link(work / "counts")

    def push() -> Usage:
        # Or a tool that flushes would pay for all that was written before it.
        os.sync()
        return measure(*TOOLS[tool], "-e", link.shell, *as_source(new), f"far:{out}")

    steps = {"first copy": push(), "unchanged": push()}
    for path in islice(out.rglob("*.txt"), 0, None, EDITED_ONE_IN):
        path.write_bytes(path.read_bytes()[10:])
    steps[f"1 in {EDITED_ONE_IN} edited"] = push()
    require_same(new, out, tool)
    shutil.rmtree(out)
    return steps
