"""Lists of patterns and names, as people save them."""

import codecs
import io
import os
import sys
import threading

import pytest

from dsync.base.errors import FileError, UsageError
from dsync.folders import lists
from dsync.folders.lists import read_names, read_patterns

TEXT = "# a comment\n*.o\n\n; another\ncafé/\n #kept \n+ a\u2028b\x0c"
LINES = [b"*.o", "café/".encode(), b" #kept ", "+ a\u2028b\x0c".encode()]

either_reader = pytest.mark.parametrize("read", [read_patterns, read_names])


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(data):
        (tmp_path / "list").write_bytes(data)
        return "list"

    return save


@either_reader
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, read, line_end):
    for text in (TEXT, TEXT + "\n"):
        text = text.replace("\n", line_end)
        assert list(read(saved(text.encode()))) == LINES
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
            assert list(read(saved(("\ufeff" + text).encode(encoding)))) == LINES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_lists_joined_with_cat(saved, encoding):
    assert read_patterns(saved("a\r\n".encode(encoding) + "b".encode(encoding))) == [b"a", b"b"]


def test_names_are_raw(saved):
    assert read_names(saved(b"./#a\n/b/../c/\ncaf\xe9\n- \n")) == (
        b"./#a",
        b"/b/../c/",
        b"caf\xe9",
        b"- ",
    )


@pytest.mark.parametrize("data", [b"", b"\r\n", codecs.BOM_UTF8, codecs.BOM_UTF16_LE, b"#"])
def test_an_empty_list(saved, data):
    assert read_names(saved(data)) == ()


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode("utf-16"))))
    assert read_patterns("-") == LINES
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(FileError, match="standard input: it is closed"):
        read_names("-")


def test_a_non_blocking_pipe_is_read_to_its_end(monkeypatch):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    os.write(writing, b"a\n")
    later = threading.Timer(0.05, lambda: (os.write(writing, b"b\n"), os.close(writing)))
    later.start()
    with open(reading) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert read_names("-") == (b"a", b"b")
    later.join()


@either_reader
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\0b\0", "list holds NUL characters"),
        ("a\n".encode("utf-16-le"), "list holds NUL characters"),
        ("a\n".encode("utf-16") + b"b", "list starts as UTF-16, but is not from byte 6 on"),
        (b"a\r\n\r\n" + b"b" * 70_000, "line 3 of list is longer than"),
    ],
    ids=["print0", "no mark", "mixed", "long line"],
)
def test_a_file_that_is_no_list(saved, read, data, message):
    with pytest.raises(UsageError, match=message):
        read(saved(data))


def test_a_sign_without_a_pattern(saved):
    with pytest.raises(UsageError, match="line 2 of list has no pattern"):
        read_patterns(saved(b"a\n- \n"))


def test_limits(saved, monkeypatch):
    monkeypatch.setattr(lists, "MAX_NAMES", 2)
    monkeypatch.setattr(lists, "MAX_LIST_BYTES", 1 << 20)
    assert len(read_names(saved(b"a\n#\nb\n"))) == 2
    with pytest.raises(UsageError, match="list lists more than 2 names"):
        read_names(saved(b"a\nb\nc"))
    with pytest.raises(UsageError, match="/dev/zero is larger than"):
        read_names("/dev/zero")


@either_reader
def test_a_file_that_cannot_be_read(read, tmp_path):
    with pytest.raises(FileError, match=r"no\\nlist: No such file"):
        read(f"{tmp_path}/no\nlist")
    with pytest.raises(FileError, match="Is a directory"):
        read(str(tmp_path))
    with pytest.raises(UsageError, match="empty"):
        read("")
