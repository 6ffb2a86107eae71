"""Block devices. Making one takes root, so a file stands in whose status says that it is one."""

import os
import stat
from pathlib import Path
from types import SimpleNamespace

import pytest
from remote_support import sync
from user_support import NEW, OLD, listing

import dsync

pytestmark = pytest.mark.usefixtures("pair")


@pytest.fixture
def disk(pair, monkeypatch) -> Path:
    """It holds OLD. As with a real one, its status gives no size, and only seeking finds it."""
    path = pair / "disk"
    path.write_bytes(OLD)
    identity = path.stat()

    def disguised(real):
        def call(*arguments, **options):
            status = real(*arguments, **options)
            if not os.path.samestat(status, identity):
                return status
            fields = {name: getattr(status, name) for name in dir(status) if name[:3] == "st_"}
            device = {"st_mode": stat.S_IFBLK | 0o600, "st_size": 0, "st_blocks": 0, "st_rdev": 7}
            return SimpleNamespace(**fields | device)

        return call

    for name in ("stat", "lstat", "fstat"):
        monkeypatch.setattr(os, name, disguised(getattr(os, name)))
    assert path.is_block_device()
    return path


@pytest.fixture
def delta() -> bytes:
    return dsync.delta(dsync.sign(OLD).data, NEW).data


def test_a_device_is_read_whole_and_in_place(disk, delta, monkeypatch):
    monkeypatch.delattr("dsync.files.sources.Spool")
    assert dsync.sign(disk).data == dsync.sign(OLD).data
    assert dsync.patch(disk, delta).data == NEW
    assert dsync.patch(NEW, dsync.delta(dsync.sign(NEW).data, disk).data).data == OLD


def test_a_device_is_written_in_place_and_only_by_force(disk, delta):
    inode = disk.stat().st_ino
    with pytest.raises(dsync.FileError, match="disk is a block device; use force=True"):
        dsync.patch(OLD, delta, disk)
    assert disk.read_bytes() == OLD
    dsync.patch(OLD, delta, disk, force=True)
    assert disk.read_bytes() == NEW + OLD[len(NEW) :]
    assert disk.stat().st_ino == inode


def test_zeros_are_written_out_to_a_device(disk):
    zeros = bytes(len(OLD))
    dsync.patch(OLD, dsync.delta(dsync.sign(OLD).data, zeros).data, disk, force=True)
    assert disk.read_bytes() == zeros


def test_a_device_is_never_both_input_and_output(disk, delta):
    with pytest.raises(dsync.UsageError, match="would destroy the input"):
        dsync.patch(disk, delta, disk, force=True)
    assert disk.read_bytes() == OLD


def test_sync_copies_a_device_with_its_permissions_and_does_not_replace_one(disk):
    sync("local", disk, "image")
    assert Path("image").read_bytes() == OLD
    assert stat.S_IMODE(os.stat("image").st_mode) == 0o600
    with pytest.raises(dsync.FileError, match="not a regular file"):
        sync("local", "new", disk)
    assert listing() == {"old", "new", "disk", "image"}
