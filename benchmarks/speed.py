"""Time and memory beside rdiff and rsync."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks import pairs
from benchmarks.generators import MIB, Pair, edited, noise
from benchmarks.processes import Usage
from benchmarks.races import HEADER, Timing, add_rows, race
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings

TOOLS = ("dsync", "dsync, two passes", "rdiff", "rsync")
MOST_OF_RDIFF = 0.6
MOST_GROWTH = 12
LARGE_GIB = 10


def gibibyte(settings: Settings, number: int = 0) -> Pair:
    """1 GiB of noise with 3,000 edits of up to 64 bytes."""
    seed = 13 + number
    return edited(noise(settings.scaled(1024 * MIB), seed), settings.scaled(3000), 64, seed)


def run(settings: Settings) -> Iterator[Report]:
    """Time and memory beside rdiff and rsync: 1 GiB, unrelated files and a real pair."""
    report = Report("Time and memory", HEADER)
    unrelated = settings.scaled(256 * MIB)
    for kind, make in (
        ("edited", lambda: gibibyte(settings)),
        ("unrelated", lambda: (noise(unrelated, 14), noise(unrelated, 15))),
    ):
        with settings.scratch() as work:
            pairs.write(work, make())
            files = f"{size_name((work / 'old').stat().st_size)}, {kind}"
            timings = _warm_race(work, TOOLS, settings)
        add_rows(report, files, timings)
        report.state(f"{files}, dsync / rdiff", _ratio(timings, "rdiff"), MOST_OF_RDIFF)
    with settings.scratch() as work:
        shutil.copytree(settings.pair("tar-stamped"), work, dirs_exist_ok=True)
        timings = _warm_race(work, ("dsync", "rdiff + zstd -19"), settings)
    add_rows(report, "tar-stamped", timings)
    report.state("tar-stamped, dsync / rdiff + zstd -19", _ratio(timings, "rdiff + zstd -19"), 1)
    yield report


def run_large(settings: Settings) -> Iterator[Report]:
    """Time and memory at 1 GiB and at 10 GiB. Needs 30 GiB free in --disk."""
    report, tools = Report("Large files", HEADER), (*TOOLS, "cp")

    def shown(kind: str, timings: dict[str, Timing]) -> dict[str, Usage]:
        add_rows(report, f"{size_name((work / 'old').stat().st_size)}, {kind}", timings)
        return {tool: timing.total for tool, timing in timings.items()}

    with settings.scratch(large=True) as work:
        _append(work, gibibyte(settings))
        cached = shown("cached", _warm_race(work, ("dsync", "cp"), settings))
        # The larger files may not fit the page cache, so the target compares runs without it.
        small = shown("from disk", race(work, tools, settings.runs, cold=True))
        for number in range(1, LARGE_GIB):
            _append(work, gibibyte(settings, number))
        # Only the figure that has a target is worth the minutes that more runs take.
        held = race(work, tools[:1], settings.runs, cold=True)
        large = shown("from disk", held | race(work, tools[1:], runs=1, cold=True))
    before, after = small["dsync"], large["dsync"]
    report.state("dsync's time at ten times the size", after.seconds / before.seconds, MOST_GROWTH)
    report.state("Its CPU time", after.cpu_seconds / before.cpu_seconds, MOST_GROWTH)
    ours, copying = (large[tool].seconds / cached[tool].seconds for tool in ("dsync", "cp"))
    report.notes.append(f"Its time against the cached run: {ours:.1f}. For cp: {copying:.1f}.")
    yield report


def _warm_race(work: Path, tools: tuple[str, ...], settings: Settings) -> dict[str, Timing]:
    """An untimed run first compiles whatever kernels these files need."""
    race(work, [tool for tool in tools if tool.startswith("dsync")], runs=1)
    return race(work, tools, settings.runs)


def _ratio(timings: dict[str, Timing], other: str) -> float:
    return timings["dsync"].total.seconds / timings[other].total.seconds


def _append(folder: Path, pair: Pair) -> None:
    for name, data in zip(("old", "new"), pair, strict=True):
        with open(folder / name, "ab") as file:
            file.write(data)
