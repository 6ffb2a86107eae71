import os
import random
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from database_support import (
    connect,
    each_journal,
    files_here,
    make_bank,
    pay,
    payments_in,
    replicate,
)
from system_support import unprivileged

from dsync import FileError, UsageError
from dsync.base.job import Job, read_bytes
from dsync.exchange.databases import connections, copies
from dsync.exchange.databases.snapshots import open_snapshot


def snapshot(path: str = "src.db", **job_options) -> bytes:
    with open_snapshot(path, Job(**job_options)) as source:
        return read_bytes(source, 0, source.size)


def payments_of(data: bytes) -> int:
    Path("seen.db").write_bytes(data)
    return payments_in("seen.db")


@each_journal
def test_a_closed_database_is_left_as_it_is_and_keeps_its_pages(journal):
    make_bank("src.db", journal, 5)
    os.chmod("src.db", 0o640)
    before = files_here()
    with open_snapshot("src.db", Job()) as source:
        assert (source.name, source.origin.access.mode) == ("src.db", 0o640)
        assert read_bytes(source, 100, source.size - 100) == before["src.db"][0][100:]
    assert files_here() == before


def test_a_log_that_a_crash_left_is_read_and_not_applied():
    make_bank("live.db", "wal")
    with connect("live.db") as bank:
        pay(bank, random.Random(0))
        for suffix in ("", "-wal", "-shm"):
            shutil.copy(f"live.db{suffix}", f"src.db{suffix}")
    before, data, after = files_here(), snapshot(), files_here()
    assert after | {"src.db-shm": None} == before | {"src.db-shm": None}
    assert payments_of(data) == 1


@each_journal
@pytest.mark.parametrize(("file_mode", "folder_mode"), [(0o444, 0o755), (0o644, 0o555)])
def test_a_database_that_may_not_be_written(journal, file_mode, folder_mode):
    os.mkdir("shut")
    make_bank("shut/src.db", journal, 3)
    os.chmod("shut/src.db", file_mode)
    os.chmod("shut", folder_mode)
    with unprivileged():
        data = snapshot("shut/src.db")
    assert os.listdir("shut") == ["src.db"] and payments_of(data) == 3


def test_writes_go_on_during_a_snapshot_in_wal_mode_and_are_not_in_it(monkeypatch):
    monkeypatch.setattr(connections, "_STEP_PAGES", 4)
    make_bank("src.db", "wal", 2)
    with connect("src.db", timeout=0) as bank:
        data = snapshot(progress=lambda *_: pay(bank, random.Random(0)))
    assert payments_of(data) == 2 < payments_in("src.db")


def test_writers_are_not_held_up_once_the_snapshot_is_taken():
    make_bank("src.db")
    with open_snapshot("src.db", Job()) as source, connect("src.db", timeout=0) as bank:
        pay(bank, random.Random(0))
        source.confirm_unchanged()
        assert payments_of(read_bytes(source, 0, source.size)) == 0


def test_the_caller_keeps_its_locks():
    write = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('begin exclusive')"
    make_bank("src.db")
    replicate()
    with connect("src.db") as first, connect("dst.db") as second:
        for bank in (first, second):
            bank.executescript("begin; select count(*) from accounts")
        assert not replicate()
        for path in ("src.db", "dst.db"):
            other = subprocess.run([sys.executable, "-c", write, path], capture_output=True)
            assert b"database is locked" in other.stderr


def test_a_busy_database_is_waited_for_but_not_for_ever(monkeypatch):
    make_bank("src.db", payments=1)
    with connect("src.db") as bank:
        bank.execute("begin exclusive")
        assert payments_of(snapshot(progress=lambda *_: bank.rollback())) == 1
        bank.execute("begin exclusive")
        monkeypatch.setattr(connections, "BUSY_SECONDS", 0.05)
        with pytest.raises(FileError, match=r"read src\.db: .* locked for 0\.05 s"):
            snapshot()


def test_the_copy_is_private_and_has_no_name(tmp_path):
    with copies.private_copy(str(tmp_path), is_fixed=False) as copy:
        assert stat.S_IMODE(os.fstat(copy.file.fileno()).st_mode) == 0o600
        assert not os.listdir(tmp_path)


def test_a_folder_with_room_is_chosen(tmp_path, monkeypatch):
    make_bank("src.db", payments=1)
    monkeypatch.delenv("TMPDIR", raising=False)
    monkeypatch.setattr(copies, "_has_room", lambda folder, size: folder == str(tmp_path))
    assert payments_of(snapshot()) == 1
    monkeypatch.setenv("TMPDIR", "..")
    with pytest.raises(FileError, match=r"no room for a temporary copy of src\.db.*set TMPDIR"):
        snapshot()


@pytest.mark.parametrize(
    ("path", "error", "cause"),
    [
        ("-", UsageError, "cannot lock standard input"),
        (".", FileError, "is a folder"),
        ("fifo", FileError, "is not a regular file"),
        ("missing", FileError, "cannot read missing: No such file"),
        ("noise", FileError, "not an SQLite database, or is encrypted"),
        ("cut", FileError, "cannot read cut: it is damaged"),
        ("shut", FileError, "cannot read shut: Permission denied"),
    ],
)
def test_what_is_no_database(path, error, cause):
    make_bank("shut")
    Path("cut").write_bytes(Path("shut").read_bytes()[:20_000])
    Path("noise").write_bytes(random.Random(0).randbytes(8192))
    os.chmod("shut", 0)
    os.mkfifo("fifo")
    with unprivileged(), pytest.raises(error, match=cause):
        snapshot(path)
    assert sorted(os.listdir()) == ["cut", "fifo", "noise", "shut"]


def test_a_python_without_sqlite(monkeypatch):
    make_bank("src.db")
    monkeypatch.setitem(sys.modules, "sqlite3", None)
    with pytest.raises(UsageError, match="this Python has no sqlite3"):
        snapshot()
