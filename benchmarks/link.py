"""`dsync sync` beside `rsync -z`, through a local pipe of a given rate and round trip."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

from benchmarks import pairs
from benchmarks.exchanges import Link, as_source, copy
from benchmarks.generators import MIB, text
from benchmarks.processes import Usage, measure, require_same, typical
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings
from benchmarks.speed import gibibyte

RSYNC, DSYNC = ("rsync", "-z", "--ignore-times"), ("dsync", "sync")
HEADER = ["rsync -z, s", "dsync, s", "ratio", "rsync -z, bytes", "dsync, bytes", "dsync, peak MiB"]
START_UP_IMPORTS = 5
"""What two Python processes are allowed beyond rsync's time, in imports of numpy."""
FASTEST_THRIFTY_MBIT = 20
"""Up to this rate, dsync's bytes are held to rsync's too."""
MOST_OF_LARGE = 1.5
MOST_MIB = 400


class Speed(NamedTuple):
    mbit: int
    round_trip_ms: int
    most: float = 1
    """dsync's time as a multiple of rsync's, start-up aside."""
    later_mbit: int = 0
    """If given, the rate after `CHANGE_BYTES`."""

    def __str__(self) -> str:
        later = f", then {self.later_mbit}" * bool(self.later_mbit)
        return f"{self.mbit:,}{later} Mbit/s, {self.round_trip_ms} ms"


class Course(NamedTuple):
    names: Sequence[str]
    rsync: Sequence[str]
    speeds: Sequence[Speed]
    most_mean: float
    """Of the ratios, at the first speed."""
    flags: str = "-z"
    """rsync's, as the table names them."""


FILES = Course(
    ("sqlite-live", "tar-stamped", "elf", "pg-heap", "go-binary", "ext4", "sqlite-vacuum"),
    RSYNC,
    (Speed(2, 100), Speed(20, 30), Speed(200, 2, most=1.5)),
    most_mean=0.6,
)
FOLDERS = Course(
    ("days-work", "many-files", "patch-release", "binary-release"),
    ("rsync", "-z"),
    (Speed(2, 100), Speed(20, 30, most=1.5)),
    most_mean=0.8,
    flags="-az",
)
CHANGE_BYTES = 2_000_000


class Raced(NamedTuple):
    their_seconds: float
    seconds: float
    ratio: float
    their_bytes: int
    sent_bytes: int
    peak_mib: float


def run(settings: Settings) -> Iterator[Report]:
    """Wall time of sync beside rsync -z: real pairs at 2, 20 and 200 Mbit/s, and 1 GiB."""
    yield from run_course(FILES, settings)
    if not settings.only:
        yield _large(settings)


def run_folders(settings: Settings) -> Iterator[Report]:
    """Wall time of sync beside rsync -az: folder pairs at 2 and 20 Mbit/s."""
    yield from run_course(FOLDERS, settings)


def run_course(course: Course, settings: Settings) -> Iterator[Report]:
    names = settings.chosen(course.names)
    for name in names:
        # An untimed run on a slow link compiles the kernels.
        _push((*DSYNC, "--bwlimit", "500"), settings.pair(name), Speed(0, 0), settings)
    imports = (measure(sys.executable, "-c", "import numpy").seconds for _ in range(9))
    allowance = START_UP_IMPORTS * median(imports)
    for speed in course.speeds if names else ():
        yield _everyday(course, speed, allowance, settings)


def _everyday(course: Course, speed: Speed, allowance: float, settings: Settings) -> Report:
    names = settings.chosen(course.names)
    report = Report(str(speed), ["Pair", *(t.replace("-z", course.flags) for t in HEADER[:-1])])
    races = {name: _race(settings.pair(name), speed, settings, course.rsync) for name in names}
    for name, raced in races.items():
        report.rows.append([name, *raced[:-1]])
        most_seconds = speed.most * raced.their_seconds + allowance
        report.hold(f"dsync's time on {name}", raced.seconds, most_seconds)
        if speed.mbit <= FASTEST_THRIFTY_MBIT:
            report.hold(f"dsync's bytes on {name}", raced.sent_bytes, 1.05 * raced.their_bytes)
    mean = geometric_mean(raced.ratio for raced in races.values())
    if speed == course.speeds[0] and len(names) == len(course.names):
        report.state("Geometric mean of the ratios", mean, course.most_mean)
    else:
        report.notes.append(f"Geometric mean of the ratios: {mean:.2f}.")
    return report


def _large(settings: Settings) -> Report:
    report = Report("Large files, and a rate that changes", ["Files", "Link", *HEADER])

    def add(kind: str, speed: Speed, rsync: Sequence[str] = RSYNC) -> None:
        files = f"{size_name((work / 'new').stat().st_size)}, {kind}"
        raced = _race(work, speed, settings, rsync)
        report.rows.append([files, str(speed), *raced])
        report.hold(f"dsync / rsync on {files}", raced.ratio, MOST_OF_LARGE)
        report.hold(f"dsync's memory on {files}", raced.peak_mib, MOST_MIB)

    with settings.scratch() as work:
        pairs.write(work, gibibyte(settings))
        add("edited", Speed(200, 2), ("rsync", "--ignore-times"))
        (work / "old").unlink()
        add("first copy", Speed(2000, 0), ("rsync",))
        (work / "new").write_bytes(text(settings.scaled(16 * MIB), 1))
        for mbit, later_mbit in ((20, 2), (2, 20)):
            add("new text", Speed(mbit, 30, later_mbit=later_mbit))
    report.notes.append("On the two pairs of noise, rsync runs without `-z`.")
    return report


def _race(pair: Path, speed: Speed, settings: Settings, rsync: Sequence[str]) -> Raced:
    turns = [
        [_push(c, pair, speed, settings) for c in (rsync, DSYNC)] for _ in range(settings.runs)
    ]
    theirs, ours = (typical([turn[tool][0] for turn in turns]) for tool in (0, 1))
    sizes = (int(median(turn[tool][1] for turn in turns)) for tool in (0, 1))
    return Raced(theirs.seconds, ours.seconds, ours.seconds / theirs.seconds, *sizes, ours.peak_mib)


def _push(
    command: Sequence[str], pair: Path, speed: Speed, settings: Settings
) -> tuple[Usage, int]:
    """Also gives the bytes of both directions."""
    with settings.scratch() as work:
        out = work / "out"
        if (pair / "old").exists():
            copy(pair / "old", out)
        change = (CHANGE_BYTES, speed.later_mbit * 10**6) if speed.later_mbit else (0, 0)
        link = Link(work / "counts", speed.mbit * 10**6, speed.round_trip_ms / 1000, *change)
        usage = measure(*command, "-e", link.shell, *as_source(pair / "new"), f"far:{out}")
        require_same(pair / "new", out, command[0])
        return usage, sum(link.carried())
