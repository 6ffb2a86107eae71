"""Pairs of database files, as SQLite and PostgreSQL write them."""

import os
import shlex
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.generators import Pair
from benchmarks.processes import require, run
from benchmarks.tables import EPOCH, airports, as_csv, stamp


def create_orders(db: sqlite3.Connection, count: int, seed: int) -> None:
    """An indexed table, which is not committed yet."""
    db.execute("create table orders(id integer primary key, who, cents, at, state, place)")
    db.execute("create index by_who on orders(who)")
    db.executemany("insert into orders values(?,?,?,?,?,?)", _orders(count, seed))


def vacuumed_sqlite(count: int, deletes: int, seed: int) -> Pair:
    """An indexed table with scattered rows deleted, before and after VACUUM."""
    deleted = np.random.default_rng(seed).choice(count, (deletes, 1), replace=False).tolist()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "orders.db")
        with closing(sqlite3.connect(path)) as db:
            create_orders(db, count, seed)
            db.executemany("delete from orders where id=?", deleted)
            db.commit()
            old = path.read_bytes()
            db.execute("vacuum")
        return old, path.read_bytes()


def postgres_heap(count: int, updates: int, seed: int) -> Pair:
    """A table's heap file, before and after scattered updates and a VACUUM.

    The server is a scratch one, which listens only on a socket in its own folder.
    """
    require("initdb", "pg_ctl", "psql", package="PostgreSQL")
    paid = np.random.default_rng(seed).choice(count, updates, replace=False).tolist()
    with tempfile.TemporaryDirectory() as folder:
        # PostgreSQL refuses to run as root.
        data, user = Path(folder, "data"), "postgres" if os.geteuid() == 0 else None
        if user:
            shutil.chown(folder, user)

        def server(program: str, *words: str) -> None:
            run(program, "-D", data, *words, folder=Path(folder), user=user)

        def sql(statement: str, rows: bytes = b"") -> str:
            login = ("-h", folder, "-U", "bench", "-d", "postgres")
            return run("psql", *login, "-XAtc", statement, feed=rows).stdout.decode().strip()

        def snapshot() -> bytes:
            sql("vacuum orders")
            sql("checkpoint")
            return (data / sql("select pg_relation_filepath('orders')")).read_bytes()

        server("initdb", "-N", "-U", "bench", "-E", "UTF8", "--no-locale")
        options = f"-k {shlex.quote(folder)} -c listen_addresses= -c autovacuum=off -c fsync=off"
        server("pg_ctl", "-l", "log", "-o", options, "start")
        try:
            columns = "who text, cents int, at timestamp, state text, place text"
            sql(f"create table orders(id int primary key, {columns})")
            sql("copy orders from stdin csv", as_csv(_orders(count, seed)))
            old = snapshot()
            sql(f"update orders set state='paid' where id = any(array{paid})")
            return old, snapshot()
        finally:
            server("pg_ctl", "stop")


def _orders(count: int, seed: int) -> list[tuple[object, ...]]:
    """Rows of id, customer, cents, time, state and place."""
    rng = np.random.default_rng(seed)
    places = [row[2] for row in airports()[1:]]
    customers = [rng.bytes(8).hex() for _ in range(count // 5)]

    def order(number: int) -> tuple[object, ...]:
        who, cents = customers[rng.integers(len(customers))], int(rng.integers(100, 100_000))
        place = places[rng.integers(len(places))]
        return number, who, cents, stamp(EPOCH + 7 * number), "open", place

    return [order(number) for number in range(count)]
