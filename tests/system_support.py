"""Disks, mounts and privileges: real ones for root on Linux, and stand-ins for everyone."""

import ctypes
import os
import shutil
import stat
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

IS_ROOT = sys.platform == "linux" and os.geteuid() == 0


def run(*words: object) -> str:
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done.stdout.strip()


def _may_mount() -> bool:
    """Root in a container usually may not."""
    probes = ["losetup", "--find"], ["unshare", "--mount", "true"]
    return (
        IS_ROOT
        and os.access("/dev/loop-control", os.W_OK)
        and all(shutil.which(probe[0]) for probe in probes)
        and not any(subprocess.run(probe, capture_output=True).returncode for probe in probes)
    )


HAS_DISKS = _may_mount()
HAS_EXFAT = HAS_DISKS and os.path.exists("/dev/fuse") and bool(shutil.which("mount.exfat-fuse"))


def only_if(possible: bool):
    """For a test on the real thing, whose case another test covers with a stand-in."""

    def mark(test):
        test.__test__ = possible
        return test

    return mark


@contextmanager
def loop_device(backing: Path | str, *options: object) -> Iterator[Path]:
    device = run("losetup", "--find", "--show", *options, backing)
    try:
        yield Path(device)
    finally:
        run("losetup", "--detach", device)


@contextmanager
def mounted(folder: Path, *command: object) -> Iterator[Path]:
    folder.mkdir(exist_ok=True)
    run(*command, folder)
    try:
        yield folder
    finally:
        run("umount", "--lazy", folder)


def blank_image(path: Path, size: int, *formatter: str) -> Path:
    path.touch()
    os.truncate(path, size)
    if formatter:
        run(*formatter, path)
    return path


@contextmanager
def exfat(folder: Path) -> Iterator[Path]:
    """A small file system, at `stick` in this folder."""
    image = blank_image(folder / "image", 16 << 20, "mkfs.exfat")
    with loop_device(image) as disk, mounted(folder / "stick", "mount.exfat-fuse", disk) as top:
        yield top


@contextmanager
def unprivileged() -> Iterator[None]:
    """Within the block, permissions bind root's thread, and those it starts, as they do a user."""
    if not IS_ROOT:
        yield
        return
    libc = ctypes.CDLL(None)
    header, sets = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    assert not libc.capget(header, sets)
    none_in_effect = (ctypes.c_uint32 * 6)(0, *sets[1:3], 0, *sets[4:])
    assert not libc.capset(header, none_in_effect)
    try:
        yield
    finally:
        assert not libc.capset(header, sets)


@contextmanager
def umask(mask: int) -> Iterator[None]:
    before = os.umask(mask)
    try:
        yield
    finally:
        os.umask(before)


def mode_of(path: Path | str) -> int:
    return stat.S_IMODE(os.stat(path).st_mode)


def failing(number: int):
    def call(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return call


def disguise(monkeypatch: pytest.MonkeyPatch, path: Path | str, changes) -> None:
    """Change this file's status. `changes` has fields, or gives them for the real status."""
    identity = os.stat(path)

    def disguised(real):
        def call(*arguments, **options):
            status = real(*arguments, **options)
            if not os.path.samestat(status, identity):
                return status
            fields = {name: getattr(status, name) for name in dir(status) if name[:3] == "st_"}
            return SimpleNamespace(**fields | (changes(status) if callable(changes) else changes))

        return call

    for name in ("stat", "lstat", "fstat"):
        monkeypatch.setattr(os, name, disguised(getattr(os, name)))


def fake_device(monkeypatch, path: Path, data: bytes, number: int, kind=stat.S_IFBLK) -> Path:
    """A file that says it is a device. As with a real one, its status gives no size."""
    path.write_bytes(data)
    fields = {"st_mode": kind | 0o600, "st_size": 0, "st_blocks": 0, "st_rdev": number}
    disguise(monkeypatch, path, fields)
    return path
