"""A bank whose balances always sum to zero, and a sync of it between the two entry points."""

import random
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from dsync.base.job import Job
from dsync.exchange.copying import are_equal, copy
from dsync.exchange.databases.replicas import open_replica
from dsync.exchange.databases.snapshots import open_snapshot

JOURNALS = ["delete", "wal"]
each_journal = pytest.mark.parametrize("journal", JOURNALS)
ACCOUNTS = 1000


def connect(path, timeout: float = 20) -> closing[sqlite3.Connection]:
    connection = sqlite3.connect(path, timeout, isolation_level=None, check_same_thread=False)
    connection.execute("pragma synchronous=off")
    return closing(connection)


def make_bank(path, journal: str = "delete", payments: int = 0, *pragmas: str) -> None:
    rng = random.Random(0)
    with connect(path) as bank:
        for pragma in (*pragmas, f"journal_mode={journal}"):
            bank.execute(f"pragma {pragma}")
        bank.executescript(
            "begin; create table accounts(id integer primary key, cents, payments, note);"
            "create index by_cents on accounts(cents); create table payments(note)"
        )
        rows = ((number, rng.randbytes(100)) for number in range(ACCOUNTS))
        bank.executemany("insert into accounts values(?, 0, 0, ?)", rows)
        bank.execute("commit")
        for _ in range(payments):
            pay(bank, rng)


def pay(bank: sqlite3.Connection, rng: random.Random) -> None:
    cents = rng.randrange(1, 1000)
    bank.execute("begin immediate")
    for change in (cents, -cents):
        update = "update accounts set cents = cents + ?, payments = payments + 1 where id = ?"
        bank.execute(update, (change, rng.randrange(ACCOUNTS)))
    bank.execute("insert into payments values(?)", (rng.randbytes(50),))
    bank.execute("commit")


def audit(bank: sqlite3.Connection) -> int:
    """The number of payments, once all is found consistent."""
    assert bank.execute("pragma integrity_check").fetchall() == [("ok",)]
    query = "select sum(cents), sum(payments), (select count(*) from payments) from accounts"
    [(cents, entries, payments)] = bank.execute(query).fetchall()
    assert (cents, entries) == (0, 2 * payments)
    return payments


def payments_in(path) -> int:
    with connect(path) as bank:
        return audit(bank)


def journal_of(path) -> str:
    with connect(path) as bank:
        return bank.execute("pragma journal_mode").fetchone()[0]


@contextmanager
def paying(path) -> Iterator[list[None]]:
    """Constant writes. The list has an item for each that is committed."""
    stop, done, rng = threading.Event(), [], random.Random(1)

    def write() -> None:
        with connect(path) as bank:
            while not stop.wait(0.0005):
                pay(bank, rng)
                done.append(None)

    thread = threading.Thread(target=write)
    thread.start()
    try:
        yield done
        assert thread.is_alive()
    finally:
        stop.set()
        thread.join()


def replicate(source="src.db", destination="dst.db", **job_options) -> bool:
    """Whether the snapshots differed. The replica knows as little as it would over a link."""
    job = Job(**job_options)
    with (
        open_snapshot(source, job) as new,
        open_replica(destination, Path(source).name, None, job) as replica,
    ):
        if replica.may_equal(new.size) and are_equal(replica.old, new, job):
            return False
        copy(new, replica.opener(new.origin.access.mode), job)
    return True


def files_here() -> dict[str, tuple[bytes, int]]:
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path().iterdir()}
