"""A peer that breaks the rules reaches nothing outside the named folder."""

import os
import stat
import threading
from pathlib import Path

import numpy as np
import pytest
from folder_support import link, snapshot, write_tree
from folders.sync.support import contents, exactly, in_each_mode, sync
from remote_support import over_a_link

from dsync.folders import packing
from dsync.folders.joining import Joined
from dsync.folders.listing import Entry, listing_of
from dsync.folders.names import scrap_name
from dsync.folders.updating.update import Update
from dsync.remote.folders import client, roles, sending, supplying
from dsync.wire import limits

FILE, FOLDER, LINK = stat.S_IFREG | 0o644, stat.S_IFDIR | 0o755, stat.S_IFLNK | 0o777
SECRET = {"secret": b"not for the peer"}


@pytest.fixture(autouse=True)
def outside_is_untouched(both_sides_here):
    write_tree("src", {"a": b"data", "sub/secret": b"new"})
    write_tree("dst", {"mine": b"mine"})
    before = exactly(write_tree("outside", SECRET))
    yield
    assert exactly("outside") == before
    assert sorted(os.listdir()) == ["dst", "outside", "src"]


def refusal(mode: str, line: str = "-a --delete src/ dst") -> str:
    before = exactly("dst")
    outcome = sync(mode, line, status=None)
    assert "broke the protocol" in outcome.error(outcome.status)
    assert exactly("dst") == before
    return outcome.err


def offer(monkeypatch, *entries: Entry, edit=lambda listing: None, name: bytes = b"") -> None:
    """The sender offers these entries. Where one is called NAME, it says `name`."""
    listing = listing_of([Entry(b"", FOLDER), *entries])
    edit(listing)

    def name_in(path: bytes) -> bytes:
        return name if path.endswith(b"NAME") else os.path.basename(path)

    monkeypatch.setattr(packing, "name_in", name_in)
    monkeypatch.setattr(
        sending, "pack_listing", lambda _, *rest: packing.pack_listing(listing, *rest)
    )


@over_a_link
@pytest.mark.parametrize(
    "name",
    [b"..", b".", b"", b"../outside", b"ABSOLUTE", b"a\0b", b"n" * 1025, scrap_name(bytes(8), b"")],
    ids=lambda name: repr(name[:12]),
)
def test_a_name_that_leads_elsewhere(mode, name, monkeypatch):
    name = name.replace(b"ABSOLUTE", os.fsencode(os.path.abspath("outside")))
    offer(monkeypatch, Entry(b"NAME", FOLDER), Entry(b"NAME/secret", FILE), name=name)
    assert "name" in refusal(mode)


@over_a_link
def test_a_link_and_a_folder_of_one_name(mode, monkeypatch):
    entries = Entry(b"A", LINK, target=b"../outside"), Entry(b"NAME", FOLDER)
    offer(monkeypatch, *entries, Entry(b"NAME/secret", FILE), name=b"A")
    assert "repeated" in refusal(mode)


@over_a_link
def test_a_file_beneath_a_link_that_it_sends(mode, monkeypatch):
    def make_it_a_link(listing):
        listing["mode"][1], listing.targets[1] = LINK, b"../outside"

    offer(monkeypatch, Entry(b"a", FOLDER), Entry(b"a/secret", FILE), edit=make_it_a_link)
    refusal(mode)


@pytest.mark.parametrize(
    ("entry", "leaders", "words"),
    [
        (Entry(b"z", FILE, limits.MOST_FILE_BYTES + 1), {}, "size is over the limit"),
        (Entry(b"z", FILE, -1), {}, "size is over the limit"),
        (Entry(b"z", 0o644), {}, "unknown kind"),
        (Entry(b"z", LINK, target=b"n" * 4097), {}, "target"),
        (Entry(b"z", FILE), {3: 1}, "hard link"),
        (Entry(b"z", FILE), {3: 2}, "hard link"),
        (Entry(b"z", FILE), {3: -5}, "hard link"),
    ],
)
def test_an_impossible_entry(entry, leaders, words, monkeypatch):
    others = Entry(b"d", FOLDER), Entry(b"l", LINK, target=b"../outside/secret")
    offer(monkeypatch, *others, entry, edit=lambda listing: listing.leaders.update(leaders))
    assert words in refusal("pull", "-aH src/ dst")


@pytest.mark.parametrize(
    ("limit", "value"), [("MOST_DEPTH", 3), ("MOST_ENTRIES", 4), ("MOST_NAME_BYTES", 4)]
)
def test_a_listing_over_a_limit(limit, value, monkeypatch):
    offer(monkeypatch, *(Entry(path, FOLDER) for path in (b"a", b"a/b", b"a/b/c", b"a/b/c/longer")))
    monkeypatch.setattr(limits, limit, value)
    assert "over the limit" in refusal("pull")


@over_a_link
@pytest.mark.parametrize(
    ("line", "paths"),
    [
        ("-a --delete src/a dst", ["src/"]),
        ("-a src/a dst", ["src/a", "src/sub"]),
        ("-t src/sub/ src/a dst", ["src/"]),
        ("-a --exclude=secret src/ dst", ["src/"]),
        ("-a --exclude=sub/ src/ dst", ["src/"]),
    ],
)
def test_entries_that_were_not_asked_for(mode, line, paths, monkeypatch):
    real = roles.Sources

    def sources(_, options, *rest):
        return real(paths, options._replace(rules=(), recursive=True), *rest)

    monkeypatch.setattr(roles, "Sources", sources)
    assert "not asked for" in refusal(mode, line)


def test_the_unnamed_entries_of_an_excluded_folder(monkeypatch):
    write_tree("src", {"names": b".\nsub/named\n"})
    offer(monkeypatch, Entry(b"sub", FOLDER), Entry(b"sub/secret", FILE))
    assert "not asked for" in refusal("pull", "-r --files-from=src/names --exclude=sub src dst")


def test_kinds_and_attributes_that_were_not_asked_for(monkeypatch):
    device = Entry(b"device", stat.S_IFCHR | 0o666, os.makedev(1, 3))
    offer(
        monkeypatch,
        device,
        Entry(b"link", LINK, target=b"/"),
        Entry(b"d", FOLDER | 0o7000, owner=1),
    )
    sync("pull", "-r src/ dst")
    tree = snapshot("dst", modes=True, owners=True)
    assert set(tree) == {"mine", "d"}
    assert (tree["d"].mode & 0o7000, tree["d"].owner) == (0, os.geteuid())


@pytest.mark.parametrize("name", [b"..", b"../outside", b"/"])
def test_a_client_that_pushes_a_name_outside(name, monkeypatch):
    monkeypatch.setattr(client.FolderTransfer, "_names", [name])
    refusal("push")


@over_a_link
@pytest.mark.parametrize("number", [-1, 0, 2, 3, 99])
def test_a_receiver_that_asks_for_what_is_no_file(mode, number, monkeypatch):
    write_tree("src", {"link": link("../outside/secret")})
    steps = supplying.pack_numbers(supplying.unsigned(np.array([number, 0])))
    monkeypatch.setattr(supplying, "pack_numbers", lambda _: steps)
    assert "not in the listing" in sync(mode, "-a src/ dst", status=None).err
    assert contents("dst") == {"mine": b"mine"}


@over_a_link
def test_more_contents_than_was_said(mode, monkeypatch):
    real = sending.FolderSender._gathered

    def gathered(sender, files, found):
        return real(sender, files, [found[0]._replace(size=found[0].size - 1), *found[1:]])

    monkeypatch.setattr(sending.FolderSender, "_gathered", gathered)
    assert sync(mode, "-a --delete src/ dst", status=None).status
    assert contents("dst") == {"mine": b"mine"}


@over_a_link
def test_no_file_takes_its_name_unless_the_contents_are_verified(mode, monkeypatch):
    real = roles.End.send_parcels

    def send_parcels(end, new, digest, *rest):
        return real(end, new, digest or bytes(32), *rest)

    monkeypatch.setattr(roles.End, "send_parcels", send_parcels)
    assert sync(mode, "-a --delete src/ dst", status=None).status
    assert contents("dst") == {"mine": b"mine"}


@in_each_mode
@pytest.mark.parametrize("options", ["-a", "-aL --delete", "-rc", "-a --ignore-existing"])
def test_links_that_are_there_are_not_followed(mode, options):
    links = {"a": link("../outside/secret"), "sub": link("../outside"), "x": link("../outside")}
    write_tree("dst", links)
    sync(mode, f"{options} src/ dst")
    assert "existing" in options or contents("dst").items() >= contents("src").items()


@in_each_mode
def test_nor_is_one_on_the_way_to_a_listed_name(mode):
    write_tree("dst", {"sub": link("../outside"), "names": b"sub/secret\n"})
    sync(mode, "-a --files-from=dst/names src dst")
    assert contents("dst")["sub/secret"] == b"new"


def test_a_listed_name_cannot_lead_up():
    write_tree("dst", {"names": b"../outside/secret\n"})
    assert "leads out" in sync("pull", "-a --files-from=dst/names src dst", status=2).error(2)


def swap_for_a_link(monkeypatch, owner, method: str, path: str, target: str) -> None:
    real, one_side = getattr(owner, method), threading.Lock()

    def call(*arguments, **options):
        with one_side:
            if not os.path.islink(path):
                os.rename(path, f"{path}.aside")
                Path(path).symlink_to(target)
        return real(*arguments, **options)

    monkeypatch.setattr(owner, method, call)


@in_each_mode
@pytest.mark.parametrize(("path", "target"), [("sub", "../outside"), ("a", "../outside/secret")])
def test_a_link_that_appears_in_the_source_is_not_read(mode, path, target, monkeypatch):
    swap_for_a_link(monkeypatch, Joined, "gather", f"src/{path}", target)
    assert sync(mode, "-a src/ dst", status=None).status in (23, 24)
    assert SECRET["secret"] not in contents("dst").values()


@in_each_mode
@pytest.mark.parametrize("method", ["order", "place", "finish"])
def test_a_link_that_appears_in_the_destination_is_not_written_through(mode, method, monkeypatch):
    write_tree("dst", {"sub/secret": b"older"})
    swap_for_a_link(monkeypatch, Update, method, "dst/sub", "../outside")
    assert "dst/sub" in sync(mode, "-a --delete src/ dst", status=23).err
