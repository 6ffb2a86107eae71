"""Patches in place on block devices, and on file systems that are small or plain."""

import os
import subprocess
from pathlib import Path
from random import Random

import pytest
from in_place_support import NEWS, OLD, PAGE, hidden_in, killed_at_write
from remote_support import sync
from system_support import (
    HAS_DISKS,
    HAS_EXFAT,
    blank_image,
    exfat,
    fake_device,
    loop_device,
    mounted,
    only_if,
)
from user_support import attempt
from user_support import dsync as command

import dsync

DISK = OLD + b"\xee" * (40 * PAGE - len(OLD))


@pytest.fixture(params=["fake", *["loop"] * HAS_DISKS])
def disk(request, image, monkeypatch):
    if request.param == "fake":
        yield fake_device(monkeypatch, image, DISK, os.makedev(240, 1))
        return
    image.write_bytes(DISK)
    with loop_device(image) as device:
        yield device


def holding(new: bytes) -> bytes:
    return new + DISK[len(new) :]


@pytest.mark.parametrize("kind", ["overwrites", "uneven swap", "growing", "shrinking"])
def test_an_image_on_a_larger_disk_is_patched_and_the_rest_stays(disk, kind):
    Path("delta").write_bytes(dsync.diff(OLD, NEWS[kind]).data)
    command("patch", "--in-place", disk, "delta", "--journal", "journal")
    assert disk.read_bytes() == holding(NEWS[kind]) and set(os.listdir()) == {"image", "delta"}


def test_a_disk_needs_a_place_for_its_journal_and_room(disk):
    Path("delta").write_bytes(dsync.diff(OLD, OLD + OLD).data)
    assert "give --journal a path" in attempt("patch", "--in-place", disk, "delta").error(2)
    assert "a path on another disk" in attempt("sync", "--inplace", "delta", disk).error(2)
    assert "--inplace with --journal" in attempt("sync", "delta", disk).error(1)
    assert "leave out the options" in attempt("sync", "-a", "--inplace", "delta", disk).error(2)
    error = attempt("patch", "--in-place", disk, "delta", "--journal", ".").error(1)
    assert f"has room for {len(DISK):,} bytes" in error and disk.read_bytes() == DISK


def test_a_half_patched_disk_is_known_to_every_command(disk, fine):
    Path("delta").write_bytes(dsync.diff(OLD, NEWS["uneven swap"]).data)
    with killed_at_write(5):
        dsync.patch(disk, "delta", in_place=True, journal="journal")
    for words in (["sign", disk, "out"], ["sync", disk, "out"], ["sign", "delta", disk, "-f"]):
        assert "is half patched" in attempt(*words).error(1)
    command("patch", "--in-place", disk, "delta")
    assert disk.read_bytes() == holding(NEWS["uneven swap"])
    command("sign", disk, "out")


@only_if(HAS_DISKS)
@pytest.mark.parametrize("mode", ["push", "pull", "local", "metered"])
def test_a_sync_writes_to_a_real_device(image, mode):
    image.write_bytes(DISK)
    Path("new").write_bytes(NEWS["shift up"])
    with loop_device(image) as disk:
        first, second = (sync(mode, "new", disk, in_place=True, journal=".") for _ in range(2))
        assert disk.read_bytes() == holding(NEWS["shift up"])
    assert (first.outcome, second.outcome, hidden_in()) == ("updated", "unchanged", [])
    assert mode == "local" or first.sent_bytes + first.received_bytes < len(OLD) / 10


@only_if(HAS_DISKS)
def test_a_killed_patch_of_a_real_device_is_finished_under_another_number(image):
    old = Random(0).randbytes(8 << 20)
    new = old[3_000_001:] + old[:3_000_001]
    image.write_bytes(old)
    Path("delta").write_bytes(dsync.diff(old, new).data)
    words = ["delta", "--in-place", "--journal", "journal"]
    with loop_device(image) as disk:
        with subprocess.Popen(["dsync", "patch", disk, *words]) as process:
            while not Path(".image.dsync-journal").is_symlink() and process.poll() is None:
                pass
            process.kill()
        assert process.returncode == -9
    with loop_device(blank_image(Path("other"), 1 << 20)) as other, loop_device(image) as disk:
        command("sign", other, "out")
        assert "is half patched" in attempt("sign", disk, "out", "-f").error(1)
        command("patch", disk, *words)
    assert image.read_bytes() == new


@only_if(HAS_DISKS)
def test_a_mounted_device_is_refused():
    Path("delta").write_bytes(dsync.diff(OLD, b"").data)
    image = blank_image(Path("ext4"), 4 << 20, "mkfs.ext4", "-q")
    with loop_device(image) as disk, mounted(Path("top"), "mount", disk):
        error = attempt("patch", "--in-place", disk, "delta", "--journal", "j").error(1)
    assert "it is mounted, or in use" in error


@only_if(HAS_DISKS)
def test_a_disk_with_little_room_takes_a_shift_and_refuses_what_cannot_fit():
    old = Random(0).randbytes(12_000_000)
    new = old[7_000_001:] + b"new" + old[:7_000_001]
    with mounted(Path("small"), "mount", "-t", "tmpfs", "-o", "size=13m", "none") as top:
        (top / "image").write_bytes(old)
        with pytest.raises(dsync.FileError, match="nothing was changed"):
            dsync.patch(top / "image", dsync.diff(old, old + new[:3_000_000]).data, in_place=True)
        dsync.patch(top / "image", dsync.diff(old, new).data, in_place=True)
        assert (top / "image").read_bytes() == new and os.listdir(top) == ["image"]


@only_if(HAS_EXFAT)
@pytest.mark.parametrize("journal", [None, "journal"])
def test_a_file_system_without_links_or_holes_serves(fine, journal):
    delta = dsync.diff(OLD, NEWS["growing"]).data
    with exfat(Path("..")) as top:
        (top / "file").write_bytes(OLD)
        with killed_at_write(3):
            dsync.patch(top / "file", delta, in_place=True, journal=journal)
        assert "is half patched" in attempt("sign", top / "file").error(1)
        dsync.patch(top / "file", delta, in_place=True)
        assert (top / "file").read_bytes() == NEWS["growing"] and os.listdir(top) == ["file"]
