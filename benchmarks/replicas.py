"""Bytes and time to bring a replica of an SQLite database up to date while both are open."""

import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import processes
from benchmarks.databases import create_orders
from benchmarks.exchanges import Link
from benchmarks.processes import Failed
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings

ORDERS = 500_000
UPDATES = (0, 100, 10_000)
BITS_PER_SECOND, ROUND_TRIP_SECONDS = 20_000_000, 0.03
MOST_SHARE = 0.5
"""For --metered, of the bytes of the better rsync, where rows have changed."""

Tool = Callable[[Path, Path, Link], None]


def run(settings: Settings) -> Iterator[Report]:
    """Bytes and time of sync --sqlite beside a backup and rsync, for a database that is open."""
    header = ["Rows updated", *(f"{tool}, {unit}" for unit in ("bytes", "s") for tool in TOOLS)]
    report = Report("A database in use, at 20 Mbit/s and 30 ms", header)
    count = settings.scaled(ORDERS, 100)
    with settings.scratch() as work:
        with closing(sqlite3.connect(work / "first.db")) as first:
            create_orders(first, count, seed=41)
            first.commit()
            first.execute("pragma journal_mode=wal")
        for updates in (each and settings.scaled(each) for each in UPDATES):
            sizes, seconds = zip(*_race(work, count, updates, settings.runs), strict=True)
            report.rows.append([updates, *sizes, *seconds])
            if updates:
                share = sizes[-1] / min(sizes[:2])
                report.hold(
                    f"The metered share of rsync's bytes for {updates:,} rows", share, MOST_SHARE
                )
        size = size_name((work / "first.db").stat().st_size)
    report.notes.append(f"{count:,} rows in {size}, with SQLite {sqlite3.sqlite_version}.")
    yield report


def _race(work: Path, count: int, updates: int, runs: int) -> Iterator[tuple[int, float]]:
    """Each tool's bytes and seconds. The updates are still in the source's log."""
    source, replica = work / "source.db", work / "replica.db"
    link = Link(work / "counts", BITS_PER_SECOND, ROUND_TRIP_SECONDS)
    shutil.copyfile(work / "first.db", source)
    with closing(sqlite3.connect(source)) as live:
        live.execute("pragma wal_autocheckpoint=0")
        paid = np.random.default_rng(updates).choice(count, (updates, 1), replace=False).tolist()
        live.executemany("update orders set state='paid', cents=cents+1 where id=?", paid)
        live.commit()
        for name, tool in TOOLS.items():
            timings = []
            for _ in range(runs):
                shutil.copyfile(work / "first.db", replica)
                began = time.perf_counter()
                tool(source, replica, link)
                timings.append(time.perf_counter() - began)
                with closing(sqlite3.connect(replica)) as copy:
                    if _rows(copy) != _rows(live):
                        raise Failed(f"{name} did not copy the database's rows")
            yield sum(link.carried()), median(timings)


def _rows(database: sqlite3.Connection) -> list[object]:
    return database.execute("select * from orders order by id").fetchall()


def _backup_and_rsync(*options: str) -> Tool:
    def push(source: Path, replica: Path, link: Link) -> None:
        backup = source.with_name("backup.db")
        with closing(sqlite3.connect(source)) as live, closing(sqlite3.connect(backup)) as copy:
            live.backup(copy)
        processes.run("rsync", "-zI", *options, "-e", link.shell, backup, f"far:{replica}")
        backup.unlink()

    return push


def _dsync(*options: str) -> Tool:
    def push(source: Path, replica: Path, link: Link) -> None:
        words = "--sqlite", *options, "-e", link.shell, source, f"far:{replica}"
        processes.run("dsync", "sync", *words)

    return push


TOOLS: dict[str, Tool] = {
    "rsync -z": _backup_and_rsync(),
    "rsync -z by pages": _backup_and_rsync("--block-size=4096"),
    "dsync": _dsync(),
    "--metered": _dsync("--metered"),
}
