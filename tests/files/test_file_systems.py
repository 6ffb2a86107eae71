"""File systems that lack a feature, have a coarse clock, or misstate sizes."""

import errno
import os
import shutil
import time
from pathlib import Path

import pytest
from system_support import (
    HAS_DISKS,
    blank_image,
    disguise,
    failing,
    loop_device,
    mode_of,
    mounted,
    only_if,
    umask,
)
from user_support import NEW, OLD, attempt, dsync, listing

import dsync as library
from dsync.base.job import read_bytes
from dsync.files import stamps
from dsync.files.names import with_suffix
from dsync.files.sources import open_source

pytestmark = pytest.mark.usefixtures("pair")

SPARSE = bytes(50_000) + NEW + bytes(50_000)
CALLS = ["fsync", "fchmod", "fchown", "ftruncate", "listxattr"]


@pytest.fixture
def delta() -> str:
    library.diff(OLD, SPARSE, "delta")
    return "delta"


@pytest.mark.parametrize("error", ["EINVAL", "ENOSYS", "EOPNOTSUPP"])
@pytest.mark.parametrize("calls", [*CALLS, " ".join([*CALLS, "link", "getxattr"])])
def test_a_missing_feature_is_done_without(delta, monkeypatch, calls, error):
    os.chmod("old", 0o644)
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    for call in calls.split():
        monkeypatch.setattr(os, call, failing(getattr(errno, error)), raising=False)
    for output in ("out", "old"):
        with umask(0o022):
            assert not dsync("patch", "old", delta, output, "-f").err
        assert mode_of(output) == 0o644
        assert Path(output).read_bytes() == SPARSE
    assert listing() == {"old", "new", "delta", "out"}


@pytest.mark.parametrize("call", CALLS)
def test_a_real_failure_is_not_taken_for_one(delta, monkeypatch, call):
    monkeypatch.setattr(os, call, failing(errno.EIO), raising=False)
    assert "old: Input/output error" in attempt("patch", "old", delta, "old", "-f").error(1)
    assert Path("old").read_bytes() == OLD


@pytest.mark.parametrize("truncate", [failing(errno.EPERM), lambda descriptor, size: None])
def test_truncating_need_not_extend_a_file(delta, monkeypatch, truncate):
    monkeypatch.setattr(os, "ftruncate", truncate)
    dsync("patch", "old", delta, "old", "-f")
    assert Path("old").read_bytes() == SPARSE


def test_a_system_need_not_tell_where_holes_are(delta, monkeypatch):
    dsync("patch", "old", delta, "sparse")
    monkeypatch.delattr(os, "SEEK_DATA")
    monkeypatch.delattr(os, "SEEK_HOLE")
    assert library.sign("sparse").data == library.sign(SPARSE).data


def change_during_sign(path: Path) -> None:
    def change(*progress):
        with open(path, "r+b") as file:
            file.write(b"!")

    library.sign(OLD)
    path.write_bytes(OLD)
    with pytest.raises(library.FileError, match="changed while it was read"):
        library.sign(path, progress=change)


@pytest.mark.parametrize("tick_ns", [10**7, 10**9, 2 * 10**9])
def test_a_change_shows_on_a_coarse_clock(pair, monkeypatch, tick_ns):
    def coarse(status):
        # As on FAT, the change time is no help.
        return {"st_mtime_ns": status.st_mtime_ns // tick_ns * tick_ns, "st_ctime_ns": 0}

    disguise(monkeypatch, "old", coarse)
    change_during_sign(pair / "old")


@pytest.mark.parametrize("age_seconds", [3, -3600])
def test_only_a_fresh_file_is_waited_for(monkeypatch, age_seconds):
    time_ns = (int(time.time()) - age_seconds) // 2 * 2 * 10**9
    disguise(monkeypatch, "old", {"st_mtime_ns": time_ns, "st_ctime_ns": time_ns})
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    stamps.await_next_tick(os.stat("old"))
    assert not waits


@only_if(HAS_DISKS and os.path.exists("/dev/fuse") and bool(shutil.which("mount.exfat-fuse")))
def test_exfat(pair, delta):
    image = blank_image(pair / "image", 16 << 20, "mkfs.exfat")
    with loop_device(image) as disk, mounted(pair / "stick", "mount.exfat-fuse", disk) as stick:
        change_during_sign(stick / "file")
        dsync("patch", "old", delta, stick / "out")
        assert (stick / "out").read_bytes() == SPARSE
        assert not dsync("sync", "new", stick / "out").err
        assert (stick / "out").read_bytes() == NEW
        assert "would destroy" in attempt("sign", stick / "out", stick / "OUT", "-f").error(2)
        library.patch(stick / "out", library.diff(NEW, OLD).data, stick / "OUT", force=True)
        assert (stick / "out").read_bytes() == OLD
        assert sorted(os.listdir(stick)) == ["file", "out"]


def test_an_empty_file_that_gains_data_has_changed():
    Path("empty").touch()
    with open_source("empty") as source:
        Path("empty").write_bytes(b"data")
        with pytest.raises(library.FileError, match="changed while it was read"):
            source.confirm_unchanged()


@pytest.mark.parametrize("claimed", [0, 2, 4096])
def test_a_file_that_misstates_its_size(monkeypatch, claimed):
    Path("setting").write_bytes(b"0-7\n")
    disguise(monkeypatch, "setting", {"st_size": claimed, "st_blocks": 0})
    with open_source("setting") as source:
        assert read_bytes(source, 0, source.size) == b"0-7\n"
    assert "would destroy the input" in attempt("sign", "setting", "setting", "-f").error(2)


@only_if(os.path.exists(ONLINE := "/sys/devices/system/cpu/online"))
def test_a_file_in_sys():
    dsync("sync", ONLINE, "copy")
    assert Path("copy").read_bytes() == Path(ONLINE).read_bytes()


@pytest.mark.parametrize("name", ["n" * 239, "n" * 245, "n" * 255, "é" * 127], ids=len)
@pytest.mark.parametrize("as_handshake", [False, True])
def test_two_passes_with_the_longest_names(name, as_handshake):
    words = ["out", "--handshake", name] if as_handshake else [name]
    dsync("sign", "old", "sig", "--passes", 2)
    dsync("delta", "sig", "new", "d" * 255)
    before = listing()
    first = attempt("patch", "old", "d" * 255, *words)
    assert first.status == 3
    [state] = (each for each in listing() - before if each.endswith(".state"))
    [handshake] = listing() - before - {state}
    assert state in first.err
    following = first.err.splitlines()[2].split()[-1].strip("'")
    dsync("delta", handshake, "new", following)
    dsync("patch", "old", following, *words)
    assert Path(words[0]).read_bytes() == NEW
    assert state not in listing()


def test_shortened_names_stay_apart_and_suit_the_file_system(monkeypatch):
    assert with_suffix("a/" + "n" * 251, ".sig") == "a/" + "n" * 251 + ".sig"
    assert with_suffix("n" * 254 + "a", ".sig") != with_suffix("n" * 254 + "b", ".sig")
    monkeypatch.setattr(os, "pathconf", lambda *arguments: 143)
    assert len(with_suffix("n" * 140, ".sig")) == 143
