"""Nobody can read an output who could not read what it was made from, or what it replaces."""

import errno
import os
import struct
import subprocess
from itertools import product
from pathlib import Path

import pytest
from system_support import IS_ROOT, disguise, failing, mode_of, only_if, umask, unprivileged
from user_support import NEW, OLD, attempt, dsync

from dsync.files import access

LIST, DEFAULT_LIST = "system.posix_acl_access", "system.posix_acl_default"
OWNER, USER, GROUP, NAMED_GROUP, MASK, OTHERS = 1, 2, 4, 8, 16, 32
STRANGER = 54321
with_lists = only_if(hasattr(os, "setxattr"))


def access_list(*entries: tuple[int, int]) -> bytes:
    named = {USER: STRANGER, NAMED_GROUP: STRANGER + 1}
    packed = (struct.pack("<HHI", *entry, named.get(entry[0], 0xFFFFFFFF)) for entry in entries)
    return struct.pack("<I", 2) + b"".join(packed)


SHARED = access_list((OWNER, 6), (USER, 6), (GROUP, 4), (MASK, 6), (OTHERS, 0))


@pytest.fixture(params=["nameless", "named"], autouse=True)
def files(request, pair, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    with umask(0o022):
        dsync("diff", "old", "new", "delta")
        os.chmod("old", 0o644)
        os.chmod("new", 0o644)
        yield


def replace_old() -> str:
    outcome = dsync("patch", "old", "delta", "old", "-f")
    assert Path("old").read_bytes() == NEW
    return outcome.err


def give_to_a_foreign_group(monkeypatch, name: str) -> None:
    if IS_ROOT:
        os.chown(name, -1, STRANGER)
    else:
        disguise(monkeypatch, name, {"st_gid": STRANGER})


@pytest.mark.parametrize(
    ("mode", "expected"), [(0o600, 0o600), (0o400, 0o600), (0o750, 0o640), (0o4777, 0o644)]
)
@pytest.mark.parametrize("exists", [False, True])
def test_a_message_takes_its_input_s_read_permissions(mode, expected, exists):
    def made(name, *words):
        if exists:
            Path(name).write_bytes(Path("delta").read_bytes())
        dsync(*words, name, "-f")
        return mode_of(name)

    os.chmod("old", mode)
    assert made("sig", "sign", "--passes", 2, "old") == expected
    assert made("rdiff", "sign", "--format", "rdiff", "old") == expected
    assert made("first", "delta", "sig", "new") == 0o644
    assert made("forward", "diff", "old", "new") == made("back", "diff", "new", "old") == expected
    assert made("answer", "delta", "sig", "old") == made("r", "delta", "rdiff", "old") == expected
    for _ in range(1 + exists):
        assert attempt("patch", "old", "first", "out", "--handshake", "reply").status == 3
        assert (mode_of("reply"), mode_of("reply.state")) == (expected, 0o600)
        os.chmod("reply", 0o644)
        os.chmod("reply.state", 0o644)


@pytest.mark.parametrize(
    ("mode", "expected"),
    [(0o755, 0o755), (0o600, 0o600), (0o444, 0o644), (0o6777, 0o755), (0o500, 0o700)],
)
def test_a_new_output_takes_the_old_file_s_mode(mode, expected):
    os.chmod("old", mode)
    dsync("patch", "old", "delta", "out")
    assert mode_of("out") == expected


def test_what_has_no_mode_leaves_it_to_the_umask():
    dsync("patch", "-", "delta", "out", stdin=OLD)
    dsync("sign", "-", "sig", stdin=OLD)
    assert mode_of("out") == mode_of("sig") == 0o644


@pytest.mark.parametrize(
    "line", ["sign old out", "patch old delta out", "diff new old out", "sync old out"]
)
@pytest.mark.parametrize(("mode", "expected"), [(0o640, 0o600), (0o604, 0o600), (0o664, 0o644)])
def test_a_group_s_rights_do_not_pass_to_another(monkeypatch, line, mode, expected):
    give_to_a_foreign_group(monkeypatch, "old")
    os.chmod("old", mode)
    with unprivileged():
        dsync(*line.split())
    assert mode_of("out") == expected


@only_if(IS_ROOT)
@pytest.mark.parametrize("line", ["sign old out", "patch old delta out"])
def test_a_group_that_matters_is_passed_on_by_whoever_may(line):
    os.chown("old", -1, STRANGER)
    os.chmod("old", 0o640)
    dsync(*line.split())
    assert (mode_of("out"), os.stat("out").st_gid) == (0o640, STRANGER)


@with_lists
@pytest.mark.parametrize(
    "entries",
    [
        [(OWNER, 6), (USER, 4), (GROUP, 0), (MASK, 4), (OTHERS, 0)],
        [(OWNER, 6), (USER, 0), (GROUP, 4), (MASK, 4), (OTHERS, 4)],
    ],
    ids=["one more reader", "one reader less"],
)
def test_an_input_s_list_counts_and_not_its_mask(entries):
    os.setxattr("old", LIST, access_list(*entries))
    dsync("sign", "old", "sig")
    dsync("sync", "old", "copy")
    assert mode_of("sig") == mode_of("copy") == 0o600


@with_lists
@pytest.mark.parametrize("own", [b"", SHARED])
def test_a_replaced_file_keeps_its_own_list_and_does_not_gain_the_folder_s(own):
    os.chmod("old", 0o660)
    if own:
        os.setxattr("old", LIST, own)
    default = access_list((OWNER, 7), (GROUP, 7), (NAMED_GROUP, 7), (MASK, 7), (OTHERS, 0))
    os.setxattr(".", DEFAULT_LIST, default)
    assert not replace_old()
    assert (access.read_access_list("old"), mode_of("old")) == (own, 0o660)


@pytest.mark.parametrize(("mode", "expected"), [(0o660, 0o600), (0o2774, 0o744), (0o644, 0o644)])
def test_a_group_that_cannot_be_kept_gives_no_other_its_rights(monkeypatch, mode, expected):
    give_to_a_foreign_group(monkeypatch, "old")
    os.chmod("old", mode)
    with unprivileged():
        said = replace_old()
    assert mode_of("old") == expected
    assert (f"old could not stay in group {STRANGER}" in said) == (mode != expected)


@with_lists
def test_those_on_the_list_keep_their_rights_when_the_group_is_lost(monkeypatch):
    give_to_a_foreign_group(monkeypatch, "old")
    os.setxattr("old", LIST, SHARED)
    with unprivileged():
        assert "could not stay in group" in replace_old()
    expected = access_list((OWNER, 6), (USER, 6), (GROUP, 0), (MASK, 6), (OTHERS, 0))
    assert os.getxattr("old", LIST) == expected


def test_no_list_gives_anyone_more_in_another_group():
    def may_read(rights, in_group, in_named_group):
        groups = [rights[GROUP]] * in_group + [rights[NAMED_GROUP]] * in_named_group
        return max(groups) & rights[MASK] if groups else rights[OTHERS]

    kinds = GROUP, NAMED_GROUP, MASK, OTHERS
    for choice in product((0, 4), repeat=4):
        before = dict(zip(kinds, choice, strict=True))
        mode = before[MASK] << 3 | before[OTHERS]
        packed, mode = access.list_in_another_group(access_list(*before.items()), mode)
        after = {whom: rights for whom, rights, _ in struct.iter_unpack("<HHI", packed[4:])}
        assert mode == after[MASK] << 3 | after[OTHERS]
        for former, present, named in product((0, 1), repeat=3):
            assert may_read(after, present, named) <= may_read(before, former, named)


@with_lists
def test_a_list_that_cannot_be_kept_does_not_leave_its_mask_to_the_group(monkeypatch):
    os.setxattr("old", LIST, SHARED)
    monkeypatch.setattr(os, "setxattr", failing(errno.EINVAL))
    assert "old has lost its access list" in replace_old()
    assert mode_of("old") == 0o640


@with_lists
def test_a_read_only_file_with_a_list_keeps_its_attributes():
    read_only = access_list((OWNER, 4), (USER, 4), (GROUP, 4), (MASK, 4), (OTHERS, 0))
    os.setxattr("old", "user.origin", b"somewhere")
    os.setxattr("old", LIST, read_only)
    with unprivileged():
        assert not replace_old()
    assert os.getxattr("old", "user.origin") == b"somewhere"
    assert (os.getxattr("old", LIST), mode_of("old")) == (read_only, 0o440)


def test_set_id_bits_stay_with_their_owner():
    os.chmod("old", 0o6755)
    before = mode_of("old")
    replace_old()
    assert mode_of("old") == before != 0o755


def test_capabilities_are_left_behind_with_a_warning(monkeypatch):
    if IS_ROOT:
        os.setxattr("old", "security.capability", struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0))
    else:
        monkeypatch.setattr(os, "listxattr", lambda path: ["security.capability"], raising=False)
    assert "warning: old has lost its capabilities" in replace_old()
    assert not IS_ROOT or "security.capability" not in os.listxattr("old")


def test_other_hard_links_are_left_behind_with_a_warning():
    os.link("old", "twin")
    assert "warning: old had other hard links, which keep the old contents" in replace_old()
    assert Path("twin").read_bytes() == OLD


@with_lists
@pytest.mark.parametrize(("mode", "is_kept"), [(0o640, False), (0o644, True)])
def test_a_list_does_not_open_a_message_to_those_who_cannot_read_its_input(mode, is_kept):
    os.chmod("old", mode)
    os.setxattr("delta", LIST, SHARED)
    os.setxattr(".", DEFAULT_LIST, SHARED)
    for output in ("sig", "delta"):
        dsync("sign", "old", output, "-f")
        assert (bool(access.read_access_list(output)), mode_of(output)) == (is_kept, 0o640)


def test_a_mode_that_cannot_be_set_is_narrower_and_gets_a_warning(monkeypatch):
    os.chmod("old", 0o750)
    monkeypatch.setattr(os, "fchmod", failing(errno.ENOSYS))
    assert "old has mode 700, since it could not be given 750" in replace_old()


@pytest.mark.parametrize(("mode", "expected"), [(0o555, 0o644), (0o400, 0o600)])
def test_a_file_on_sync_s_standard_input_passes_on_who_may_read_it(mode, expected):
    os.chmod("old", mode)
    with open("old", "rb") as file:
        subprocess.run(["dsync", "sync", "-q", "-", "out"], stdin=file, check=True)
    assert mode_of("out") == expected
