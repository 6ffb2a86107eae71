"""`sync` between a release and this checkout, with either as the client."""

import time
from dataclasses import replace
from pathlib import Path

import pytest
from folder_support import write_tree
from release.programs import MAIN, installed
from remote_support import HOST, over_a_link, shell, sync
from user_support import NEW, OLD

from dsync.exchange import receiving
from dsync.remote import one_file
from dsync.remote.errors import LinkError
from dsync.remote.records import Pull, Push

pytestmark = pytest.mark.usefixtures("pair")


@pytest.fixture(params=["release to main", "main to release"])
def run_sync(request, release):
    near, far = (release, MAIN) if request.param == "release to main" else (MAIN, release)

    def run(mode, source, destination, *options):
        places = [f"{HOST}:{source}", destination]
        if mode == "push":
            places = [source, f"{HOST}:{destination}"]
        return near.figures(
            "sync", *places, "-e", shell(), "--remote-path", far.remote_path, *options
        )

    return run


@over_a_link
def test_a_file_is_updated_left_alone_and_created(run_sync, mode):
    for name, outcome in (("old", "updated"), ("old", "unchanged"), ("fresh", "created")):
        status, figures = run_sync(mode, "new", name, "--timeout", 600)
        assert (status, figures["outcome"]) == (0, outcome)
        assert Path(name).read_bytes() == NEW
        assert (figures["rounds"] > 1) == (outcome == "updated")


@over_a_link
def test_large_files_of_one_size_are_compared(run_sync, mode):
    """Release 0.1.0 knows no marks, and as a receiver says nothing until it has the digest."""
    for name, last in (("new", b"a"), ("old", b"b")):
        Path(name).write_bytes(bytes(9_000_000) + last)
    for outcome in ("updated", "unchanged"):
        assert run_sync(mode, "new", "old")[1]["outcome"] == outcome


@over_a_link
def test_a_limit_holds_with_the_first_release(mode):
    began, far = time.monotonic(), installed("0.1.0").remote_path
    sync(mode, "new", "copy", remote_path=far, bwlimit=len(NEW) // 2)
    assert time.monotonic() - began > 1.9
    assert Path("copy").read_bytes() == NEW


def test_a_far_error_keeps_its_status(run_sync):
    assert run_sync("pull", "missing", "old") == (1, {})
    assert Path("old").read_bytes() == OLD


def refusal(mode):
    with pytest.raises(LinkError, match=f"upgrade dsync on {HOST}; old is unchanged$"):
        sync(mode, "new", "old", remote_path=installed("0.1.0").remote_path)
    assert Path("old").read_bytes() == OLD


@over_a_link
def test_a_newer_request_to_the_first_release_asks_for_an_upgrade(mode, monkeypatch):
    kind = Push if mode == "push" else Pull

    class Later(kind, kw_only=True):
        TAG = 99
        SINCE = 2

    monkeypatch.setattr(one_file, kind.__name__, Later)
    refusal(mode)


@over_a_link
def test_a_folder_asks_the_first_release_for_an_upgrade(mode):
    write_tree("folder", {"a": NEW})
    with pytest.raises(LinkError, match=f"upgrade dsync on {HOST}; copy is unchanged$"):
        sync(mode, "folder/", "copy", archive=True, remote_path=installed("0.1.0").remote_path)
    assert not Path("copy").exists()


def test_a_newer_format_crosses_to_main_and_not_to_the_first_release(monkeypatch):
    sign = receiving.sign

    def sign_in_format_2(old, carrier, options, job):
        assert sign(old, carrier, replace(options, version=2), job).version == 2

    monkeypatch.setattr(receiving, "sign", sign_in_format_2)
    refusal("pull")
    assert sync("pull", "new", "old").outcome == "updated"
    assert Path("old").read_bytes() == NEW
