"""What is reported as written survives a power cut, and a disk's failure is heard of."""

import errno
import fcntl
import os
import stat
from pathlib import Path

import pytest
from system_support import (
    HAS_DISKS,
    blank_image,
    failing,
    loop_device,
    mounted,
    only_if,
    unprivileged,
)
from user_support import NEW, OLD, attempt, dsync, listing

import dsync as library
from benchmarks.generators import noise
from dsync.files import page_cache

pytestmark = pytest.mark.usefixtures("pair")

EXT4 = "mkfs.ext4", "-q", "-b", "4096"


@pytest.fixture
def flushes(monkeypatch) -> list[tuple[str, set[str]]]:
    """What each flush was of, and the names in the folder at that time."""
    seen = []

    def fsync(descriptor):
        seen.append(("folder" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "file", listing()))

    dsync("sign", "old", "sig")
    dsync("diff", "old", "new", "delta")
    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.delattr(fcntl, "F_FULLFSYNC", raising=False)
    return seen


@pytest.mark.parametrize(
    "line", ["sign old", "delta sig new", "diff old new", "patch old delta", "sync new"]
)
def test_the_data_is_flushed_before_it_has_its_name_and_the_name_after(flushes, line):
    dsync(*line.split(), "out")
    assert [(what, "out" in names) for what, names in flushes] == [("file", 0), ("folder", 1)]


def test_the_state_goes_only_when_the_output_is_safe(flushes):
    dsync("sign", "old", "sig", "--passes", 2, "-f")
    dsync("delta", "sig", "new", "delta", "-f")
    flushes.clear()
    assert attempt("patch", "old", "delta", "out").status == 3
    assert [what for what, _ in flushes] == ["file", "folder"] * 2
    dsync("delta", "out.handshake", "new", "delta", "-f")
    dsync("patch", "old", "delta", "out")
    assert flushes[-1] == ("folder", listing() | {"out.handshake.state"})


def test_a_file_that_someone_else_opened_is_flushed(flushes):
    with open("out", "wb") as stream:
        dsync("patch", "old", "delta", f"/dev/fd/{stream.fileno()}")
    assert [what for what, _ in flushes] == ["file"]


def test_a_folder_that_cannot_be_listed_still_takes_a_file(flushes):
    os.mkdir("box", 0o300)
    with unprivileged():
        dsync("patch", "old", "delta", "box/out")
    os.chmod("box", 0o700)
    assert Path("box/out").read_bytes() == NEW
    assert [what for what, _ in flushes] == ["file", "file"]


@pytest.mark.parametrize(
    ("error", "status", "plain"), [(0, 0, 0), ("ENOTSUP", 0, 2), ("EIO", 1, 0)]
)
def test_macos_is_asked_to_empty_the_drive_s_cache(flushes, monkeypatch, error, status, plain):
    asked, real = [], fcntl.fcntl

    def control(descriptor, command, *rest):
        if command != 51:
            return real(descriptor, command, *rest)
        asked.append(descriptor)
        return error and failing(getattr(errno, error))()

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    assert attempt("patch", "old", "delta", "out").status == status
    assert (len(asked), len(flushes)) == (1 if status else 2, plain)


def test_a_failed_write_back_leaves_no_file(monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    assert "cannot write out: Input/output" in attempt("diff", "old", "new", "out").error(1)
    assert listing() == {"old", "new"}


def test_write_back_starts_long_before_the_end(monkeypatch, small_windows):
    sizes = []
    monkeypatch.setattr(page_cache, "WRITE_BACK_BYTES", 100_000)
    monkeypatch.setattr(page_cache, "start_write_back", lambda d: sizes.append(os.fstat(d).st_size))
    library.patch(OLD, library.delta(library.sign(OLD).data, NEW).data, "out")
    assert [size // 100_000 for size in sizes[:2]] == [1, 2]


@only_if(HAS_DISKS)
def test_a_power_cut_just_after_success(pair):
    image = blank_image(pair / "image", 32 << 20, *EXT4)
    with loop_device(image) as disk, mounted(pair / "live", "mount", disk):
        dsync("diff", "old", "new", "live/delta")
        dsync("patch", "old", "live/delta", "live/out")
        dsync("sync", "new", "live/copy")
        # The image has only what the file system has sent to its disk.
        Path("cut").write_bytes(image.read_bytes())
    with loop_device("cut") as disk, mounted(pair / "after", "mount", disk):
        assert Path("after/out").read_bytes() == Path("after/copy").read_bytes() == NEW
        assert dsync("patch", "old", "after/delta").out == NEW


@only_if(HAS_DISKS)
def test_a_disk_that_fails_behind_the_page_cache(pair):
    Path("delta").write_bytes(library.diff(OLD, noise(6 << 20, 1), level=1).data)
    with mounted(pair / "small", "mount", "-t", "tmpfs", "-o", "size=3m", "none"):
        image = blank_image(pair / "small/image", 32 << 20, *EXT4, "-O", "^has_journal")
        with loop_device(image) as disk, mounted(pair / "thin", "mount", disk):
            assert "cannot write thin/out" in attempt("patch", "old", "delta", "thin/out").error(1)
            assert not Path("thin/out").exists()
