"""An update in place harms nothing that stays, and refuses what it could not finish."""

import os
import shutil

import pytest
from folder_support import LONG_AGO, Entry, file, folder, link, write_tree
from offline_support import contents, every_mode, first_delta, in_full, lay_out, patch
from system_support import HAS_EXFAT, IS_ROOT, exfat, only_if, unprivileged
from user_support import NEW, OLD, attempt
from user_support import dsync as run

import dsync

quick_modes = pytest.mark.parametrize("mode", ["one-pass", "diff"])


def refused(delta, status, old="old"):
    before = contents(old)
    said = attempt("patch", old, "-", old, "-f", stdin=delta).error(status)
    assert contents(old) == before and "nothing was changed" in said
    return said


@every_mode
def test_the_other_names_of_a_file_keep_their_modes_and_times(mode):
    same = file(b"same", mode=0o644, time=LONG_AGO)
    lay_out({"a": same}, {"a": same._replace(mode=0o600), "b": same, "c": same._replace(time=5)})
    os.mkdir("snapshot")
    for name in "old/b", "old/c", "snapshot/a":
        os.link("old/a", name)
    before = in_full("snapshot")
    assert in_full(patch(first_delta(mode), True)) == in_full("new")
    assert in_full("snapshot") == before and os.path.samefile("old/b", "snapshot/a")


@quick_modes
@pytest.mark.parametrize(
    "mine", [{"s/a": b"a", "s/my.log": b""}, {"s/pipe": Entry("fifo")}, {"s": Entry("fifo")}]
)
def test_what_must_stay_is_not_replaced(mode, mine):
    lay_out({"first": b"1"} | mine, {"first": b"2", "s": b"a file"})
    assert "old/s is in the way" in refused(first_delta(mode, exclude="*.log"), 5)


@only_if(IS_ROOT)
def test_another_users_folder_is_noticed_beforehand():
    lay_out({"a": b"1", "z": folder(owner=1), "z/b": b"1"}, {"a": b"2", "z/b": b"2"})
    delta = first_delta("diff")
    with unprivileged():
        assert "cannot write old/z: Permission denied" in refused(delta, 1)


def test_a_last_pass_that_is_run_again_says_so():
    lay_out({"a": OLD}, {"a": NEW})
    with pytest.raises(dsync.AnotherPassNeeded):
        dsync.patch("old", first_delta("two-pass"), "old", force=True, handshake="old.handshake")
    last = run("delta", "old.handshake", "new").out
    run("patch", "old", "-", "old", "-f", stdin=last)
    assert "already patched" in attempt("patch", "old", "-", "old", "-f", stdin=last).error(5)


def test_info_shows_the_half_of_a_move_that_is_not_excluded():
    lay_out({"a.txt": OLD[:99], "b.log": NEW[-99:]}, {"a.log": OLD[:99], "b.txt": NEW[-99:]})
    changes = dsync.info(first_delta("diff"), exclude="*.log").folder.changes
    assert [(each.action, each.path) for each in changes] == [
        ("removed", "a.txt"),
        ("added", "b.txt"),
    ]


@only_if(HAS_EXFAT)
def test_on_exfat(tmp_path):
    def refusal(new, mine, status):
        for name in "old", "new", "stick/copy":
            shutil.rmtree(name, ignore_errors=True)
        lay_out({"a": b"a"}, {"a": b"a"} | new)
        write_tree("stick/copy", {"a": b"a"} | mine)
        return refused(first_delta("diff"), status, "stick/copy")

    with exfat(tmp_path):
        assert "copy/NOTES is in the way" in refusal({"notes": b"n"}, {"NOTES": b"mine"}, 5)
        assert "copy/DOCS is in the way" in refusal({"docs/x": b"n"}, {"DOCS/x": b"mine"}, 5)
        assert "copy/a is in the way" in refusal({"A": b"other"}, {}, 5)
        assert "would be one name" in refusal({"b": b"1", "B": b"2"}, {}, 1)
        assert "cannot make the link" in refusal({"l": link("a")}, {}, 1)

        shutil.rmtree("new")
        write_tree("new", {"A": b"a", "what?": b"w"})
        delta = first_delta("diff")
        words = "patch", "stick/copy", "-", "stick/copy", "-f"
        assert "half patched" in attempt(*words, stdin=delta).error(1)
        run(*words, "--exclude", "what*", stdin=delta)
        assert contents("stick/copy") == {"A": b"a"}
