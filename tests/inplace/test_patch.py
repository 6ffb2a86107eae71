"""`patch --in-place` of a file: what it writes, what it keeps, and what it refuses."""

import fcntl
import os
import shutil
import subprocess
import time
from pathlib import Path
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from in_place_support import NEWS, OLD, PAGE, fine_grain, hidden_in, inode_of, killed_at_write
from system_support import failing, mode_of
from user_support import NEW as EDITED
from user_support import OLD as UNEDITED
from user_support import attempt
from user_support import dsync as command

import dsync
from dsync.files.unfinished import space
from dsync.inplace import finishing
from dsync.inplace.subjects import Subject

JOURNAL = Path(".image.dsync-journal")


def write_delta(new: bytes, old: bytes = OLD, name: str = "delta") -> None:
    Path(name).write_bytes(dsync.diff(old, new).data)


@pytest.fixture
def writes(monkeypatch) -> list[range]:
    """To the file itself."""
    found, write = [], Subject.write

    def noted(subject, offset, data):
        found.extend([range(offset, offset + len(data))] * bool(data))
        write(subject, offset, data)

    monkeypatch.setattr(Subject, "write", noted)
    return found


@pytest.fixture
def journals(monkeypatch) -> list[int]:
    """The size of each, at its end."""
    sizes, remove = [], finishing._remove

    def noted(subject, journal, place):
        sizes.append(os.fstat(journal.descriptor).st_size)
        remove(subject, journal, place)

    monkeypatch.setattr(finishing, "_remove", noted)
    return sizes


@pytest.fixture
def half_patched(image) -> bytes:
    """Returns what the file holds now."""
    write_delta(NEWS["uneven swap"])
    with fine_grain(), killed_at_write(6):
        dsync.patch(image, "delta", in_place=True)
    assert image.read_bytes() not in (OLD, NEWS["uneven swap"])
    return image.read_bytes()


@pytest.mark.parametrize("kind", NEWS)
@pytest.mark.parametrize("flag", ["--in-place", "--inplace"])
def test_the_file_keeps_its_inode_and_mode(image, kind, flag):
    image.chmod(0o4640)
    os.link(image, "twin")
    Path("delta").write_bytes(dsync.delta(dsync.sign(image).data, NEWS[kind]).data)
    outcome = command("patch", flag, image, "delta", terminal="out")
    assert (outcome.out, outcome.err) == (b"", "")
    assert Path("twin").read_bytes() == NEWS[kind] and inode_of(image) == inode_of("twin")
    assert (mode_of(image), hidden_in(), os.listxattr(image)) == (0o4640, [], [])


_PARTS = st.one_of(
    st.tuples(st.integers(0, len(OLD)), st.integers(0, 40_000)).map(lambda p: OLD[p[0] :][: p[1]]),
    st.integers(0, 3 * PAGE).map(bytes),
    st.binary(max_size=9),
)


@given(st.lists(_PARTS, max_size=8).map(b"".join), st.sampled_from([0, 1, PAGE, len(OLD)]))
@settings(max_examples=60)
def test_any_rearrangement_comes_out_exactly(image, new, size):
    image.write_bytes(OLD[:size])
    with fine_grain():
        dsync.patch(image, dsync.diff(OLD[:size], new, level=1).data, in_place=True)
    assert image.read_bytes() == new and not hidden_in()


def test_only_the_pages_that_change_are_written(image, writes, journals):
    new = bytearray(OLD)
    new[5 * PAGE + 9], new[20 * PAGE] = new[5 * PAGE + 9] ^ 1, new[20 * PAGE] ^ 1
    dsync.patch(image, dsync.diff(OLD, new).data, in_place=True)
    assert writes == [range(5 * PAGE, 6 * PAGE), range(20 * PAGE, 21 * PAGE)]
    assert journals[0] < 6 * PAGE


def slipped(data: bytes) -> bytes:
    return (int.from_bytes(data) >> 3).to_bytes(len(data))


def sprinkled(data: bytes) -> bytes:
    new = bytearray(data)
    new[::1000] = bytes(len(new[::1000]))
    return bytes(new)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: b"x" + data,
        lambda data: data[1:],
        lambda data: data[4_000_000:] + data[:4_000_000],
        lambda data: b"new".join(data[at : at + 9000] for at in range(0, len(data), 9000)),
        slipped,
        sprinkled,
    ],
)
def test_data_that_is_in_the_old_file_takes_little_room(image, journals, change):
    old = Random(0).randbytes(8_000_000)
    image.write_bytes(old)
    Path("new").write_bytes(change(old))
    dsync.sync("new", image, in_place=True)
    assert image.read_bytes() == change(old) and journals[0] < len(old) / 3


def test_holes_stay_and_move(image):
    with image.open("wb") as file:
        file.write(OLD[: 8 * PAGE])
        file.truncate(1000 * PAGE)
    old = image.read_bytes()
    new = bytes(500 * PAGE) + old + b"end" + bytes(500 * PAGE)
    dsync.patch(image, dsync.diff(old, new).data, in_place=True)
    assert image.read_bytes() == new and image.stat().st_blocks * 512 <= 12 * PAGE


def test_a_file_without_holes_gets_none_where_it_had_data(image):
    dsync.patch(image, dsync.diff(OLD, bytes(len(OLD))).data, in_place=True)
    assert image.read_bytes() == bytes(len(OLD)) and image.stat().st_blocks * 512 >= len(OLD)


def test_two_passes_write_only_in_the_last(image):
    image.write_bytes(UNEDITED)
    Path("delta").write_bytes(dsync.delta(dsync.sign(image, passes=2).data, EDITED).data)
    first = attempt("patch", "--in-place", "--journal", "my journal", image, "delta")
    assert first.status == 3 and image.read_bytes() == UNEDITED
    again = "image delta2 image --handshake image.handshake --in-place --journal 'my journal'"
    assert f"dsync patch {again}" in first.err
    Path("delta2").write_bytes(dsync.delta("image.handshake", EDITED).data)
    with killed_at_write(3):
        attempt("patch", "--in-place", image, "delta2")
    command("patch", image, "delta2", image, "--in-place")
    assert image.read_bytes() == EDITED and not Path("image.handshake.state").exists()
    assert "already patched" in command("patch", "--in-place", image, "delta2").err


def test_a_repeat_succeeds_and_writes_nothing(image, writes):
    image.write_bytes(NEWS["swap"])
    result = dsync.patch(image, dsync.diff(OLD, NEWS["swap"]).data, in_place=True)
    assert result.warnings == ("image is already patched: it is the new file",) and not writes


def test_the_delta_may_come_from_a_pipe_and_the_name_may_be_long_or_a_link(image):
    name = image.rename("é" * 127)
    image.symlink_to(name)
    delta = dsync.diff(OLD, NEWS["shift up"]).data
    with fine_grain(), killed_at_write(3):
        attempt("patch", "--in-place", image, stdin=delta)
    assert "half patched" in attempt("sign", name).error(1)
    command("patch", "--in-place", image, stdin=delta)
    assert name.read_bytes() == NEWS["shift up"] and image.is_symlink()


def assert_untouched(image: Path, words: list[str], status: int, text: str) -> None:
    before, names = image.read_bytes(), set(os.listdir())
    assert text in attempt("patch", "--in-place", *words).error(status)
    assert image.read_bytes() == before and set(os.listdir()) == names


def test_nothing_is_written_for_another_old_file(image):
    write_delta(b"x" + OLD[:-9], OLD[:-1] + b"?")
    assert_untouched(image, [image, "delta"], 5, "is not the file that delta was made for")


def test_nothing_is_written_for_a_damaged_delta(image):
    Path("delta").write_bytes(dsync.diff(OLD, NEWS["far shift"]).data[:-30])
    assert_untouched(image, [image, "delta"], 4, "delta")


def test_an_rdiff_delta_cannot_be_verified_and_is_refused(image):
    signature = dsync.sign(OLD, rdiff=dsync.RdiffOptions()).data
    Path("delta").write_bytes(dsync.delta(signature, NEWS["swap"]).data)
    assert_untouched(image, [image, "delta"], 2, "is an rdiff delta")


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        (["image", "delta", "other"], 2, "leave out NEW"),
        (["-", "delta"], 2, "needs the name of the old file"),
        (["missing", "delta"], 1, "No such file"),
        (["/dev/null", "delta"], 1, "neither a regular file nor a block device"),
        (["image", "delta", "--max-size", "9"], 4, "over the limit"),
        (["image", "delta", "--journal", "delta"], 1, "exists and is not a journal"),
        (["image", "delta", "--journal", "image"], 1, "exists and is not a journal"),
        (["image", "delta", "--journal", "gone/journal"], 1, "No such file"),
        (["image", "delta", "--journal", "gone/"], 1, "there is no folder gone/"),
        ([".", "delta", "--journal", "journal"], 2, "each file has its journal beside it"),
        (["image", "delta", "--exclude", "x"], 2, "patterns choose among"),
    ],
)
def test_mistakes_are_named(image, words, status, text):
    write_delta(NEWS["swap"])
    assert_untouched(image, words, status, text)


def test_a_journal_needs_in_place(image):
    assert "only a patch in place" in attempt("patch", image, "x", "y", "--journal", "j").error(2)
    with pytest.raises(dsync.UsageError, match="in_place must be True or False"):
        dsync.patch(image, b"", in_place="no")


@pytest.mark.parametrize("kind", ["growing", "uneven swap"])
def test_nothing_is_written_without_room(image, fine, monkeypatch, kind):
    write_delta(NEWS[kind])
    monkeypatch.setattr(space, "free_bytes", lambda descriptor: 3 * PAGE)
    assert_untouched(image, [image, "delta"], 1, "nothing was changed")


def test_a_file_that_cannot_grow_is_left_as_it_was(image, monkeypatch):
    write_delta(NEWS["growing"])
    time_ns = image.stat().st_mtime_ns
    monkeypatch.setattr(Subject, "resize", failing(27))
    assert_untouched(image, [image, "delta"], 1, "File too large; nothing was changed")
    assert image.stat().st_mtime_ns == time_ns


def test_a_file_that_changes_meanwhile_is_left_alone(image):
    def append(stage, done, total):
        with image.open("ab") as file:
            file.write(b"more")

    with pytest.raises(dsync.FileError, match="changed"):
        dsync.patch(image, dsync.diff(OLD, NEWS["swap"]).data, in_place=True, progress=append)
    assert image.read_bytes().startswith(OLD + b"more") and not hidden_in()


def test_a_failing_disk_leaves_it_half_patched_and_says_so(image, monkeypatch):
    write_delta(NEWS["swap"])
    with monkeypatch.context() as patches:
        patches.setattr(Subject, "write", failing(5))
        error = attempt("patch", "--in-place", image, "delta").error(1)
    assert "Input/output error; image is half patched" in error
    command("patch", "--in-place", image, "delta")
    assert image.read_bytes() == NEWS["swap"]


@pytest.mark.parametrize(
    "line",
    [
        "sign image out",
        "delta signature image out",
        "diff image other out",
        "diff other image out",
        "patch image delta out",
        "patch other delta image -f",
        "info image",
        "sync image out",
        "sync other image",
        "sync --sqlite image out",
        "sync -a image out",
        "sync -a other image",
        "sync -a ./ ../out",
        "sign . ../out",
    ],
)
def test_every_other_command_says_how_to_finish(image, half_patched, line):
    Path("other").write_bytes(OLD)
    Path("signature").write_bytes(dsync.sign(OLD).data)
    error = attempt(*line.split()).error(1)
    assert "image is half patched" in error and "dsync patch --in-place" in error
    assert image.read_bytes() == half_patched and not Path("out").exists()


def test_another_delta_is_refused_but_a_sync_finishes_it(image, half_patched):
    write_delta(NEWS["cut"], name="other")
    assert_untouched(image, [image, "other"], 1, "half patched by another delta")
    Path("new").write_bytes(NEWS["uneven swap"])
    assert dsync.sync("new", image, in_place=True).outcome == "updated"
    assert image.read_bytes() == NEWS["uneven swap"] and not hidden_in()


def test_it_is_known_and_finished_under_another_name(image, half_patched):
    os.mkdir("elsewhere")
    image.rename("elsewhere/renamed")
    assert "half patched" in attempt("sign", "elsewhere/renamed").error(1)
    command("patch", "--in-place", "elsewhere/renamed", "delta")
    assert Path("elsewhere/renamed").read_bytes() == NEWS["uneven swap"] and not hidden_in()


@pytest.mark.parametrize("name", [os.link, os.symlink, os.rename])
def test_a_folder_does_not_copy_it_under_another_name(image, half_patched, name):
    os.mkdir("../from")
    name(image.absolute(), "../from/file")
    outcome = attempt("sync", "-aL", "../from/", "../to")
    assert outcome.status == 23 and "is half patched" in outcome.err and not os.listdir("../to")


@pytest.mark.parametrize("line", ["sync delta image", "sync -a delta image", "sign delta image"])
def test_no_new_file_takes_the_name_while_the_journal_is_there(image, half_patched, line):
    image.unlink()
    assert "was half patched and is gone" in attempt(*line.split()).error(1) and not image.exists()


def test_a_copy_of_the_folder_is_finished_by_its_own_journal(image, half_patched):
    shutil.copytree(".", "../copy")
    command("patch", "--in-place", "../copy/image", "delta")
    assert Path("../copy/image").read_bytes() == NEWS["uneven swap"] and JOURNAL.exists()


@pytest.mark.parametrize("harm", ["file", "size", "step", "head", "end"])
def test_what_has_changed_since_is_not_written_to(image, half_patched, harm):
    journal = JOURNAL.read_bytes()
    match harm:
        case "file":
            image.write_bytes(OLD)
        case "size":
            image.write_bytes(half_patched + b"x")
        case "step":
            JOURNAL.write_bytes(journal[: 3 * PAGE] + bytes(200) + journal[3 * PAGE + 200 :])
        case "head":
            JOURNAL.write_bytes(journal[:20] + b"\xff" + journal[21:])
        case "end":
            JOURNAL.write_bytes(journal[: 3 * PAGE])
    assert_untouched(image, [image, "delta"], 1, "remove the journal")
    JOURNAL.unlink()
    image.write_bytes(OLD)
    command("patch", "--in-place", image, "delta")


def test_a_run_that_is_at_work_is_not_disturbed(image, half_patched):
    with image.open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert_untouched(image, [image, "delta"], 1, "locked by another program")


def test_a_journal_elsewhere_is_found_again_and_serves_no_other_file(image, fine):
    write_delta(NEWS["swap"])
    with killed_at_write(1):
        dsync.patch(image, "delta", in_place=True, journal="../journal")
    Path("twin").write_bytes(OLD)
    assert_untouched(Path("twin"), ["twin", "delta", "--journal", "../journal"], 1, "journal of")
    os.rename("../journal", "../moved")
    assert_untouched(image, [image, "delta"], 1, "is missing; bring it back")
    command("patch", "--in-place", image, "delta", "--journal", "../moved")
    assert image.read_bytes() == NEWS["swap"] and not hidden_in() and os.listdir("..") == ["work"]


def test_real_kills_at_any_moment(image):
    old = Random(0).randbytes(12_000_000)
    new = old[5_000_001:] + b"new" + old[:5_000_001]
    image.write_bytes(old)
    write_delta(new, old)
    random, kills = Random(0), 0
    for _ in range(4):
        before = image.stat().st_mtime_ns
        with subprocess.Popen(["dsync", "patch", "-q", "--in-place", image, "delta"]) as process:
            while image.stat().st_mtime_ns == before and process.poll() is None:
                time.sleep(0.001)
            time.sleep(random.random() / 100)
            process.kill()
        kills += JOURNAL.exists()
    command("patch", "--in-place", image, "delta")
    assert kills and image.read_bytes() == new and not hidden_in()
