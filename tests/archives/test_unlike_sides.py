"""The two sides are packed in different ways, or in one that hides what they share."""

import bz2
import lzma
import os
import zipfile
import zlib
from pathlib import Path
from random import Random

import pytest
import zstandard
from archive_support import gzipped, prose, stored, zipped
from remote_support import shell, sync
from user_support import dsync as command

import dsync

TEXT = prose(400_000)
EDITED = TEXT[:5000] + b"an edit" + TEXT[5000:]
OLD, NEW = gzipped(TEXT), gzipped(EDITED, 9)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("old", "new"), [(NEW[:-9000], NEW), (NEW, NEW[:-9000])], ids=["old", "new"]
)
def test_a_truncated_archive_matches_as_it_is(old, new):
    delta = dsync.diff(old, new).data
    assert dsync.patch(old, delta).data == new and len(delta) < 9200


MEMBERS = {f"{i}.txt": prose(6000, i) for i in range(40)}


@pytest.mark.parametrize(
    ("old", "new"),
    [(OLD, EDITED), (TEXT, NEW), (zipped(MEMBERS), stored(MEMBERS))],
    ids=["unpacked", "packed", "stored"],
)
def test_diff_looks_inside_an_archive_that_only_one_side_has(old, new):
    delta = dsync.diff(old, new)
    assert dsync.patch(old, delta.data).data == new and not delta.warnings
    assert len(delta.data) < 2000 and dsync.info(delta.data) == delta.summary


def test_so_it_does_for_a_log_that_was_rotated():
    for path, data in {"a/log": TEXT, "b/log.1.gz": NEW}.items():
        os.mkdir(path[0])
        Path(path).write_bytes(data)
    dsync.patch("a", delta := dsync.diff("a", "b").data, "out")
    assert os.listdir("out") == ["log.1.gz"] and Path("out/log.1.gz").read_bytes() == NEW
    assert len(delta) < 2000


@pytest.mark.parametrize("passes", [1, 2])
@pytest.mark.parametrize("pack", [zipped, stored])
def test_a_zip_of_stored_members_serves_for_any_level(pack, passes):
    old, new = stored(MEMBERS), pack(MEMBERS | {"7.txt": b"edited" + MEMBERS["7.txt"]})
    request, state, total = dsync.sign(old, passes=passes).data, None, 0
    while True:
        total += len(delta := dsync.delta(request, new).data)
        try:
            assert dsync.patch(old, delta, state=state).data == new and total < 8000
            break
        except dsync.AnotherPassNeeded as pending:
            request, state = pending.handshake, pending.state
    Path("old").write_bytes(old)
    Path("new").write_bytes(new)
    result = sync("metered", "new", "old", passes=passes + 1)
    assert result.sent_bytes + result.received_bytes < 10_000
    assert Path("old").read_bytes() == new


def _flushed_by_line(size: int) -> bytes:
    packer, random = zlib.compressobj(wbits=31), Random(1)
    lines = (prose(99, i)[: random.randrange(20, 99)] for i in range(size))
    return b"".join(packer.compress(line) + packer.flush(2) for line in lines) + packer.flush()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (_flushed_by_line(20_000), _flushed_by_line(20_010), "went on the recipe"),
        (NEW, NEW[:-9000], "only the old version could be unpacked"),
    ],
    ids=["grown", "cut"],
)
def test_where_the_real_bytes_match_better_diff_takes_them_and_others_say_so(old, new, cause):
    delta = dsync.diff(old, new)
    assert dsync.patch(old, delta.data).data == new and len(delta.data) < 1000
    assert not delta.warnings and not delta.summary.archive
    Path("old").write_bytes(old)
    Path("new").write_bytes(new)
    command("sign", "old", "signature")
    for words in (["delta", "signature", "new"], ["sync", "--metered", "new", "old"]):
        err = command(*words).err
        assert cause in err and "--raw" in err and err.count("\n") == 1


def test_a_zip_in_another_method_is_named_as_the_cause():
    old, new = (
        zipped({"a": text}, methods={"a": zipfile.ZIP_BZIP2}) for text in (TEXT, TEXT[::-1])
    )
    [warning] = dsync.diff(old, new).warnings
    assert "another method than deflate" in warning


@pytest.mark.parametrize(
    ("name", "compress"),
    [("xz", lzma.compress), ("bzip2", bz2.compress), ("zstd", zstandard.compress)],
)
def test_other_compression_is_named_as_the_cause(name, compress):
    for top, file, text in (("a", "old", TEXT), ("b", "new", prose(20, 9) + TEXT[::-1][:200_000])):
        os.mkdir(top)
        for path in (file, f"{top}/file"):
            Path(path).write_bytes(compress(text[:200_000]))
    command("sign", "old", "signature")
    for words in (
        ["delta", "signature", "new"],
        ["diff", "old", "new"],
        ["diff", "a", "b"],
        ["sync", "-e", shell(), "new", "far:old"],
        ["sync", "-ac", "--metered", "b/", "a"],
    ):
        err = command(*words).err
        assert f"compressed with {name}" in err and err.count("\n") == 1, words
    assert not command("diff", "old", "new").err
