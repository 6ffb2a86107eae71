"""Work that succeeds, but perhaps not as its user meant."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from remote_support import shell
from user_support import NEW, OLD, attempt, dsync

import dsync as library

pytestmark = pytest.mark.usefixtures("pair")


def run(line: str, *more: object, **options):
    words = line.split()
    return attempt(*words, *["-e", shell()] * (words[0] == "sync"), *more, **options)


@pytest.fixture
def empty_pipe():
    reading, writing = os.pipe()
    os.close(writing)
    yield f"/dev/fd/{reading}"
    os.close(reading)


@pytest.mark.parametrize("destination", ["old", "far:old"])
def test_an_empty_pipe_empties_a_file_with_a_warning(empty_pipe, destination):
    outcome = run(f"sync {empty_pipe} {destination}")
    assert (outcome.status, Path("old").read_bytes()) == (0, b"")
    assert f"warning: {empty_pipe} was empty, so old has been emptied" in outcome.err
    assert not run(f"sync {empty_pipe} {destination}").err
    assert not run(f"sync {empty_pipe} {destination}.fresh").err


@pytest.mark.parametrize("line", ["delta sig", "delta rdiff", "diff old"])
@pytest.mark.parametrize("old", [OLD, b""], ids=len)
def test_so_does_a_delta_that_is_made_from_one(empty_pipe, line, old):
    Path("old").write_bytes(old)
    dsync("sign", "old", "sig")
    dsync("sign", "old", "rdiff", "--format", "rdiff")
    assert ("this delta empties a file" in run(line, empty_pipe, "d").err) == bool(old)
    assert dsync("patch", "old", "d").out == b""


def test_an_empty_file_is_meant():
    Path("empty").touch()
    assert not run("diff old empty d").err + run("sync empty old").err


@pytest.fixture(params=["wal", "delete"])
def journal(request):
    """The name of what `db` has beside it, while a writer has it open."""
    with closing(sqlite3.connect("db", isolation_level=None)) as database:
        database.execute(f"pragma journal_mode = {request.param}")
        database.execute("create table t(x)")
        database.execute("begin")
        database.execute("insert into t values (1)")
        yield "db-wal" if request.param == "wal" else "db-journal"


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("sign db out", "db"),
        ("sign link out", "link"),
        ("delta sig db out", "db"),
        ("diff db new out", "db"),
        ("diff old db out", "db"),
        ("patch db delta db -f", "db"),
        ("sync db out", "db"),
        ("sync new db", "db"),
        ("sync far:db out", "far: db"),
        ("sync new far:db", "far: db"),
    ],
)
def test_a_database_in_use(journal, line, name):
    os.symlink("db", "link")
    dsync("sign", "old", "sig")
    dsync("diff", "db", "new", "delta")
    outcome = run(line)
    assert outcome.status == 0
    assert outcome.err.count(f"warning: {name} is an SQLite database with data in {journal},") == 1


def test_a_journal_that_another_database_left_at_the_destination(journal):
    Path("copy").write_bytes(Path("db").read_bytes())
    os.link(journal, journal.replace("db", "out"))
    assert "warning: out is an SQLite database" in run("sync copy out").err


def test_neither_an_empty_journal_nor_another_program_s_gets_a_warning():
    with closing(sqlite3.connect("db")) as database:
        database.execute("create table t(x)")
    Path("db-wal").touch()
    Path("old-journal").write_text("Dear diary")
    assert not run("sync db out").err + run("sign old sig").err


@pytest.mark.parametrize("line", ["sign db out", "sync far:db out"])
def test_scripts_get_warnings_as_data(journal, line):
    assert not run(line, "-q").err
    [warning] = json.loads(run(line, "--json", "-f").err)["warnings"]
    assert journal in warning


def test_the_library_returns_them_and_prints_nothing(journal, capfd):
    assert journal in library.sign("db").warnings[0]
    assert library.sign("old").warnings == ()
    Path("old").write_bytes(old := Path("db").read_bytes() + OLD)
    os.link(journal, journal.replace("db", "old"))
    with pytest.raises(library.AnotherPassNeeded) as caught:
        library.patch("old", library.delta(library.sign(old, passes=2).data, NEW).data)
    assert "old is an SQLite database" in caught.value.warnings[0]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("size", "warned"), [(1, True), (6, True), (7, False), (-1, False)])
def test_a_sum_size_below_rdiff_s_minimum(size, warned):
    said = dsync("sign", "old", "sig", "-S", size).err
    assert (f"a sum size of {size} is below the safe minimum of 7" in said) == warned
