"""The bytes of every mode on the folder pairs, beside rsync and the tools that need both sides.

folder-peers.jsonl stores the other tools' bytes. release-0.1.0-folders.jsonl has those of a dsync
that knew no folders, on each side's files laid end to end in one.
"""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from benchmarks import peers, processes, sizes
from benchmarks.every_mode import Totals
from benchmarks.exchanges import MODES, exchange
from benchmarks.peers import Peers
from benchmarks.processes import Failed
from benchmarks.reports import Report
from benchmarks.settings import Settings
from benchmarks.trees import FOLDER_PAIRS

STORE = Path(__file__).with_name("folder-peers.jsonl")
JOINED = Path(__file__).with_name("release-0.1.0-folders.jsonl")
RSYNCS = ("rsync -az", "rsync tuned")
COLUMNS = ("files", *RSYNCS, "two-file")
RSYNC_STRONGEST = ("--fuzzy", "--zc=zstd", "--zl=19")
RSYNC_TRIES = (("-B", 256), ("-B", 700), ("-B", 2048), ("-c", "-B", 256), ("-c",))
# The most that the geometric mean of dsync / rsync tuned may be, over all folder pairs.
MOST_MEAN = {"one-pass": 0.16, "two-pass": 0.065, "live": 0.05}


def run(settings: Settings) -> Iterator[Report]:
    """Bytes of all four modes on the folder pairs, beside rsync -az and rsync tuned."""
    modes = [mode for mode in MODES if mode in (settings.modes or MODES)]
    report = Report("Folders, in bytes", ["Pair", *COLUMNS, *map(sizes.TITLES.__getitem__, modes)])
    stored, joined, measured = peers.stored(STORE), peers.stored(JOINED), {}
    for name in settings.chosen(FOLDER_PAIRS):
        try:
            totals = measured[name] = {mode: _total(mode, name, settings) for mode in modes}
        except Failed as error:
            report.misses.append(f"{name}: {error}")
            continue
        report.rows.append([name, *(stored[name][key] for key in COLUMNS), *totals.values()])
        for mode, total in totals.items():
            report.hold(f"{name}, {mode},", total, most_bytes(mode, stored[name], joined[name]))
    add_means(report, measured, stored)
    if report.rows or report.misses:
        yield report


def most_bytes(mode: str, others: Peers, joined: Totals) -> float:
    if mode == "diff":
        return 1.25 * min(joined["diff"], others["two-file"]) + 500
    with_no_more_passes = list(MODES)[: list(MODES).index(mode) + 1]
    best = min(joined[each] for each in with_no_more_passes)
    return min(1.3 * best + 2000, others["rsync tuned"])


def add_means(report: Report, measured: dict[str, Totals], stored: dict[str, Peers]) -> None:
    """A row for each rsync. The targets hold only for the mean over all pairs."""
    for tool in RSYNCS if measured else ():
        shares = {
            mode: geometric_mean(measured[name][mode] / stored[name][tool] for name in measured)
            for mode in next(iter(measured.values()))
        }
        report.rows.append([f"**Share of {tool}**", *(None for _ in COLUMNS), *shares.values()])
        if tool == "rsync tuned" and len(measured) == len(FOLDER_PAIRS):
            for mode in filter(MOST_MEAN.__contains__, shares):
                report.hold(f"the share of {tool}, {mode},", shares[mode], MOST_MEAN[mode])
    report.notes.append("A share is the geometric mean over the pairs above.")


def run_peers(settings: Settings) -> Iterator[Report]:
    """The same for the folder pairs."""
    names = settings.chosen(FOLDER_PAIRS)
    title = "Other tools on folders, in bytes"
    yield peers.afresh(title, COLUMNS, STORE, names, _measure_peers, settings)


def _total(mode: str, name: str, settings: Settings) -> int:
    with settings.scratch() as work:
        return sum(exchange(mode, settings.pair(name), work))


def _measure_peers(pair: Path, work: Path) -> Peers:
    plain = _rsync(pair, work, "-z")
    tuned = min(plain, *(_rsync(pair, work, *RSYNC_STRONGEST, *each) for each in RSYNC_TRIES))
    files = sum(path.is_file() for path in (pair / "new").rglob("*"))
    return dict(zip(COLUMNS, (files, plain, tuned, _two_file(pair, work)), strict=True))


def _rsync(pair: Path, work: Path, *options: object) -> int:
    processes.run("rsync", "-a", "--delete", "--whole-file", f"{pair}/old/", work / "copy")
    # --fuzzy can use only what has not been deleted yet.
    return peers.rsync_bytes("-a", "--delete-after", *options, f"{pair}/new/", work / "copy")


def _two_file(pair: Path, work: Path) -> int:
    """The better of zstd and HDiffPatch, on a tar file of each side."""
    old, new, patch = work / "old.tar", work / "new.tar", work / "patch"
    for tar in (old, new):
        processes.run(
            "tar", "--sort=name", "--numeric-owner", "-C", pair / tar.stem, "-cf", tar, "."
        )
    zstd = processes.run("zstd", "-19", "--long=28", f"--patch-from={old}", "--stdout", new)
    processes.run(*peers.local_commands(old, new, patch, *peers.HDIFF_CODECS)["hdiffpatch"])
    return min(len(zstd.stdout), patch.stat().st_size)
