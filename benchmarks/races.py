"""The same update by each tool in turn, timed step by step, in a folder with `old` and `new`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from benchmarks.exchanges import NEEDS_HANDSHAKE
from benchmarks.processes import Usage, in_sequence, measure, require_same, typical
from benchmarks.reports import Report

Steps: TypeAlias = dict[str, Usage]
Timer: TypeAlias = Callable[..., Usage]

STEPS = ("sign", "delta", "patch")
HEADER = ("Files", "Tool", *STEPS, "total s", "CPU s", "peak MiB")
MOST_MIB = 400


@dataclass(frozen=True)
class Timing:
    steps: Steps

    @property
    def total(self) -> Usage:
        return in_sequence(list(self.steps.values()))


def race(folder: Path, tools: Sequence[str], runs: int, *, cold: bool = False) -> dict[str, Timing]:
    """The tools take turns, so that a change in the machine's load falls on all of them."""
    rounds = [{tool: update(folder, tool, cold=cold) for tool in tools} for _ in range(runs)]
    return typical_timings(rounds)


def typical_timings(rounds: Sequence[Mapping[str, Steps]]) -> dict[str, Timing]:
    return {
        name: Timing({step: typical([turn[name][step] for turn in rounds]) for step in steps})
        for name, steps in rounds[0].items()
    }


def update(
    folder: Path, tool: str, *, variables: Mapping[str, str] | None = None, cold: bool = False
) -> Steps:
    """`cold` makes each command read its files from the disk."""

    def timed(*command: object, allow: Sequence[int] = (0,)) -> Usage:
        if cold:
            _evict(folder)
        return measure(*command, folder=folder, allow=allow, **(variables or {}))

    steps = TOOLS[tool](timed, folder)
    require_same(folder / "new", folder / "out", tool)
    for path in folder.iterdir():
        if path.name not in ("old", "new"):
            path.unlink()
    return steps


def add_rows(report: Report, files: str, timings: dict[str, Timing]) -> None:
    for tool, timing in timings.items():
        steps = [timing.steps[step].seconds if step in timing.steps else None for step in STEPS]
        total = timing.total
        row = [files, tool, *steps, total.seconds, total.cpu_seconds, round(total.peak_mib)]
        report.rows.append(row)
        if tool.startswith("dsync"):
            report.hold(f"{files}, {tool}, peak MiB", total.peak_mib, MOST_MIB)


def _evict(folder: Path) -> None:
    for path in folder.iterdir():
        with open(path, "rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _three_commands(program: str, timed: Timer) -> Steps:
    return {
        "sign": timed(program, "signature", "old", "request"),
        "delta": timed(program, "delta", "request", "new", "delta"),
        "patch": timed(program, "patch", "old", "delta", "out"),
    }


def _two_passes(timed: Timer, folder: Path) -> Steps:
    sign = timed("dsync", "sign", "old", "request", "--passes", 2)
    deltas, patches = [], []
    while len(deltas) < 2 and not (folder / "out").exists():
        deltas.append(timed("dsync", "delta", "--force", "request", "new", "delta"))
        patch = ("dsync", "patch", "old", "delta", "out", "--handshake", "request")
        (folder / "request").unlink()
        patches.append(timed(*patch, allow=(0, NEEDS_HANDSHAKE)))
    return {"sign": sign, "delta": in_sequence(deltas), "patch": in_sequence(patches)}


def _rdiff_and_zstd(timed: Timer, folder: Path) -> Steps:
    steps = _three_commands("rdiff", timed)
    packing = timed("zstd", "-19", "--rm", "delta")
    unpacking = timed("zstd", "--decompress", "delta.zst")
    return steps | {
        "delta": in_sequence([steps["delta"], packing]),
        "patch": in_sequence([unpacking, steps["patch"]]),
    }


def _rsync(timed: Timer, folder: Path) -> Steps:
    # rsync renames a new file over its target, so the link leaves `old` as it is.
    (folder / "out").hardlink_to(folder / "old")
    return {"all": timed("rsync", "--ignore-times", "--no-whole-file", "new", "out")}


TOOLS: dict[str, Callable[[Timer, Path], Steps]] = {
    "dsync": lambda timed, folder: _three_commands("dsync", timed),
    "dsync, two passes": _two_passes,
    "rdiff": lambda timed, folder: _three_commands("rdiff", timed),
    "rdiff + zstd -19": _rdiff_and_zstd,
    "rsync": _rsync,
    "cp": lambda timed, folder: {"all": timed("cp", "--reflink=never", "new", "out")},
}
