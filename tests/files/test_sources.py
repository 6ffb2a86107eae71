import gzip
import io
import os
import random
import threading
from contextlib import contextmanager

import pytest

from dsync.base.errors import FileError, UsageError
from dsync.base.job import read_bytes
from dsync.files import holes, spool
from dsync.files.sources import open_source

DATA = random.Random(0).randbytes(300_000)


def contents(source) -> bytes:
    return read_bytes(source, 0, source.size)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "old"
    path.write_bytes(DATA)
    return path


@contextmanager
def piped(data: bytes, *, blocking: bool = True):
    reading, writing = os.pipe()
    os.set_blocking(reading, blocking)

    def feed():
        with open(writing, "wb") as stream:
            stream.write(data)

    thread = threading.Thread(target=feed)
    thread.start()
    with open(reading, "rb") as stream:
        yield stream
    thread.join()


def test_paths_bytes_and_objects_give_the_same_bytes(path):
    for what in (path, str(path), DATA, bytearray(DATA), memoryview(DATA), io.BytesIO(DATA)):
        with open_source(what) as source:
            assert contents(source) == DATA
            assert read_bytes(source, 1000, 7) == DATA[1000:1007]
            source.confirm_unchanged()


def test_a_file_object_is_read_from_its_position_and_left_open_at_its_end(path):
    with open(path, "rb") as stream:
        stream.read(10)
        with open_source(stream) as source:
            assert contents(source) == DATA[10:]
        assert (stream.tell(), stream.read()) == (len(DATA), b"")


def test_a_gzip_object_gives_its_contents_not_its_descriptors(tmp_path):
    (tmp_path / "old.gz").write_bytes(gzip.compress(DATA, 1))
    with gzip.open(tmp_path / "old.gz") as stream, open_source(stream) as source:
        assert contents(source) == DATA


@pytest.mark.parametrize("blocking", [True, False])
@pytest.mark.parametrize("memory_bytes", [1000, 1 << 20])
def test_a_pipe_is_spooled(monkeypatch, blocking, memory_bytes):
    monkeypatch.setattr(spool, "MEMORY_BYTES", memory_bytes)
    with piped(DATA, blocking=blocking) as stream, open_source(stream) as source:
        assert read_bytes(source, 200_000, 50) == DATA[200_000:200_050]
        assert contents(source) == DATA


def test_a_pipe_of_known_size_is_read_in_order_only():
    with piped(DATA) as stream, open_source(stream, size=len(DATA)) as source:
        assert read_bytes(source, 0, 100) + read_bytes(source, 100, len(DATA) - 100) == DATA
        source.confirm_unchanged()
        with pytest.raises(UsageError, match="cannot seek"):
            read_bytes(source, 0, 1)


@pytest.mark.parametrize(("size", "cause"), [(99, "longer than the 99"), (101, "ended after 100")])
def test_a_pipe_of_the_wrong_size(size, cause):
    with (
        piped(DATA[:100]) as stream,
        open_source(stream, size=size) as source,
        pytest.raises(FileError, match=cause),
    ):
        contents(source)
        source.confirm_unchanged()


def test_a_file_of_the_wrong_size(path):
    with pytest.raises(FileError, match="300,000 bytes, not the 5"), open_source(path, size=5):
        pass


@pytest.mark.parametrize("sparse", [False, True])
def test_a_file_that_shrinks(path, sparse):
    if sparse:
        os.truncate(path, 1 << 22)
    with open_source(path) as source:
        os.truncate(path, 1000)
        with pytest.raises(FileError, match="old shrank while it was read"):
            contents(source)


def test_a_change_is_noticed_at_once_even_with_the_time_set_back(path):
    before = path.stat()
    with open_source(path) as source:
        with open(path, "r+b") as stream:
            stream.write(b"x")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        with pytest.raises(FileError, match="old changed while it was read"):
            source.confirm_unchanged()


def test_holes_read_as_zeros_without_being_read(tmp_path, monkeypatch):
    path, offset = tmp_path / "sparse", 5 << 30
    with open(path, "wb") as stream:
        stream.seek(offset)
        stream.write(b"island")
        stream.truncate(2 * offset)
    sizes, read_at = [], holes.read_at
    monkeypatch.setattr(
        holes, "read_at", lambda *call: sizes.append(len(call[2])) or read_at(*call)
    )
    half = 1 << 22
    with open_source(path) as source:
        buffer = bytearray(b"?" * 2 * half)
        source.read_into(offset - half, memoryview(buffer))
        assert buffer == bytes(half) + b"island".ljust(half, b"\0")
        assert read_bytes(source, source.size - 9, 9) == bytes(9)
    assert sum(sizes) <= half // 2


def test_files_that_have_no_size(tmp_path):
    (tmp_path / "empty").touch()
    for empty in (tmp_path / "empty", os.devnull):
        with open_source(empty) as source:
            assert contents(source) == b""
    if os.path.exists("/proc/version"):
        with open_source("/proc/version") as source:
            assert contents(source).startswith(b"Linux")


@pytest.mark.parametrize(
    ("name", "shown"),
    [("a b", "a b"), ("é[red]", "é[red]"), ("\x1b[2J\n", "\\x1b[2J\\n"), ("\udcff", "\\xff")],
)
def test_errors_show_names_as_plain_text(tmp_path, name, shown):
    with pytest.raises(FileError) as caught, open_source(tmp_path / name):
        pass
    assert str(caught.value) == f"cannot read {tmp_path}/{shown}: No such file or directory"


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(FileError, match="Is a directory"), open_source(tmp_path):
        pass


@pytest.mark.parametrize("what", ["", "a\0b", io.StringIO("text"), 7])
def test_a_callers_mistake(what):
    with pytest.raises(UsageError), open_source(what):
        pass
