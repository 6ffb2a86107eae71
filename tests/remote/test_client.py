"""Whole exchanges that succeed, or fail over a file."""

import os
import stat
import subprocess
import time

import pytest
from remote_support import NEW, OLD, lay_out, over_a_link, shell, sync

import dsync
from dsync.base.errors import DsyncError, FileError, UsageError
from dsync.protocol.receiver.estimate import Estimate

every_mode = pytest.mark.parametrize("mode", ["push", "pull", "local", "metered"])


@every_mode
@pytest.mark.parametrize("metered", [False, True])
def test_the_destination_is_replaced_keeping_its_mode_and_link(tmp_path, mode, metered):
    new, old = lay_out(tmp_path)
    old.chmod(0o604)
    (tmp_path / "link").symlink_to("old")
    result = sync(mode, new, tmp_path / "link", metered=metered)
    assert old.read_bytes() == NEW
    assert stat.S_IMODE(old.stat().st_mode) == 0o604
    assert sorted(os.listdir(tmp_path)) == ["link", "new", "old"]
    assert (result.outcome, result.new_size) == ("updated", len(NEW))
    if metered:
        assert 1 < result.rounds <= 16
        assert result.sent_bytes + result.received_bytes < len(NEW) // 40
    elif mode in ("push", "pull"):
        assert result.sent_bytes + result.received_bytes < len(NEW) // 10
    else:
        assert (result.rounds, result.sent_bytes, result.received_bytes) == (1, len(NEW), 0)


@over_a_link
def test_equal_files_finish_at_once_and_every_byte_is_counted(tmp_path, mode):
    new, old = lay_out(tmp_path)
    old.write_bytes(NEW)
    before = old.stat()
    counting = shell(f'tee {tmp_path}/up | sh -c "$*" | tee {tmp_path}/down')
    result = sync(mode, new, old, shell=counting)
    sizes = [(tmp_path / way).stat().st_size for way in ("up", "down")]
    assert (result.outcome, result.rounds) == ("unchanged", 1)
    assert [result.sent_bytes, result.received_bytes] == sizes
    assert sum(sizes) < 500
    assert (old.stat().st_ino, old.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@every_mode
def test_a_folder_gets_a_new_file_with_the_sources_name_and_mode(tmp_path, mode):
    new, _ = lay_out(tmp_path)
    new.chmod(0o700)
    (tmp_path / "folder").mkdir()
    result = sync(mode, new, tmp_path / "folder")
    assert (result.outcome, result.rounds) == ("created", 1)
    assert (tmp_path / "folder/new").read_bytes() == NEW
    assert stat.S_IMODE((tmp_path / "folder/new").stat().st_mode) == 0o700


@pytest.mark.parametrize(
    ("before", "after"), [(None, b""), (b"", b"x"), (b"x", b""), (b"x", b"y"), (b"", b"")]
)
@pytest.mark.parametrize("mode", ["local", "metered", "push"])
def test_empty_and_tiny_files(tmp_path, before, after, mode):
    (tmp_path / "new").write_bytes(after)
    if before is not None:
        (tmp_path / "old").write_bytes(before)
    sync(mode, tmp_path / "new", tmp_path / "old")
    assert (tmp_path / "old").read_bytes() == after


@pytest.mark.parametrize("passes", [1, 2, 3])
def test_passes_cap_the_rounds(tmp_path, passes):
    new, old = lay_out(tmp_path)
    assert sync("local", new, old, passes=passes).rounds <= passes
    assert old.read_bytes() == NEW


def test_a_failed_repair_takes_a_round_beyond_the_cap(tmp_path, monkeypatch):
    new, old = lay_out(tmp_path)
    close, answered = Estimate.close, []

    def close_but_fail_the_first_answer(estimate, answer, *rest):
        answered.append(answer)
        return close(estimate, answer, *rest) and answer != answered[0]

    monkeypatch.setattr(Estimate, "close", close_but_fail_the_first_answer)
    assert sync("local", new, old, passes=1).rounds > 1
    assert old.read_bytes() == NEW


@over_a_link
def test_paths_are_data(tmp_path, mode, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "-a b;$(touch hit)`touch hit`'\"*\n\udcff"
    (tmp_path / name).write_bytes(b"data")
    sync(mode, name, f"{name}2", shell=shell('echo "$*" > command; exec sh -c "$*"'))
    assert (tmp_path / f"{name}2").read_bytes() == b"data"
    assert (tmp_path / "command").read_text() == "dsync serve\n"
    assert len(os.listdir(tmp_path)) == 3


def test_a_far_dash_is_a_file_and_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("-", "copy"):
        (tmp_path / name).write_bytes(b"data")
    at_home = shell(f'HOME={tmp_path} exec sh -c "$*"')
    assert sync("pull", "-", "copy").outcome == "unchanged"
    assert sync("push", "copy", "~/-", shell=at_home).outcome == "unchanged"


def test_only_a_far_dash_has_a_mode_to_pass_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "-").touch(mode=0o700)
    sync("pull", "-", "pulled")
    subprocess.run(["dsync", "sync", "-", "piped"], input=b"", check=True)
    assert [os.stat(name).st_mode & stat.S_IXUSR for name in ("pulled", "piped")] == [0o100, 0]


@pytest.mark.parametrize("name", ["gone/", "gone/.", "old/.", "gone/../old"])
def test_a_path_through_a_missing_folder_is_not_taken_for_a_file(tmp_path, name):
    new, old = lay_out(tmp_path)
    with pytest.raises(FileError, match=r"no folder|No such file"):
        sync("local", new, f"{tmp_path}/{name}")
    assert old.read_bytes() == OLD
    assert sorted(os.listdir(tmp_path)) == ["new", "old"]


def test_the_command_pushes_from_a_pipe(tmp_path):
    _, old = lay_out(tmp_path)
    words = ["dsync", "sync", "-e", shell(), "--stats", "-", f"far:{old}"]
    done = subprocess.run(words, input=NEW, capture_output=True, check=True)
    assert old.read_bytes() == NEW
    assert b"round" in done.stderr.lower()


@every_mode
def test_file_errors_on_either_side_are_shown_here(tmp_path, mode):
    new, old = lay_out(tmp_path)
    far = "far: " if mode == "pull" else ""
    with pytest.raises(DsyncError, match=f"^{far}cannot read .*gone: No such file"):
        sync(mode, tmp_path / "gone", old)
    far = "far: " if mode == "push" else ""
    with pytest.raises(DsyncError, match=f"^{far}cannot write .*gone/old: there is no folder"):
        sync(mode, new, tmp_path / "gone/old")
    assert old.read_bytes() == OLD


def test_the_links_own_descriptors_are_no_files(tmp_path):
    new, old = lay_out(tmp_path)
    with pytest.raises(DsyncError, match="neither a regular file nor a block device"):
        sync("pull", "/dev/stdin", old)
    with pytest.raises(DsyncError, match="not a regular file"):
        sync("push", new, "/dev/stdout")


@pytest.mark.parametrize(
    ("mode", "changing"), [("local", "new"), ("metered", "new"), ("metered", "old")]
)
def test_a_file_that_changes_meanwhile_is_an_error(tmp_path, mode, changing):
    new, old = lay_out(tmp_path)

    def meddle(stage, done_bytes, total_bytes):
        if stage in ("signing", "copying"):
            os.utime(tmp_path / changing)

    with pytest.raises(FileError, match=f"{changing} changed while it was read"):
        sync(mode, new, old, progress=meddle)
    assert old.read_bytes() == OLD


def test_an_old_file_that_changes_after_it_is_signed_is_an_error(tmp_path):
    new, old = lay_out(tmp_path)
    with pytest.raises(FileError, match="old changed while it was read"):
        sync("pull", new, old, progress=lambda stage, *_: "round" in stage and os.utime(old))
    assert old.read_bytes() == OLD


def test_long_work_does_not_trip_the_timeout(tmp_path):
    new, old = lay_out(tmp_path)
    pauses = [2.5]

    def dawdle(stage, done_bytes, total_bytes):
        if stage.startswith("sending") and pauses:
            time.sleep(pauses.pop())

    sync("push", new, old, timeout=2, progress=dawdle)
    assert not pauses
    assert old.read_bytes() == NEW


@pytest.mark.parametrize(
    ("source", "destination", "options"),
    [
        ("a:x", "b:y", {}),
        ("new", "-", {}),
        ("new", "far:x", {"passes": 0}),
        ("new", "far:x", {"timeout": -1}),
        ("new", "far:x", {"timeout": float("nan")}),
        ("new", "far:x", {"rsh": ""}),
        ("new", "far:x", {"rsh": "sh 'open"}),
        ("new", "far:x", {"rsh": ["ssh"]}),
        ("new", "far:x", {"level": 0}),
        ("new", "far:x", {"bwlimit": -1}),
        ("new", "far:x", {"bwlimit": "1m"}),
        ("new", "far:x", {"timeout": None}),
        ("new", "far:x", {"progress": 1}),
        (b"new", "far:x", {}),
        ("new", "far:x", {"remote_path": "-x"}),
        ("new", "-oOption=1:x", {}),
        ("far:folder/", ".", {}),
    ],
)
def test_mistakes_are_refused_before_any_shell_runs(
    tmp_path, monkeypatch, source, destination, options
):
    monkeypatch.chdir(tmp_path)
    lay_out(tmp_path)
    with pytest.raises(UsageError):
        dsync.sync(source, destination, **{"rsh": shell("touch ran"), **options})
    assert not (tmp_path / "ran").exists()
