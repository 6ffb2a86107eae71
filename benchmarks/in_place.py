"""What an update in place writes, needs and sends, and how a sync survives a link that drops."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from math import inf
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks import processes
from benchmarks.exchanges import Link
from benchmarks.generators import MIB, noise
from benchmarks.processes import Failed, require_same
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings

MB = 1_000_000
FILE_BYTES = 1024 * MIB
EDITS, EDIT_BYTES = 50, 16
BITS_PER_SECOND, ROUND_TRIP_SECONDS = 1_000_000_000, 0.002
TOOLS = {
    "rsync": ("rsync", "--inplace", "--no-whole-file", "--ignore-times"),
    "dsync": ("dsync", "sync", "--inplace"),
}
POLL_SECONDS = 0.001

NEW_BYTES, DROP_BYTES = 9 * MB, 3 * MB
MOST_RUNS = 5
RESUMING = (("--partial",), ("--partial", "--metered"), ("--partial", "--inplace"))

Parts = Sequence[bytes | memoryview]


class Change(NamedTuple):
    name: str
    make: Callable[[memoryview], Parts]
    most_written_bytes: float = inf
    most_room_bytes: float = inf


def _overwritten(old: memoryview) -> Parts:
    places = np.random.default_rng(1).choice(len(old) // EDIT_BYTES, EDITS, replace=False)
    parts: list[bytes | memoryview] = []
    done = 0
    for place in sorted((EDIT_BYTES * places).tolist()):
        parts += [old[done:place], noise(EDIT_BYTES, place)]
        done = place + EDIT_BYTES
    return [*parts, old[done:]]


def _swapped_at(share: float) -> Callable[[memoryview], Parts]:
    return lambda old: [old[int(share * len(old)) :], old[: int(share * len(old))]]


CHANGES = (
    Change(f"{EDITS} small edits", _overwritten, most_written_bytes=20 * MB),
    Change("A byte inserted at the front", lambda old: [b"x", old], most_room_bytes=100 * MB),
    Change("Halves swapped", _swapped_at(0.5)),
    Change("Swapped at 38%", _swapped_at(0.38)),
)


def run(settings: Settings) -> Iterator[Report]:
    """Writes and room of patch --in-place on 1 GiB, and sync --inplace beside rsync's."""
    old = noise(settings.scaled(FILE_BYTES, MIB), 0)
    size = size_name(len(old))
    patches = Report(
        f"patch --in-place on {size}", ["Change", "bytes written", "peak extra room", "s"]
    )
    syncs = Report(
        f"sync --inplace on {size}, at 1,000 Mbit/s and 2 ms",
        ["Change", *(f"{tool}, {unit}" for unit in ("bytes", "s") for tool in TOOLS)],
    )
    for name, make, most_written_bytes, most_room_bytes in CHANGES:
        with settings.scratch(large=True) as work:
            _write(work / "new", make(memoryview(old)))
            written_bytes, room_bytes, seconds = _patch(work, old)
            patches.rows.append([name, written_bytes, room_bytes, seconds])
            patches.hold(f"{name}: the count of bytes written", written_bytes, most_written_bytes)
            patches.hold(f"{name}: the extra room", room_bytes, most_room_bytes)
            pushes = (_push(tool, work, old, settings.runs) for tool in TOOLS)
            sizes, timings = zip(*pushes, strict=True)
            syncs.rows.append([name, *sizes, *timings])
    yield from (patches, syncs)


def run_drops(settings: Settings) -> Iterator[Report]:
    """Runs of sync --partial that 9 MB of new data need, if the link drops every 3 MB."""
    new_bytes, drop_bytes = (settings.scaled(each) for each in (NEW_BYTES, DROP_BYTES))
    title = f"{new_bytes:,} new bytes through a link that drops after {drop_bytes:,}"
    report, old = Report(title, ["Options", "runs"]), noise(MB, 0)
    for options in RESUMING:
        with settings.scratch() as work:
            _write(work / "new", [old, noise(new_bytes, 1)])
            _write(work / "old", [old])
            runs = _runs_needed(work, options, drop_bytes)
        report.rows.append([" ".join(options), runs])
        report.hold(f"The count of runs with {' '.join(options)}", runs, MOST_RUNS)
    yield report


def _write(path: Path, parts: Parts) -> None:
    """It is flushed, or the tool that flushes next would pay for it."""
    with open(path, "wb") as file:
        file.writelines(parts)
        file.flush()
        os.fsync(file.fileno())


def _patch(work: Path, old: bytes) -> tuple[int, int, float]:
    """The bytes written, the peak of extra room, and the seconds."""
    _write(work / "old", [old])
    processes.run("dsync", "diff", "old", "new", "delta", folder=work)
    program = shutil.which("dsync", path=processes.SEARCH_PATH) or "dsync"
    words = [program, "patch", "--in-place", "old", "delta"]
    at_rest = {path.stat().st_ino for path in work.iterdir()}
    room_bytes, before, began = 0, _written_bytes(), time.perf_counter()
    with subprocess.Popen(words, cwd=work, env={**os.environ, "TMPDIR": str(work)}) as process:
        while process.poll() is None:
            room_bytes = max(room_bytes, _held_bytes(process.pid, work, at_rest))
            time.sleep(POLL_SECONDS)
    seconds, written_bytes = time.perf_counter() - began, _written_bytes() - before
    if process.returncode:
        raise Failed(f"`{' '.join(words)}` exited {process.returncode}")
    require_same(work / "new", work / "old", "dsync")
    return written_bytes, room_bytes, seconds


def _written_bytes() -> int:
    """By this process, and by its children that have ended."""
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["wchar"])


def _held_bytes(pid: int, folder: Path, at_rest: set[int]) -> int:
    """The room of the process's other open files in the folder, whether or not they have names."""
    sizes = {}
    with suppress(OSError):
        for link in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                status = link.stat()
                if link.readlink().parent == folder and status.st_ino not in at_rest:
                    sizes[status.st_ino] = 512 * status.st_blocks
    return sum(sizes.values())


def _push(tool: str, work: Path, old: bytes, runs: int) -> tuple[int, float]:
    """The bytes of both directions, and the seconds."""
    link, timings = Link(work / "counts", BITS_PER_SECOND, ROUND_TRIP_SECONDS), []
    for _ in range(runs):
        _write(work / "old", [old])
        words = *TOOLS[tool], "-e", link.shell, work / "new", f"far:{work / 'old'}"
        timings.append(processes.measure(*words).seconds)
        require_same(work / "new", work / "old", tool)
    return sum(link.carried()), median(timings)


def _runs_needed(work: Path, options: Sequence[str], drop_bytes: int) -> int:
    processes.require("stdbuf", package="coreutils")
    far = f"stdbuf -o0 head -c {drop_bytes} | dsync"
    words = *options, "-e", Link(work / "counts").shell, "--remote-path", far, "new", "far:old"
    for runs in range(1, 4 * MOST_RUNS):
        if not processes.run("dsync", "sync", *words, folder=work, allow=(0, 1)).returncode:
            require_same(work / "new", work / "old", "dsync")
            return runs
    raise Failed(f"sync {' '.join(options)} does not get through a link that drops")
