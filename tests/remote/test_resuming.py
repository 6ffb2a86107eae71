"""`--partial` and `--retries`, through links that drop."""

import os
import shlex
import subprocess
import time
from pathlib import Path
from random import Random

import pytest
from in_place_support import hidden_in
from remote_support import dropping, over_a_link, shell, sync
from system_support import HAS_DISKS, HAS_EXFAT, exfat, mode_of, mounted, only_if
from user_support import attempt
from user_support import dsync as command

import dsync
from dsync.folders.names import scrap_name
from dsync.remote import retrying

MB = 1_000_000
OLD = Random(0).randbytes(MB)
FRESH = Random(1).randbytes(9 * MB)
LEFTOVER = ".file.dsync-partial"


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for top in ("from", "to"):
        os.mkdir(top)
    Path("to/file").write_bytes(OLD)


@pytest.fixture
def pauses(monkeypatch) -> list[float]:
    found: list[float] = []
    clock = type("Clock", (), {"sleep": found.append, "monotonic": time.monotonic})
    monkeypatch.setattr(retrying, "time", clock)
    return found


def runs_needed(mode: str, source: str, destination: str, count: int, **options) -> int:
    for runs in range(1, 9):
        try:
            sync(mode, source, destination, partial=True, shell=dropping(mode, count), **options)
        except dsync.DsyncError:
            if source == "from/file":
                assert Path("to/file").read_bytes() == OLD and hidden_in("to") == [LEFTOVER]
        else:
            assert not hidden_in("to")
            return runs
    raise AssertionError("it does not get through")


def interrupt(new: bytes, mode: str = "pull", destination="to/file", **options) -> None:
    Path("from/file").write_bytes(new)
    with pytest.raises(dsync.DsyncError, match="the next run goes on from what has arrived"):
        sync(mode, "from/file", destination, partial=True, shell=dropping(mode, 2 * MB), **options)


@pytest.mark.parametrize(
    ("mode", "options"),
    [("push", {}), ("pull", {}), ("push", {"metered": True}), ("pull", {"in_place": True})],
)
def test_nine_megabytes_get_through_a_link_that_drops_every_three(mode, options):
    edited = b"edit".join(OLD[at : at + 50_000] for at in range(0, MB, 50_000))
    Path("from/file").write_bytes(edited + FRESH)
    assert 3 < runs_needed(mode, "from/file", "to/file", 3 * MB, **options) <= 5
    assert Path("to/file").read_bytes() == edited + FRESH


@pytest.mark.parametrize(
    ("mode", "size", "options"),
    [("push", 60_000, {}), ("pull", 2 * MB, {}), ("pull", 9 * MB, {"in_place": True})],
)
def test_so_does_a_folder_of_them(mode, size, options):
    names = ["file", *(f"deep/{number}" for number in range(len(FRESH) // size))]
    os.mkdir("from/deep")
    for number, name in enumerate(names):
        Path("from", name).write_bytes(FRESH[number * size :][:size])
    assert runs_needed(mode, "from/", "to", 3 * MB, archive=True, delete=True, **options) <= 5
    assert b"".join(Path("to", name).read_bytes() for name in names) == FRESH


def test_so_do_small_files_in_place():
    for number in range(45):
        Path(f"to/{number}").write_bytes(bytes(999))
        Path(f"from/{number}").write_bytes(FRESH[number * 200_000 :][:200_000])
    assert runs_needed("push", "from/", "to", 3 * MB, archive=True, in_place=True) <= 5
    assert b"".join(Path(f"to/{number}").read_bytes() for number in range(45)) == FRESH


def test_so_do_scattered_edits_in_place():
    new = b"".join(
        FRESH[at : at + 1000] + FRESH[-at - 201 :][:200] for at in range(0, 6 * MB, 1200)
    )
    Path("to/big").write_bytes(FRESH[: 6 * MB])
    Path("from/big").write_bytes(new)
    assert runs_needed("push", "from/big", "to/big", 2 * MB, in_place=True) <= 5
    assert Path("to/big").read_bytes() == new


def test_small_files_that_a_killed_run_left_are_used():
    for number in range(50):
        data = FRESH[number * 20_000 :][:20_000]
        Path(f"from/{number}").write_bytes(data)
        Path("to", scrap_name(bytes(8), b"%d" % number).decode()).write_bytes(data)
    result = sync("push", "from/", "to", archive=True, partial=True)
    assert result.sent_bytes < 100_000 and not hidden_in("to")


@pytest.mark.parametrize("options", [{}, {"archive": True, "partial": True}])
@pytest.mark.parametrize("kept_bytes", [MB, 2 * MB, 3 * MB])
def test_a_sync_goes_on_in_the_leftover_itself_if_it_fits(options, kept_bytes):
    leftover = Path("to/.new.dsync-partial")
    Path("from/new").write_bytes(FRESH[: 2 * MB])
    leftover.write_bytes(FRESH[:kept_bytes])
    if options:
        # As such a sync leaves it. One that others may have opened is copied instead.
        leftover.chmod(0o600)
    with leftover.open("rb") as held:
        sync("pull", "from/new", "to/new", **options)
        assert os.path.samestat(os.fstat(held.fileno()), os.stat("to/new")) == (kept_bytes < 3 * MB)
    assert Path("to/new").read_bytes() == FRESH[: 2 * MB] and not hidden_in("to")


@only_if(HAS_DISKS)
def test_a_leftover_does_not_fill_a_tight_disk():
    with mounted(Path("small"), "mount", "-t", "tmpfs", "-o", "size=3500k", "none") as top:
        interrupt(FRESH[: 3 * MB], destination=top / "file")
        sync("pull", "from/file", top / "file", partial=True)
        (top / "file").rename(top / LEFTOVER)
        Path("from/file").write_bytes(FRESH[-3 * MB :])
        with pytest.raises(dsync.FileError, match="No space left"):
            sync("pull", "from/file", top / "file", partial=True)
        sync("pull", "from/file", top / "file", partial=True)
        assert (top / "file").read_bytes() == FRESH[-3 * MB :]


def test_the_next_run_gains_even_if_the_source_has_changed_and_without_the_option():
    interrupt(FRESH[: 3 * MB])
    kept, new = Path("to", LEFTOVER).stat().st_size, b"first" + FRESH[999 : 3 * MB]
    Path("from/file").write_bytes(new)
    result = sync("pull", "from/file", "to/file")
    assert kept > MB and result.received_bytes < len(new) - kept + 50_000
    assert Path("to/file").read_bytes() == new and not hidden_in("to")


def test_a_source_that_is_wholly_new_gets_past_a_longer_leftover():
    Path("to", LEFTOVER).write_bytes(FRESH[4 * MB :])
    Path("from/file").write_bytes(FRESH[: 4 * MB])
    assert runs_needed("pull", "from/file", "to/file", 2 * MB) <= 4
    assert Path("to/file").read_bytes() == FRESH[: 4 * MB]


def test_a_leftover_is_no_more_open_than_its_file_and_goes_once_it_is_needless():
    os.chmod("to/file", 0o600)
    interrupt(FRESH[: 3 * MB])
    assert mode_of(Path("to", LEFTOVER)) == 0o600
    Path("from/file").write_bytes(OLD)
    assert sync("push", "from/file", "to/file").outcome == "unchanged" and not hidden_in("to")


@pytest.mark.parametrize("plant", [os.symlink, os.link])
def test_another_file_in_a_leftovers_place_is_not_written_to(plant):
    Path("precious").write_bytes(FRESH[4 * MB :])
    plant(os.path.abspath("precious"), Path("to", LEFTOVER))
    interrupt(FRESH[: 3 * MB])
    sync("pull", "from/file", "to/file", partial=True)
    assert Path("precious").read_bytes() == FRESH[4 * MB :] and not hidden_in("to")


def test_without_the_option_nothing_is_left():
    Path("from/file").write_bytes(FRESH[: 3 * MB])
    with pytest.raises(dsync.DsyncError):
        sync("pull", "from/file", "to/file", shell=dropping("pull", 2 * MB))
    assert not hidden_in("to")


def test_a_leftover_is_never_sent_and_goes_with_its_folder():
    os.mkdir("to/gone")
    for folder in ("from", "to/gone"):
        Path(folder, LEFTOVER).write_bytes(b"part")
    assert "skipping from/.file" in sync("local", "from/", "to", archive=True).warnings[0]
    assert hidden_in("to") == [LEFTOVER]
    sync("local", "from/", "to", archive=True, delete=True)
    assert os.listdir("to") == []


def test_what_has_arrived_outlives_a_kill():
    Path("from/file").write_bytes(FRESH)
    words = ["dsync", "sync", "-P", "--bwlimit", "4m", "-e", shell(), "far:from/file", "to/new"]
    leftover = Path("to/.new.dsync-partial")
    with subprocess.Popen(words) as process:
        while process.poll() is None and not (leftover.exists() and leftover.stat().st_size > MB):
            time.sleep(0.01)
        process.kill()
    assert set(os.listdir("to")) == {leftover.name, "file"}
    assert sync("pull", "from/file", "to/new", partial=True).received_bytes < len(FRESH) - 0.9 * MB
    assert Path("to/new").read_bytes() == FRESH and not hidden_in("to")


@only_if(HAS_EXFAT)
def test_a_file_system_without_links_keeps_one_too():
    with exfat(Path.cwd()) as top:
        interrupt(FRESH[: 3 * MB], destination=top / "file")
        assert os.listdir(top) == [LEFTOVER]
        assert sync("pull", "from/file", top / "file", partial=True).received_bytes < 2 * MB
        assert (top / "file").read_bytes() == FRESH[: 3 * MB] and os.listdir(top) == ["file"]


@over_a_link
def test_retries_go_on_after_growing_pauses_and_count_every_byte(mode, pauses):
    Path("from/file").write_bytes(FRESH[: 5 * MB])
    result = sync(mode, "from/file", "to/file", retries=9, shell=dropping(mode, 2 * MB))
    assert Path("to/file").read_bytes() == FRESH[: 5 * MB] and not hidden_in("to")
    assert pauses in ([1, 2], [1, 2, 4]) and "retry 2 of 9 in 2 s" in result.warnings[1]
    assert result.sent_bytes + result.received_bytes > 5 * MB


def test_standard_input_is_read_once_for_all_tries(pauses):
    words = ["--retries", 5, "-e", dropping("push", 2 * MB), "-", "far:to/file"]
    outcome = command("sync", *words, stdin=FRESH[: 3 * MB])
    assert Path("to/file").read_bytes() == FRESH[: 3 * MB] and "retry 1 of 5 in 1 s" in outcome.err


def test_a_folder_is_retried_too(pauses):
    Path("from/file").write_bytes(FRESH[: 3 * MB])
    command("sync", "-aP", "--retries", 5, "-e", dropping("push", 2 * MB), "from/", "far:to")
    assert Path("to/file").read_bytes() == FRESH[: 3 * MB] and pauses


def test_the_pauses_stop_growing_and_the_retries_end(pauses):
    outcome = attempt("sync", "-q", "--retries", 8, "-e", shell("exit 255"), "to/file", "far:x")
    assert "after 9 tries, cannot connect to far" in outcome.error(1)
    assert pauses == [1, 2, 4, 8, 16, 32, 60, 60]


def test_a_silent_link_is_retried(pauses):
    once = shell('test -e called && exec sh -c "$*"; touch called; exec sleep 9')
    result = sync("push", "to/file", "to/copy", retries=5, timeout=2, shell=once)
    assert "was silent" in result.warnings[0] and Path("to/copy").read_bytes() == OLD


@pytest.mark.parametrize("line", ["far:missing x", "--remote-path nowhere to/file far:x"])
def test_a_failure_that_would_only_recur_is_not_retried(pauses, line):
    assert attempt("sync", "--retries", 3, "-e", shell(), *shlex.split(line)).status and not pauses
