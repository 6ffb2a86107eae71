"""A delta from `diff` fits any copy of the old folder, and says so where one does not."""

import os
import shutil

import pytest
from folder_support import Entry, file, folder, link, write_tree
from offline_support import both_ways, contents, first_delta, in_full, lay_out, patch
from system_support import IS_ROOT, mode_of, only_if, unprivileged
from user_support import attempt

import dsync
from benchmarks.generators import noise
from dsync.folders.deltas import musters

BASE = {
    "edit": noise(3000, 1),
    "same": b"same",
    "gone/a": b"gone",
    "from": noise(500, 2),
    "dir/x": b"x",
    "link": link("same"),
}
NEXT = {
    "edit": noise(3000, 1)[5:],
    "same": b"same",
    "to": noise(500, 2),
    "dir": b"now a file",
    "sub/added": b"added",
    "link": link("to"),
}
PACKAGE = {f"{i % 7}/{i}.py": noise(60, i) * (i % 10 > 0) for i in range(150)}


def within(top, tree):
    return {f"{top}/{path}": data for path, data in tree.items()}


@pytest.fixture
def delta():
    lay_out(BASE, NEXT)
    return first_delta("diff")


@pytest.fixture
def moving():
    edited = {"1/1.py": PACKAGE["1/1.py"] + b"more"}
    lay_out(
        within("lib", PACKAGE) | {"lib/stays": b"s"},
        within("src/pkg", PACKAGE | edited) | {"lib/stays": b"s"},
    )
    return first_delta("diff")


def refused(delta, in_place):
    before = in_full("old")
    said = attempt("patch", "old", "-", "old" if in_place else "out", "-f", stdin=delta).error(5)
    assert in_full("old") == before and sorted(os.listdir()) == ["new", "old"]
    return said


@both_ways
def test_other_times_and_extra_files_do_not_matter(delta, in_place):
    extras = {
        "notes": b"mine",
        "gone/mine": b"mine",
        "same": b"edited",
        "sub/added": b"added",
        "own/l": link("x"),
    }
    write_tree("old", extras)
    for path in BASE:
        os.utime(f"old/{path}", (5, 5), follow_symlinks=False)
    assert contents(patch(delta, in_place)) == contents("new") | extras | {"own/l": "x"}


@both_ways
@pytest.mark.parametrize(
    ("path", "data", "cause"),
    [
        ("edit", noise(3000, 3), "old/edit differs"),
        ("edit", None, "old/edit is missing"),
        ("from", b"other", "old/from differs"),
        ("gone/a", b"the user's work", "old/gone/a differs"),
        ("link", link("elsewhere"), "old/link differs"),
        ("to", b"mine", "old/to is in the way"),
        ("sub/added", b"mine!", "old/sub/added is in the way"),
        ("sub", link("gone"), "old/sub is in the way"),
        ("dir/mine", b"mine", "old/dir/mine lies in a folder"),
    ],
)
def test_what_does_not_fit_is_named_and_nothing_changes(delta, in_place, path, data, cause):
    if os.path.lexists(f"old/{path}"):
        os.remove(f"old/{path}")
    write_tree("old", {} if data is None else {path: data})
    assert cause in refused(delta, in_place)


def test_a_folder_that_it_adds_to_must_be_there():
    lay_out({"d": folder()}, {"d/a": b"a"})
    delta = first_delta("diff")
    os.rmdir("old/d")
    os.symlink("..", "old/d")
    assert "old/d is missing or is no folder" in refused(delta, True)


def test_what_it_only_removes_may_be_gone_already():
    lay_out({"a": b"a", "d/b": noise(1000, 1)}, {"a": b"b"})
    delta = first_delta("diff")
    shutil.rmtree("old/d")
    assert contents(patch(delta, True)) == {"a": b"b"}


@pytest.mark.parametrize("name", ["delta", "moving"])
def test_a_second_run_says_that_it_is_patched(name, request):
    patch(delta := request.getfixturevalue(name), True)
    assert "old is already patched" in refused(delta, True)


def test_times_alone_travel_only_while_they_are_few():
    tree = {str(i): b"" for i in range(300)}
    lay_out(tree, tree)
    for i in range(300):
        os.utime(f"new/{i}", (i, i))
    assert len(first_delta("diff")) < 200


@both_ways
def test_a_moved_folder_costs_no_more_for_its_many_files(moving, in_place):
    assert len(moving) < 800
    assert (
        dsync.Change(action="moved", path="src/pkg/", source="lib/")
        in dsync.info(moving).folder.changes
    )
    result = patch(moving, in_place)
    assert contents(result) == contents("new") and os.listdir(result / "lib") == ["stays"]


@both_ways
def test_extra_files_in_a_moved_folder_stay(moving, in_place):
    extras = {f"lib/{i % 7}/cache/{i}.pyc": b"c" for i in range(200)}
    extras |= {f"lib/3/mine{i}.py": b"m" for i in range(20)}
    write_tree("old", extras)
    assert contents(patch(moving, in_place)) == contents("new") | extras


def test_a_crowd_of_extra_files_stays_too_and_hides_no_edit(moving, monkeypatch):
    extras = {f"lib/mine{i}.py": b"m" for i in range(500)}
    write_tree("old", extras)
    assert contents(patch(moving, False)) == contents("new") | extras
    shutil.rmtree("out")
    write_tree("old", {"lib/2/9.py": b"edited"})
    assert "old/lib/2/9.py differs" in refused(moving, True)
    monkeypatch.setattr(musters, "_MOST_UNKNOWNS", 600)
    assert "or has too many others" in refused(moving, True)


def test_an_edited_file_in_a_moved_folder_is_named(moving):
    write_tree("old", {"lib/2/9.py": b"edited"})
    assert "old/lib/2/9.py differs" in refused(moving, True)
    os.remove("old/lib/2/9.py")
    assert "old/lib lacks a file" in refused(moving, True)


@both_ways
@pytest.mark.parametrize(
    ("source", "target"), [("", "in/"), ("out/", ""), ("a/", "a/b/"), ("a/b/", "a/")]
)
def test_a_folder_moves_into_itself_or_out(source, target, in_place):
    lay_out(*({top + path: data for path, data in PACKAGE.items()} for top in (source, target)))
    assert len(delta := first_delta("diff")) < 700
    assert in_full(patch(delta, in_place)).keys() == in_full("new").keys()
    assert contents("old" if in_place else "out") == contents("new")


A, B = noise(100_000, 1), noise(100_000, 2)


@pytest.mark.parametrize(
    "new",
    [
        {"a": B + b"x", "b": A},
        {"b": B, "c": A, "d": A + b"x"},
        {"a": A, "b": B, "copy": A + b"x"},
        {"a": A, "b": B, "both": A + B},
        {"a": A, "b": B, "head": A[:30_000], "tail": A[30_000:]},
        {"b": B, "part": A[500:3000]},
    ],
    ids=["swapped", "moved twice", "copied", "joined", "split", "cut down"],
)
def test_it_builds_on_any_file_that_has_the_data_and_needs_no_other(new):
    lay_out({"a": A, "b": B, "other": A[::-1][1:]}, new | {"other": A[::-1][1:]})
    assert len(delta := first_delta("diff")) < 400
    os.remove("old/other")
    assert contents(patch(delta, True)) == new


def test_an_edited_file_gets_a_new_mode_and_keeps_its_time():
    lay_out({"a": b"1", "x": b"x"}, {"a": b"2", "x": file(b"x", mode=0o755)})
    delta = first_delta("diff")
    write_tree("old", {"x": file(b"edited", time=5), "a": b"2"})
    assert "old/a differs" in refused(delta, True), "it is not patched while x lacks its mode"
    write_tree("old", {"a": b"1"})
    patch(delta, True)
    assert (mode_of("old/x"), os.stat("old/x").st_mtime_ns) == (0o755, 5)


def test_an_extra_entry_that_cannot_be_read_is_left_out_of_a_new_folder(delta):
    write_tree("old", {"secret": file(b"s", mode=0), "shut": folder(mode=0o300)})
    with unprivileged(), pytest.raises(dsync.PartlyDone, match="2 entries") as partly:
        patch(delta, False)
    assert "cannot read old/secret: Permission denied" in partly.value.result.warnings
    os.chmod("out/shut", 0o700)
    assert contents("out") == contents("new")


@only_if(IS_ROOT)
def test_another_users_program_is_not_copied_as_one_of_roots(delta):
    write_tree("old", {"theirs": Entry("file", b"x", 0o4755, owner=1), "ours": file(mode=0o4755)})
    patch(delta, False)
    assert (mode_of("out/theirs"), mode_of("out/ours")) == (0o755, 0o4755)
