"""The named pairs that sizes are published for. Importing this needs only numpy."""

import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.databases import postgres_heap, vacuumed_sqlite
from benchmarks.disks import ext4_upgrade
from benchmarks.generators import (
    MIB,
    Pair,
    bit_deletions,
    bit_flips,
    bit_slips,
    edited,
    genome,
    noise,
    shuffled,
    weights,
)
from benchmarks.packed import through, workbook
from benchmarks.releases import (
    files,
    line_ends,
    member,
    npm_member,
    npm_tarballs,
    reordered_tar,
    tarball,
    wheels,
)
from benchmarks.tables import added_column, appended_log, stamped_exports

ORDERS = 400_000


def live_database(updates: int, seed: int) -> Pair:
    """An SQLite table of 400,000 orders, before and after updates to random rows."""
    rng = np.random.default_rng(seed)

    def order(number: int) -> tuple[object, ...]:
        who, cents = rng.bytes(8).hex(), int(rng.integers(1 << 20, 1 << 22))
        return number, who, cents, 1_700_000_000 + 7 * number, "open", rng.bytes(16)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "orders.db")
        with closing(sqlite3.connect(path)) as db:
            db.execute("create table orders(id integer primary key, who, cents, at, state, token)")
            db.executemany("insert into orders values(?,?,?,?,?,?)", map(order, range(ORDERS)))
            db.commit()
            old = path.read_bytes()
            paid = rng.choice(ORDERS, (updates, 1), replace=False).tolist()
            db.executemany("update orders set state='paid' where id=?", paid)
            db.commit()
        return old, path.read_bytes()


BYTE_PAIRS: dict[str, Callable[[], Pair]] = {
    "tar-stamped": lambda: tarball("django", "5.0.1", "5.0.2", stamped=True),
    "tar-plain": lambda: tarball("sympy", "1.12", "1.12.1", stamped=False),
    "csv": lambda: member("airportsdata", "20231017", "20240316.1", "*/airports.csv"),
    "json": lambda: member("botocore", "1.34.0", "1.34.50", "*/ec2/2016-11-15/service-2.json.gz"),
    "elf": lambda: member("numpy", "1.26.3", "1.26.4", "*/_multiarray_umath*.so"),
    "sqlite-rebuilt": lambda: member("pyproj", "3.6.0", "3.6.1", "*/proj.db"),
    "sqlite-live": lambda: live_database(1000, seed=1),
    "genome": lambda: edited(genome(16 * MIB, 2), 16_000, 1, seed=2, alphabet=b"ACGT"),
    "bytes-100": lambda: edited(noise(32 * MIB, 3), 100, 1, seed=3),
    "bytes-3000": lambda: edited(noise(32 * MIB, 4), 3000, 1, seed=4),
    "bursts-1000": lambda: edited(noise(32 * MIB, 5), 1000, 64, seed=5),
    "moves": lambda: shuffled(noise(32 * MIB, 6), 50, seed=6),
}
EVERYDAY_PAIRS: dict[str, Callable[[], Pair]] = {
    "csv-timestamp": stamped_exports,
    "csv-column": lambda: added_column("elevation"),
    "crlf": lambda: line_ends("django", "5.0.1"),
    "log-appended": lambda: appended_log(60_000, 600, seed=1),
    "pg-heap": lambda: postgres_heap(80_000, 800, seed=3),
    "sqlite-vacuum": lambda: vacuumed_sqlite(70_000, 3500, seed=4),
    "weights-0.1%": lambda: weights(4 * MIB, 0.001, seed=5),
    "weights-1%": lambda: weights(4 * MIB, 0.01, seed=6),
    "js-minified": lambda: npm_member("plotly.js-dist-min", "2.32.0", "2.33.0", "plotly.min.js"),
    "go-binary": lambda: npm_member("@esbuild/linux-x64", "0.21.4", "0.21.5", "bin/esbuild"),
    "ext4": lambda: ext4_upgrade("pillow", "10.2.0", "10.3.0"),
    "moves-400": lambda: shuffled(noise(80 * MIB, 7), 400, seed=7),
    "tar-reordered": lambda: reordered_tar(files("django", "5.0.1") | files("sympy", "1.12"), 8),
}
BIT_PAIRS: dict[str, Callable[[], Pair]] = {
    "bits-1e-4": lambda: bit_deletions(8 * MIB, 1e-4, seed=7),
    "bits-1e-3": lambda: bit_deletions(8 * MIB, 1e-3, seed=8),
    "bits-1e-2": lambda: bit_deletions(8 * MIB, 1e-2, seed=9),
    "bits-slips": lambda: bit_slips(8 * MIB, 1e-3, seed=10),
    "bits-flips": lambda: bit_flips(8 * MIB, 5e-3, seed=11),
}
PACKED_PAIRS: dict[str, Callable[[], Pair]] = {
    "zipped-wheel": lambda: wheels("sympy", "1.12", "1.12.1"),
    "zipped-workbook": workbook,
    "zipped-gnu": lambda: through(BYTE_PAIRS["tar-plain"](), "gzip", "-n"),
    "zipped-pigz": lambda: through(
        tarball("django", "5.0.1", "5.0.2", stamped=False), "pigz", "-n"
    ),
    "zipped-npm": lambda: npm_tarballs("typescript", "5.4.4", "5.4.5"),
}
PAIRS = BYTE_PAIRS | BIT_PAIRS
"""The core pairs, which have stored figures for every other tool."""
ALL_BYTE_PAIRS = BYTE_PAIRS | EVERYDAY_PAIRS
ALL_PAIRS = ALL_BYTE_PAIRS | BIT_PAIRS


def build(root: Path, name: str) -> Path:
    return kept(root, name, lambda folder: write(folder, (ALL_PAIRS | PACKED_PAIRS)[name]()))


def kept(root: Path, name: str, make: Callable[[Path], Path]) -> Path:
    """The folder that holds the pair's `old` and `new`, written unless they are there already."""
    folder = root / name
    if not (folder / "new").exists():
        root.mkdir(parents=True, exist_ok=True)
        # A pair that was interrupted must not be taken for a whole one.
        with tempfile.TemporaryDirectory(dir=root) as draft:
            make(Path(draft, name)).rename(folder)
    return folder


def write(folder: Path, pair: Pair) -> Path:
    folder.mkdir(exist_ok=True)
    for name, data in zip(("old", "new"), pair, strict=True):
        (folder / name).write_bytes(data)
    return folder
