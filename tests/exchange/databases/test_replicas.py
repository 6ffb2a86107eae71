"""Where SQLite has sqlite_dbpage these tests go through it, and elsewhere through a backup."""

import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from database_support import (
    JOURNALS,
    audit,
    connect,
    each_journal,
    files_here,
    journal_of,
    make_bank,
    pay,
    payments_in,
    replicate,
)
from system_support import mode_of, umask, unprivileged

from dsync import FileError, UsageError
from dsync.base.job import Job
from dsync.exchange.databases import connections, transactions
from dsync.exchange.databases.replicas import open_replica
from dsync.exchange.databases.snapshots import open_snapshot


@each_journal
@pytest.mark.parametrize("found", ["missing", "empty", *JOURNALS])
def test_any_mix_of_modes_and_then_nothing_is_written(journal, found):
    make_bank("src.db", journal, 200)
    if found in JOURNALS:
        make_bank("dst.db", found)
    elif found == "empty":
        Path("dst.db").touch()
    assert replicate()
    assert payments_in("dst.db") == 200
    assert journal_of("dst.db") == ("wal" if found == "wal" else journal)
    before = files_here()
    assert replicate() == ((journal, found) == ("delete", "wal"))
    assert files_here() == before and sorted(before) == ["dst.db", "src.db"]


@pytest.mark.parametrize("name", ["a?mode=memory", "b#c", "100%41", "é ü", "\udcff", ":memory:"])
def test_a_new_replica_gets_the_name_and_the_mode(name):
    make_bank("src.db", payments=1)
    os.chmod("src.db", 0o660)
    os.rename("src.db", name)
    os.mkdir("copies")
    with umask(0o022):
        assert replicate(name, "copies") and not replicate(name, "copies")
    assert os.listdir("copies") == [name] and mode_of(f"copies/{name}") == 0o640


@each_journal
@pytest.mark.parametrize("pragma", ["auto_vacuum=none", "auto_vacuum=full"])
def test_an_open_connection_follows_growth_shrinking_and_a_new_schema(journal, pragma):
    make_bank("src.db", journal, 0, pragma)
    replicate()
    with connect("src.db") as bank, connect("dst.db") as reader:
        for change in (
            "create table big as select zeroblob(3000000) as x",
            "alter table big rename to large",
            "delete from large; vacuum",
        ):
            audit(reader)
            bank.executescript(change)
            assert replicate() and not replicate()
            assert list(reader.iterdump()) == list(bank.iterdump())


def test_a_reader_in_a_transaction_keeps_the_old_state_in_wal_mode():
    make_bank("src.db", "wal", 9)
    make_bank("dst.db", "wal", 2)
    with connect("dst.db") as reader:
        reader.execute("begin")
        assert audit(reader) == 2
        replicate()
        assert (audit(reader), payments_in("dst.db")) == (2, 9)
        reader.execute("rollback")
        assert audit(reader) == 9


@pytest.mark.parametrize(("journal", "begin"), [("delete", "begin"), ("wal", "begin immediate")])
def test_a_busy_replica_is_left_alone(journal, begin, monkeypatch):
    monkeypatch.setattr(connections, "BUSY_SECONDS", 0.05)
    monkeypatch.setattr(transactions, "_LOCK_WAIT_MS", 10)
    make_bank("src.db", journal, 9)
    make_bank("dst.db", journal, 2)
    with connect("dst.db") as other:
        other.executescript(f"{begin}; select count(*) from accounts")
        with pytest.raises(FileError, match=r"cannot update dst\.db: .* locked for"):
            replicate()
    assert payments_in("dst.db") == 2


@each_journal
def test_what_is_written_to_the_replica_meanwhile_is_kept(journal):
    make_bank("src.db", journal, 9)
    make_bank("dst.db", journal, 2)
    with connect("dst.db") as other, pytest.raises(FileError, match="changed before it could be"):
        replicate(progress=lambda stage, *_: stage == "checking" and pay(other, random.Random(0)))
    assert payments_in("dst.db") == 3


KILLED = """
import os, database_support
def progress(stage, done_bytes, total_bytes):
    if stage == "updating" and done_bytes > total_bytes / 2:
        os.kill(os.getpid(), 9)
database_support.replicate(progress=progress)
"""


@each_journal
def test_a_kill_during_the_update_leaves_the_old_state(journal):
    make_bank("src.db", journal, 9)
    make_bank("dst.db", journal, 2)
    with connect("src.db") as bank:
        bank.execute("create table big as select zeroblob(9000000)")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    assert (
        subprocess.run([sys.executable, "-c", KILLED], env=environment).returncode
        == -signal.SIGKILL
    )
    assert os.path.getsize("dst.db-wal" if journal == "wal" else "dst.db") > 1 << 20
    assert payments_in("dst.db") == 2
    assert replicate() and payments_in("dst.db") == 9
    assert sorted(os.listdir()) == ["dst.db", "src.db"]


@each_journal
@pytest.mark.parametrize("page_bytes", [512, 65536])
def test_another_page_size_is_taken_outside_wal_mode(journal, page_bytes):
    make_bank("src.db", journal, 9, f"page_size={page_bytes}")
    make_bank("dst.db")
    assert replicate() and payments_in("dst.db") == 9 and not replicate()


def test_another_page_size_is_refused_in_wal_mode():
    make_bank("src.db", "wal", 9, "page_size=1024")
    make_bank("dst.db", "wal")
    with pytest.raises(FileError, match="pages of 4,096 bytes and the source of 1,024"):
        replicate()
    assert payments_in("dst.db") == 0


@pytest.mark.parametrize("exists", [False, True])
def test_a_damaged_source_is_not_passed_on(exists):
    make_bank("src.db")
    if exists:
        replicate()
    with open("src.db", "r+b") as file:
        file.seek(10 * 4096)
        file.write(b"\xff" * 4096)
    before = files_here()
    with pytest.raises(FileError, match=r"src\.db is damaged \(.+\), so dst\.db was left alone"):
        replicate()
    assert files_here() == before


def test_an_application_s_own_collation_and_function_are_no_damage():
    make_bank("src.db", payments=1)
    with connect("src.db") as bank:
        bank.create_collation("mine", lambda a, b: (a > b) - (a < b))
        bank.create_function("twice", 1, lambda x: 2 * x, deterministic=True)
        bank.executescript(
            "create table own(x text collate mine unique, y as (twice(x)) not null);"
            "insert into own values('a')"
        )
    assert replicate() and not replicate()


@pytest.mark.parametrize(
    ("name", "mode", "cause"),
    [
        ("dst.db", 0o644, r"update dst\.db: it is not an SQLite database"),
        ("dst.db", 0o444, r"read dst\.db: it is not an SQLite database"),
        ("dst.db-wal", 0o644, r"dst\.db-wal is left"),
    ],
)
def test_other_data_at_the_destination_is_kept(name, mode, cause):
    make_bank("src.db")
    Path(name).write_bytes(b"Dear diary" * 100)
    os.chmod(name, mode)
    before = files_here()
    with unprivileged(), pytest.raises(FileError, match=cause):
        replicate()
    assert files_here() == before


def test_a_read_only_replica_can_only_be_unchanged():
    make_bank("src.db")
    make_bank("later.db", payments=1)
    replicate()
    os.chmod("dst.db", 0o444)
    with unprivileged():
        assert not replicate()
        with pytest.raises(FileError, match=r"cannot update dst\.db: SQLite must write"):
            replicate("later.db")


def test_a_database_is_not_its_own_replica():
    make_bank("src.db")
    os.symlink("src.db", "link")
    with (
        open_snapshot("src.db", Job()) as new,
        pytest.raises(UsageError, match="are the same database"),
        open_replica("link", "src.db", new, Job()),
    ):
        pass
