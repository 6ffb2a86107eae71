"""`dsync sync` beside `rsync -z`, through a slow local pipe."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.exchanges import Link
from benchmarks.processes import Usage, measure, require_same, typical
from benchmarks.reports import Report
from benchmarks.settings import Settings

NAMES = ("sqlite-live", "csv", "tar-stamped")
BITS_PER_SECOND = 1_000_000
ROUND_TRIP_SECONDS = 0.1
COMMANDS = {"rsync -z": ("rsync", "-z", "--ignore-times"), "dsync sync": ("dsync", "sync")}


def run(settings: Settings) -> Iterator[Report]:
    """Wall time of sync beside rsync -z, at 1 Mbit/s with 100 ms round trips."""
    header = [f"{tool}, {unit}" for unit in ("bytes", "seconds") for tool in COMMANDS]
    report = Report("A link of 1 Mbit/s with 100 ms round trips", ["Pair", *header])
    for name in settings.chosen(NAMES):
        pair, sizes, seconds = settings.pair(name), [], []
        with settings.scratch() as work:
            # An untimed run at full speed compiles the kernels.
            _push("dsync sync", pair, work, Link(work / "counts"))
            link = Link(work / "counts", BITS_PER_SECOND, ROUND_TRIP_SECONDS)
            for tool in COMMANDS:
                runs = [_push(tool, pair, work, link) for _ in range(settings.runs)]
                seconds.append(typical(runs).seconds)
                sizes.append(sum(link.carried()))
        report.rows.append([name, *sizes, *seconds])
        theirs, ours = seconds
        report.hold(f"dsync's time on {name}", ours, theirs)
    yield report


def _push(tool: str, pair: Path, work: Path, link: Link) -> Usage:
    out = shutil.copyfile(pair / "old", work / "out")
    usage = measure(*COMMANDS[tool], "-e", link.shell, pair / "new", f"far:{out}")
    require_same(pair / "new", out, tool)
    return usage
