"""Wrong and damaged files: one line that names the file, the right status, and no output."""

import base64
import gzip
import os
from collections.abc import Callable
from pathlib import Path

import pytest
from user_support import NEW, OLD, attempt, dsync, listing

READERS = {
    "sig": ["delta", "sig", "new", "out"],
    "delta": ["patch", "old", "delta", "out"],
}


def _flipped(data: bytes, at: int) -> bytes:
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


MISHAPS: dict[str, Callable[[bytes], bytes]] = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "damaged": lambda data: _flipped(data, len(data) // 2),
    "trailing bytes": lambda data: data + b"\n",
    "text-mode": lambda data: data.replace(b"\n", b"\r\n"),
    "CRLF": lambda data: data.replace(b"\r\n", b"\n"),
    "UTF-16": lambda data: data.decode("cp437").encode("utf-16"),
    "gunzip": gzip.compress,
    "base64 -d": base64.encodebytes,
    "is not a": lambda data: b"Some other file, long enough to be a message.",
}


@pytest.fixture(autouse=True)
def messages(pair: Path) -> None:
    dsync("sign", "old", "sig")
    dsync("delta", "sig", "new", "delta")


def refused(status: int, *words: str) -> str:
    before = listing()
    message = attempt(*words).error(status)
    assert listing() == before
    return message


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("cause", MISHAPS)
def test_a_mishap_in_transit_is_named(name: str, cause: str) -> None:
    Path(name).write_bytes(MISHAPS[cause](Path(name).read_bytes()))
    for words in (READERS[name], READERS[name][:-1], ["info", name]):
        message = refused(4, *words)
        assert message.startswith(f"dsync: {name}")
        assert cause in message


@pytest.mark.parametrize(
    "wrong",
    [_flipped(OLD, 0), _flipped(OLD, len(OLD) - 1), OLD[:-1], OLD + b"\0", OLD[::-1], b""],
    ids=["first", "last", "shorter", "longer", "other", "empty"],
)
@pytest.mark.parametrize("maker", ["delta sig new", "diff old new"])
def test_a_wrong_old_file_is_named(wrong: bytes, maker: str) -> None:
    dsync(*maker.split(), "delta", "-f")
    Path("other").write_bytes(wrong)
    assert refused(5, "patch", "other", "delta", "out").startswith("dsync: other is not the file")
    refused(5, "patch", "other", "delta")
    refused(5, "patch", "other", "delta", "other", "-f")
    assert Path("other").read_bytes() == wrong


def test_patching_twice_says_so() -> None:
    dsync("patch", "old", "delta", "old", "-f")
    assert "old is already patched" in refused(5, "patch", "old", "delta", "old", "-f")
    assert Path("old").read_bytes() == NEW


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("patch delta old out", "old is not a delta, but delta is; the arguments go in the order"),
        ("delta new sig out", "new is not a signature, but sig is; the arguments go in the order"),
        ("patch old sig out", "sig is a signature, but a dsync delta was expected"),
        ("delta delta new out", "delta is a delta, but a dsync signature or handshake was"),
        ("patch old rdiff.sig out", "rdiff.sig is an rdiff signature, but a delta was expected"),
        ("delta new rdiff.sig out", "new is not a signature, but rdiff.sig is"),
        ("patch old sig new", "sig is a signature, but"),
        ("patch old new out", "new is not a dsync delta"),
        ("delta old new out", "old is not a dsync signature"),
    ],
)
def test_swapped_arguments_say_what_was_found_and_expected(line: str, said: str) -> None:
    dsync("sign", "old", "rdiff.sig", "--format", "rdiff")
    assert said in refused(4, *line.split())


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("sign absent out", "cannot read absent: No such file"),
        ("info folder", "cannot read folder: Is a directory; name a file"),
        ("sign old new", "new already exists and is not a signature"),
        ("delta sig new old", "old already exists and is not a delta"),
        ("sign old sig", "sig already exists; use -f"),
        ("sign old absent/out", "cannot write absent/out: No such file"),
        ("patch old delta folder -f", "cannot write folder: Is a directory; name a file in it"),
        ("patch old delta /dev/full", "cannot write /dev/full: No space left"),
        ("info absent", "cannot read absent"),
    ],
)
def test_file_errors(line: str, said: str) -> None:
    os.mkdir("folder")
    assert said in refused(1, *line.split())


def test_max_size_is_exact() -> None:
    assert "--max-size" in refused(4, "patch", "old", "delta", "--max-size", str(len(NEW) - 1))
    assert dsync("patch", "old", "delta", "--max-size", len(NEW)).out == NEW
