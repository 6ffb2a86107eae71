"""Pairs of rows as text: exports of a real table, and a generated log."""

import csv
import io
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from benchmarks.generators import Pair
from benchmarks.releases import files, names

EPOCH = 1_700_000_000


def airports() -> list[list[str]]:
    """A real table of 28,000 rows, header first."""
    data = files("airportsdata", "20231017")["airportsdata/airports.csv"]
    return list(csv.reader(io.StringIO(data.decode())))


def as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(rows)
    return out.getvalue().encode()


def stamp(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S")


def stamped_exports() -> Pair:
    """Two exports of one table, with the time of the export in every row."""
    head, *rows = airports()

    def export(start: int) -> bytes:
        stamped = ([*row, stamp(start + number // 500)] for number, row in enumerate(rows))
        return as_csv([[*head, "exported"], *stamped])

    return export(EPOCH), export(EPOCH + 90_017)


def added_column(name: str) -> Pair:
    rows = airports()
    at = rows[0].index(name)
    return as_csv(row[:at] + row[at + 1 :] for row in rows), as_csv(rows)


def appended_log(lines: int, more: int, seed: int) -> Pair:
    """A web server's log that has grown."""
    rng, paths = np.random.default_rng(seed), names("django", "5.0.1")
    log = [
        f"10.0.{rng.integers(16)}.{rng.integers(256)} - - [{stamp(EPOCH + line // 3)}]"
        f' "GET /{paths[rng.zipf(1.2) % len(paths)]} HTTP/1.1" 200 {rng.integers(200, 9000)}\n'
        for line in range(lines + more)
    ]
    return "".join(log[:lines]).encode(), "".join(log).encode()
