"""The bytes that established tools need for each pair, both directions added.

peers.jsonl stores them, for rdiff 2.3.2, rsync 3.5.0, zstd 1.5.4, xdelta 3.0.11, bsdiff 4.3 and
hdiffpatch 2.6.0. The size targets are set against the stored figures. The everyday pairs have only
rsync's and HDiffPatch's.
"""

import json
import re
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from benchmarks import processes
from benchmarks.pairs import ALL_PAIRS, PAIRS
from benchmarks.processes import Command
from benchmarks.reports import Report
from benchmarks.settings import Settings

Peers: TypeAlias = dict[str, int]

STORE = Path(__file__).with_name("peers.jsonl")
REMOTE_TOOLS = ("rdiff", "rdiff+zstd", "rsync -z", "rsync tuned")
LOCAL_TOOLS = ("xdelta3", "zstd patch", "bsdiff", "hdiffpatch")
RSYNC_BLOCKS = tuple(64 << step for step in range(10))
RSYNC_STRONGEST = (("--zc=zstd", "--zl=19"), ("--zc=zlib", "--zl=9"))
HDIFF_CODECS = ("brotli", "lzma", "bzip2")


def stored(store: Path = STORE) -> dict[str, Peers]:
    rows = map(json.loads, store.read_text().splitlines())
    return {row.pop("pair"): row for row in rows}


def run(settings: Settings) -> Iterator[Report]:
    """Measure the other tools' sizes afresh, and compare them with the stored ones."""
    columns, names = ("new", *REMOTE_TOOLS, *LOCAL_TOOLS), settings.chosen(ALL_PAIRS)
    yield afresh("Other tools, in bytes", columns, STORE, names, _measure, settings)


def afresh(
    title: str,
    columns: Sequence[str],
    store: Path,
    names: Sequence[str],
    measure: Callable[[Path, Path], Peers],
    settings: Settings,
) -> Report:
    """`measure` takes a pair and an empty folder. A fresh store is left beside the pairs."""
    report = Report(title, ["Pair", *columns])
    before, fresh = stored(store), {}
    for name in names:
        with settings.scratch() as work:
            fresh[name] = measure(settings.pair(name), work)
        report.rows.append([name, *map(fresh[name].get, columns)])
        report.notes += [
            f"{name}, {tool}: {before[name][tool]:,} is stored."
            for tool, size in fresh[name].items()
            if name in before and abs(size / before[name][tool] - 1) > 0.01
        ]
    lines = [json.dumps({"pair": name, **sizes}) + "\n" for name, sizes in (before | fresh).items()]
    (settings.pairs / store.name).write_text("".join(lines))
    return report


def local_commands(old: Path, new: Path, patch: Path, *hdiff_codecs: str) -> dict[str, Command]:
    """How each tool that needs both files writes its smallest patch."""
    hdiff = Path(__file__).with_name("hdiff.py")
    return {
        "xdelta3": ("xdelta3", "-f", "-9", "-S", "lzma", "-A", "-e", "-s", old, new, patch),
        "zstd patch": ("zstd", "-f", "-19", "--long=27", f"--patch-from={old}", new, "-o", patch),
        "bsdiff": ("bsdiff", old, new, patch),
        "hdiffpatch": (sys.executable, "-P", hdiff, old, new, patch, *hdiff_codecs),
    }


def rsync(pair: Path, work: Path, *options: object) -> int:
    shutil.copyfile(pair / "old", work / "copy")
    return rsync_bytes("--ignore-times", *options, pair / "new", work / "copy")


def rsync_bytes(*arguments: object) -> int:
    """What a local run would have put on a link."""
    fixed = ("--no-whole-file", "--stats", "--no-human-readable")
    statistics = processes.run("rsync", *fixed, *arguments).stdout
    return sum(map(int, re.findall(rb"Total bytes (?:sent|received): (\d+)", statistics)))


def rsync_tuned(pair: Path, work: Path) -> int:
    """With hindsight: the best block size, then the strongest compression near that size."""
    best = min(RSYNC_BLOCKS, key=lambda block: rsync(pair, work, "-z", "-B", block))
    near = [block for block in RSYNC_BLOCKS if best <= block <= 2 * best]
    return min(rsync(pair, work, *codec, "-B", size) for codec in RSYNC_STRONGEST for size in near)


def _measure(pair: Path, work: Path) -> Peers:
    old, new, signature, delta = pair / "old", pair / "new", work / "signature", work / "delta"
    sizes, core = {"new": new.stat().st_size}, pair.name in PAIRS
    if core:
        processes.run("rdiff", "signature", old, signature)
        processes.run("rdiff", "delta", signature, new, delta)
        compressed = processes.run("zstd", "-19", "--stdout", delta).stdout
        sizes["rdiff"] = signature.stat().st_size + delta.stat().st_size
        sizes["rdiff+zstd"] = signature.stat().st_size + len(compressed)
    sizes |= {"rsync -z": rsync(pair, work, "-z"), "rsync tuned": rsync_tuned(pair, work)}
    commands = local_commands(old, new, delta, *HDIFF_CODECS)
    for tool in LOCAL_TOOLS if core else ["hdiffpatch"]:
        processes.run(*commands[tool])
        sizes[tool] = delta.stat().st_size
    return sizes
