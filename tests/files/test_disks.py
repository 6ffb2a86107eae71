"""Disks as inputs and outputs, as Linux shows them and as other systems do."""

import errno
import fcntl
import os
import stat
import struct
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from remote_support import sync
from system_support import HAS_DISKS, fake_device, loop_device, mode_of
from user_support import NEW, OLD, attempt, listing

import dsync
from dsync.base.job import Job
from dsync.exchange.manners import Manner
from dsync.files import disks
from dsync.remote.places import open_far_source

pytestmark = pytest.mark.usefixtures("pair")

SECTOR = 512
NUMBER = os.makedev(240, 1)
SPARE = b"\xee" * (SECTOR * 700 - len(OLD))
IMAGE = OLD + SPARE


@pytest.fixture(params=["stand-in", *["loop"] * HAS_DISKS])
def make_disk(request, pair, monkeypatch):
    def make(data: bytes) -> Path:
        if request.param == "stand-in":
            return fake_device(monkeypatch, pair / "disk", data, NUMBER)
        (pair / "disk").write_bytes(data)
        return stack.enter_context(loop_device(pair / "disk"))

    with ExitStack() as stack:
        yield make


@pytest.fixture
def disk(make_disk) -> Path:
    return make_disk(IMAGE)


@pytest.fixture
def delta() -> bytes:
    return dsync.delta(dsync.sign(OLD).data, NEW).data


def test_a_disk_is_read_whole_and_in_place(disk, monkeypatch):
    monkeypatch.delattr("dsync.files.sources.Spool")
    assert dsync.sign(disk).data == dsync.sign(IMAGE).data
    assert dsync.patch(disk, dsync.diff(IMAGE, NEW).data).data == NEW
    assert dsync.patch(NEW, dsync.delta(dsync.sign(NEW).data, disk).data).data == IMAGE


def test_a_disk_is_written_in_place_and_only_by_force(disk, delta):
    inode = disk.stat().st_ino
    with pytest.raises(dsync.FileError, match="is a block device; use force=True"):
        dsync.patch(OLD, delta, disk)
    assert disk.read_bytes() == IMAGE
    dsync.patch(OLD, delta, disk, force=True)
    assert disk.read_bytes() == NEW + IMAGE[len(NEW) :]
    assert disk.stat().st_ino == inode


def test_zeros_are_written_out_up_to_the_last_byte(disk):
    zeros = bytes(len(IMAGE))
    dsync.patch(OLD, dsync.delta(dsync.sign(OLD).data, zeros).data, disk, force=True)
    assert disk.read_bytes() == zeros


@pytest.mark.parametrize("rdiff", [None, dsync.RdiffOptions()])
def test_a_disk_that_is_too_small_gets_no_byte(make_disk, rdiff):
    disk = make_disk(before := SPARE[: 8 * SECTOR])
    delta = dsync.delta(dsync.sign(OLD, rdiff=rdiff).data, NEW).data
    with open(disk, "r+b") as stream:
        for output in (disk, stream):
            with pytest.raises(dsync.FileError, match=f"4,096 bytes, but {len(NEW):,}") as caught:
                dsync.patch(OLD, delta, output, force=True)
            assert caught.value.errno == errno.ENOSPC
    assert disk.read_bytes() == before


def test_a_message_goes_to_a_disk_only_if_all_of_it_fits(make_disk, delta):
    disk = make_disk(before := SPARE[: 64 * SECTOR])
    with pytest.raises(dsync.FileError, match="nothing was written"):
        dsync.diff(b"", NEW, disk, force=True)
    with open(disk, "r+b") as stream, pytest.raises(dsync.FileError, match="room for 10 bytes"):
        stream.seek(len(before) - 10)
        dsync.sign(OLD, stream)
    assert disk.read_bytes() == before
    dsync.delta(dsync.sign(OLD).data, NEW, disk, force=True)
    assert disk.read_bytes() == delta + before[len(delta) :]


def test_a_disk_is_never_both_input_and_output(disk, delta):
    with pytest.raises(dsync.UsageError, match="would destroy the input"):
        dsync.patch(disk, delta, disk, force=True)
    assert disk.read_bytes() == IMAGE


def test_an_old_image_may_lie_at_the_start_of_a_larger_disk(disk, delta):
    assert dsync.patch(disk, delta).data == NEW
    signature = dsync.sign(disk, input_size=len(OLD), passes=2).data
    assert signature == dsync.sign(OLD, passes=2).data
    with pytest.raises(dsync.AnotherPassNeeded) as caught:
        dsync.patch(disk, dsync.delta(signature, NEW).data)
    last = dsync.delta(caught.value.handshake, NEW).data
    assert dsync.patch(disk, last, state=caught.value.state).data == NEW


def test_the_start_of_a_disk_must_still_be_the_old_file(disk, delta):
    with pytest.raises(dsync.WrongOldFileError, match="is not the file that"):
        dsync.patch(disk, dsync.diff(b"x" + OLD[1:], NEW).data)
    with pytest.raises(dsync.WrongOldFileError, match="already patched"):
        dsync.patch(disk, dsync.diff(NEW, OLD).data)
    with pytest.raises(dsync.WrongOldFileError, match=f"it has {len(IMAGE)} bytes"):
        dsync.patch(IMAGE, delta)


def test_sync_copies_a_disk_with_its_permissions_and_does_not_replace_one(disk):
    sync("local", disk, "image")
    assert Path("image").read_bytes() == IMAGE
    assert not mode_of("image") & ~mode_of(disk)
    with pytest.raises(dsync.FileError, match="not a regular file"):
        sync("local", "new", disk)
    assert listing() == {"old", "new", "disk", "image"}


def test_a_disk_with_no_medium_does_not_empty_its_backup(make_disk):
    assert "nothing to read" in attempt("sync", make_disk(b""), "old").error(1)
    assert Path("old").read_bytes() == OLD


SIZES = {
    "darwin": {0x40046418: struct.pack("=I", SECTOR), 0x40086419: struct.pack("=Q", 700)},
    "freebsd14": {0x40086481: struct.pack("=Q", len(IMAGE))},
    "netbsd10": {0x40086484: struct.pack("=Q", len(IMAGE))},
    "openbsd7": {},
}


@pytest.fixture(
    params=[
        ("darwin", "disk2"),
        ("darwin", "rdisk2"),
        ("freebsd14", "da0"),
        ("netbsd10", "rwd0"),
        ("openbsd7", "rsd0c"),
        ("openbsd7", "sd0c"),
    ],
    ids="-".join,
)
def foreign_disk(request, pair, monkeypatch, delta) -> Path:
    """Seeking finds no size there, and a raw disk moves only whole sectors."""
    system, name = request.param
    dsync.patch(OLD, delta)  # The kernels are for this system.
    is_raw = name.startswith(("r", "da"))
    (folder := pair / "dev").mkdir()
    kind = stat.S_IFCHR if is_raw else stat.S_IFBLK
    disk = fake_device(monkeypatch, folder / name, IMAGE, NUMBER, kind)
    if name.startswith("r"):
        fake_device(monkeypatch, folder / name[1:], IMAGE, NUMBER + 256)
    inode, real = disk.stat().st_ino, {name: getattr(os, name) for name in dir(os)}

    def is_disk(descriptor):
        return os.fstat(descriptor).st_ino == inode

    def ioctl(descriptor, request, buffer):
        if not is_disk(descriptor) or request not in SIZES[system]:
            raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")
        return SIZES[system][request]

    def lseek(descriptor, offset, whence):
        from_start = whence == os.SEEK_END and is_disk(descriptor)
        return real["lseek"](descriptor, offset, os.SEEK_SET if from_start else whence)

    def aligned(name, numbers):
        def call(descriptor, *arguments):
            if is_raw and is_disk(descriptor) and any(n % SECTOR for n in numbers(*arguments)):
                raise OSError(errno.EINVAL, "Invalid argument")
            return real[name](descriptor, *arguments)

        monkeypatch.setattr(os, name, call)

    aligned("write", lambda data: [len(data)])
    aligned("pread", lambda size, offset: [size, offset])
    aligned("preadv", lambda buffers, offset: [len(buffers[0]), offset])
    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    monkeypatch.setattr(os, "lseek", lseek)
    monkeypatch.setattr(disks, "DEVICES", str(folder))
    monkeypatch.setattr(disks, "sys", type(sys)("sys"))
    disks.sys.platform = system
    return disk


def test_a_foreign_disk_is_read_whole(foreign_disk, delta):
    sync("local", foreign_disk, "new")
    assert Path("new").read_bytes() == IMAGE
    assert dsync.patch(foreign_disk, delta).data == NEW
    with open_far_source(str(foreign_disk), Manner(), Job()) as source:
        assert source.size == len(IMAGE)


def test_a_foreign_disk_has_the_same_guards(foreign_disk, delta):
    with pytest.raises(dsync.FileError, match="use force=True to overwrite it"):
        dsync.patch(OLD, delta, foreign_disk)
    with pytest.raises(dsync.UsageError, match="would destroy the input"):
        dsync.patch(foreign_disk, delta, foreign_disk, force=True)
    if SIZES[disks.sys.platform]:
        with pytest.raises(dsync.FileError, match="nothing was written"):
            dsync.patch(OLD, dsync.diff(OLD, IMAGE + b"!").data, foreign_disk, force=True)
    assert foreign_disk.read_bytes() == IMAGE
    dsync.patch(OLD, delta, foreign_disk, force=True)
    assert foreign_disk.read_bytes() == NEW + IMAGE[len(NEW) :]
