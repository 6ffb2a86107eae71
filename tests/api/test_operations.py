"""The public library."""

import errno
import fcntl
import gzip
import inspect
import io
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from user_support import NEW, OLD, listing

import dsync

pytestmark = pytest.mark.usefixtures("pair")

# What is here has been promised. Names and options may be added, and never changed or removed.
PROMISED = {
    "sign": "old output * passes edits size seed format rdiff input_size raw include exclude "
    "force threads progress",
    "delta": "signature new output * level passes raw include exclude force threads progress",
    "patch": "old delta output * state handshake max_size in_place journal include exclude "
    "force threads progress",
    "diff": "old new output * level format raw include exclude force threads progress",
    "info": "message * old include exclude",
    "sync": "source destination * archive recursive links perms times group owner devices "
    "hard_links copy_links checksum update dry_run one_file_system delete ignore_existing "
    "size_only numeric_ids mkpath max_delete modify_window max_size include exclude files_from "
    "in_place journal partial retries sqlite raw "
    "metered bwlimit level passes rsh remote_path timeout threads progress report",
}
STATUSES = {
    "DsyncError": 1,
    "FileError": 1,
    "UsageError": 2,
    "AnotherPassNeeded": 3,
    "MessageError": 4,
    "WrongOldFileError": 5,
    "PartlyDone": 23,
}


def first_delta(passes: int = 1) -> bytes:
    return dsync.delta(dsync.sign(OLD, passes=passes).data, NEW).data


def test_the_public_names() -> None:
    types = {"Advice", "Parts", "RdiffOptions", "Result", "Summary", "SyncResult"}
    types |= {"ArchiveSummary", "Change", "Counts", "FolderSummary"}
    assert set(dsync.__all__) == {*PROMISED, *STATUSES, *types}
    assert all(getattr(dsync, name).__name__ == name in dir(dsync) for name in dsync.__all__)
    assert not hasattr(dsync, "Job")
    for name, promised in PROMISED.items():
        parameters = inspect.signature(getattr(dsync, name)).parameters.values()
        named = [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]
        placed = [each.name for each in parameters if each.name not in named]
        assert " ".join([*placed, "*", *named]) == promised
    for name, status in STATUSES.items():
        assert issubclass(getattr(dsync, name), dsync.DsyncError)
        assert getattr(dsync, name).exit_status == status
    assert Path(dsync.__file__).with_name("py.typed").exists()


def test_every_kind_of_input_gives_the_same_bytes() -> None:
    Path("padded").write_bytes(b"head" + OLD)
    with open("padded", "rb") as file, gzip.open(io.BytesIO(gzip.compress(OLD, 1))) as unzipped:
        file.read(4)
        data = [OLD, bytearray(OLD), memoryview(OLD)]
        inputs = ["old", Path("old"), *data, io.BytesIO(OLD), file, unzipped]
        assert len({dsync.sign(each).data for each in inputs}) == 1
        assert not file.closed


def test_every_kind_of_output_gets_the_same_bytes() -> None:
    delta, memory = first_delta(), io.BytesIO()
    with open("file", "wb") as file:
        results = [dsync.patch(OLD, delta, output) for output in ("a", Path("b"), file, memory)]
    assert {memory.getvalue(), *(Path(name).read_bytes() for name in ("a", "b", "file"))} == {NEW}
    assert {result.summary for result in results} == {dsync.info(delta)}
    with pytest.raises(dsync.UsageError, match="went to the output"):
        _ = results[0].data


def test_a_path_of_one_dash_is_a_file() -> None:
    dsync.sign(OLD, Path("-"))
    assert dsync.info(Path("-")).old_size == len(OLD)


def test_passes_in_memory_touch_no_file() -> None:
    output = io.BytesIO()
    with pytest.raises(dsync.AnotherPassNeeded) as raised:
        dsync.patch(OLD, first_delta(2), output)
    assert output.getvalue() == b""
    pending = pickle.loads(pickle.dumps(raised.value))
    assert pending.summary == dsync.info(pending.handshake)
    assert repr(pending) == f"AnotherPassNeeded({pending.summary!r})"
    delta = dsync.delta(pending.handshake, NEW).data
    with pytest.raises(dsync.FileError, match="give the `state`"):
        dsync.patch(OLD, delta)
    assert dsync.patch(OLD, delta, state=pending.state).data == NEW
    assert listing() == {"old", "new"}


def test_passes_in_files() -> None:
    with pytest.raises(dsync.AnotherPassNeeded) as raised:
        dsync.patch(OLD, first_delta(2), handshake=Path("reply"))
    assert raised.value.handshake == Path("reply").read_bytes()
    assert raised.value.state == Path("reply.state").read_bytes()
    delta = dsync.delta("reply", NEW).data
    assert dsync.patch(OLD, delta, state="reply.state").data == NEW
    assert "reply.state" in listing()
    assert dsync.patch(OLD, delta, handshake="reply").data == NEW
    assert "reply.state" not in listing()


def test_progress_is_reported_on_the_caller_s_thread() -> None:
    calls = []

    def progress(stage: str, done_bytes: int, total_bytes: int) -> None:
        assert 0 <= done_bytes <= total_bytes
        calls.append((threading.get_ident(), done_bytes))

    signature = dsync.sign(OLD).data
    for operation, inputs, size in [
        (dsync.sign, [OLD], len(OLD)),
        (dsync.delta, [signature, NEW], len(NEW)),
        (dsync.diff, [OLD, NEW], len(NEW)),
        (dsync.patch, [OLD, first_delta()], len(NEW)),
    ]:
        calls.clear()
        operation(*inputs, progress=progress)
        assert {thread for thread, _ in calls} == {threading.get_ident()}
        assert size in {done for _, done in calls}


def test_an_exception_from_progress_cancels() -> None:
    def cancel(stage: str, done_bytes: int, total_bytes: int) -> None:
        raise TimeoutError

    with pytest.raises(TimeoutError):
        dsync.patch(OLD, first_delta(), "out", progress=cancel)
    assert listing() == {"old", "new"}


@pytest.mark.parametrize("operation", ["sign", "delta", "diff", "patch"])
def test_an_input_that_changes_while_it_is_read(operation: str) -> None:
    inputs, moving = {
        "sign": (["old"], "old"),
        "delta": ([dsync.sign(OLD).data, "new"], "new"),
        "diff": (["old", "new"], "new"),
        "patch": (["old", first_delta()], "old"),
    }[operation]

    def meddle(stage: str, done_bytes: int, total_bytes: int) -> None:
        with open(moving, "r+b") as file:
            file.write(b"meddled")

    with pytest.raises(dsync.FileError, match=f"{moving} changed while it was read"):
        getattr(dsync, operation)(*inputs, "out", progress=meddle)
    assert "out" not in listing()


def test_calls_from_several_threads() -> None:
    def round_trip(seed: int) -> bytes:
        delta = dsync.delta(dsync.sign(OLD, seed=seed).data, NEW).data
        return dsync.patch(OLD, delta).data

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(round_trip, range(8))) == {NEW}


def test_advice_names_the_keyword() -> None:
    delta, rdiff = first_delta(), dsync.sign(OLD, rdiff=dsync.RdiffOptions()).data
    mistakes = [
        ("force=True", lambda: dsync.patch("old", delta, "new")),
        ("force=True", lambda: dsync.sign("old", "new")),
        ("max_size", lambda: dsync.patch(OLD, delta, max_size=1)),
        ("max_size", lambda: dsync.patch(OLD, dsync.delta(rdiff, NEW).data, max_size=1)),
        ("handshake", lambda: dsync.patch("old", first_delta(2), handshake="old")),
        ("handshake", lambda: dsync.patch("old", first_delta(2), handshake="new")),
    ]
    for keyword, call in mistakes:
        with pytest.raises(dsync.DsyncError, match=f"; .* {keyword} "):
            call()


def test_errors_name_bytes_by_their_role(capfd: pytest.CaptureFixture[str]) -> None:
    with pytest.raises(dsync.WrongOldFileError, match="<old> is not the file that <delta>"):
        dsync.patch(OLD[1:], first_delta())
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "call",
    [
        lambda: dsync.sign(42),
        lambda: dsync.sign(io.StringIO("text")),
        lambda: dsync.sign(OLD, b"not a path"),
        lambda: dsync.sign(OLD, passes=0),
        lambda: dsync.sign(OLD, passes=2.0),
        lambda: dsync.sign(OLD, size="64k"),
        lambda: dsync.sign(OLD, edits=1e4),
        lambda: dsync.sign(OLD, seed=None),
        lambda: dsync.sign(OLD, input_size=-1),
        lambda: dsync.sign(OLD, rdiff=True),
        lambda: dsync.sign(OLD, rdiff=dsync.RdiffOptions(), edits=5),
        lambda: dsync.RdiffOptions(block_size=1024.0),
        lambda: dsync.RdiffOptions(sum_size="8"),
        lambda: dsync.sign(OLD, threads=0),
        lambda: dsync.sign(OLD, progress=True),
        lambda: dsync.diff(OLD, NEW, level=0),
        lambda: dsync.diff(OLD, NEW, level="9"),
        lambda: dsync.diff(*[io.BytesIO(OLD)] * 2),
        lambda: dsync.delta("/dev/stdin", "-"),
        lambda: dsync.diff(Path("/dev/fd/0"), "/dev/stdin"),
        lambda: dsync.patch(OLD, b"", max_size=-1),
        lambda: dsync.patch(OLD, b"", handshake=b"data"),
        lambda: dsync.patch(OLD, b"", handshake=io.BytesIO()),
        lambda: dsync.patch(OLD, b"", state=b"", handshake="reply"),
    ],
)
def test_a_caller_s_mistake_is_a_value_error(call) -> None:
    with pytest.raises(dsync.UsageError) as raised:
        call()
    assert isinstance(raised.value, ValueError)


@pytest.mark.parametrize(
    ("old", "output", "number"),
    [("gone", "sig", errno.ENOENT), ("old", "new", errno.EEXIST), ("old", ".", errno.EISDIR)],
)
def test_a_file_error_has_the_system_s_number(old, output, number):
    with pytest.raises(dsync.FileError) as caught:
        dsync.sign(old, output)
    assert caught.value.errno == pickle.loads(pickle.dumps(caught.value)).errno == number
    assert dsync.FileError("a caller's own").errno is None


def test_a_caller_s_locks_on_its_open_files_are_kept():
    def is_locked(name):
        program = f"import fcntl; fcntl.lockf(open('{name}', 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
        tried = subprocess.run([sys.executable, "-c", program], capture_output=True)
        return b"BlockingIOError" in tried.stderr

    Path("db").write_bytes(b"SQLite format 3\0")
    Path("db-wal").write_bytes(b"rows")
    with open("db", "r+b") as database, open("sig", "wb") as output:
        for file in (database, output):
            fcntl.lockf(file, fcntl.LOCK_EX)
        assert dsync.sign(database, output).warnings
        assert is_locked("db") and is_locked("sig")


def test_an_open_file_outlasts_the_current_folder(pair, monkeypatch):
    with open("old", "rb") as file:
        (pair / "gone").mkdir()
        monkeypatch.chdir("gone")
        (pair / "gone").rmdir()
        assert dsync.sign(file).data == dsync.sign(OLD).data
