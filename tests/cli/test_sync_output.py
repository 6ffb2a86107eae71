"""What `sync` prints of the changes that the engine reports."""

import errno
import json
import re
import time

import pytest
from user_support import Stream, attempt, dsync

import dsync as library
from dsync import Change
from dsync.cli import progress
from dsync.folders.troubles import Shortfall
from dsync.remote import client
from dsync.remote.options import Status

RESULT = library.SyncResult(
    outcome="updated",
    new_size=2_500_000,
    sent_bytes=1234,
    received_bytes=56,
    rounds=1,
    warnings=("cannot read secret",),
    entries=library.Counts(listed=1200, added=5, changed=4, removed=1, skipped=2),
)
# Each change, and its line under -v.
CHANGES = [
    (Change(action="removed", path="gone/", itemized="*deleting  "), "deleting gone/"),
    (Change(action="changed", path="./", itemized=".d..t......"), "./"),
    (Change(action="changed", path="closed/", itemized=".d...p....."), None),
    (Change(action="changed", path="touched", itemized=".f..t......"), None),
    (Change(action="changed", path="edited", itemized=">f.st......"), "edited"),
    (Change(action="added", path="made/", itemized="cd+++++++++"), "made/"),
    (Change(action="added", path="link", source="a", itemized="cL+++++++++"), "link -> a"),
    (Change(action="added", path="twin", source="a", itemized="hf+++++++++"), "twin => a"),
    (Change(action="added", path="a\n\x1b\udcff", itemized="<f+++++++++"), r"a\#012\#033\#377"),
    (Change(action="added", path="\xe9\\n\\#012", itemized="<f+++++++++"), "\xe9\\n\\#134#012"),
]
NAMES = [line for _, line in CHANGES if line]
CLOSING = "sent 1,234 bytes  received 56 bytes  total size 2,500,000 bytes"


class Client:
    shortfall = None
    finished = False

    def __call__(self, sources, destination, options, job, show, report=None, tell=None):
        for change, _ in CHANGES if report else ():
            report(change)
        self.finished = True
        return RESULT, self.shortfall


@pytest.fixture(autouse=True)
def engine(monkeypatch):
    monkeypatch.setattr(client, "sync", Client())
    return client.sync


def lines(*options):
    return dsync("sync", *options, "a", "b").out.decode().splitlines()


def test_verbose_lists_names_and_bytes():
    assert lines("-av") == lines("-avv") == [*NAMES, CLOSING]
    assert lines("-vn")[-1] == f"{CLOSING} (DRY RUN)"
    assert lines("-vh")[-1] == "sent 1.23 kB  received 56 bytes  total size 2.5 MB"


def test_progress_lists_only_names():
    assert lines("--progress") == NAMES


def test_itemizing_lists_every_change():
    listed = lines("-i")
    assert [line[:12] for line in listed] == [f"{change.itemized} " for change, _ in CHANGES]
    assert {"*deleting   gone/", "cL+++++++++ link -> a", "hf+++++++++ twin => a"} < set(listed)
    assert lines("-iv") == [*listed, CLOSING]


def test_silence():
    assert lines("-a") == lines("-viq", "--progress") == []


def test_the_counts():
    table = dsync("sync", "-as", "a", "b").err
    rows = r"entries +1,200\n +added +5\n +changed +4\n +removed +1\n +skipped +2\n"
    assert re.search(rows, table) and "of all files" in table
    table = dsync("sync", "-asn", "a", "b").err
    assert "would be updated" in table and "saved" not in table
    figures = json.loads(dsync("sync", "-a", "--json", "a", "b").err)
    assert figures["entries"] == dict(listed=1200, added=5, changed=4, removed=1, skipped=2)


@pytest.mark.parametrize("status", [23, 24, 25])
def test_a_shortfall_comes_last(engine, status):
    engine.shortfall = Shortfall("some were skipped", status)
    outcome = attempt("sync", "-avs", "a", "b")
    said = outcome.err.splitlines()
    assert outcome.status == status and outcome.out.decode().endswith(f"{CLOSING}\n")
    assert said[:2] == ["dsync: warning: cannot read secret", "dsync sync: destination updated"]
    assert said[-1] == "dsync: some were skipped"
    assert attempt("sync", "-aq", "a", "b").error(status) == "dsync: some were skipped\n"
    with pytest.raises(library.PartlyDone, match="some were skipped") as caught:
        library.sync("a", "b", archive=True)
    assert (caught.value.exit_status, caught.value.result) == (status, RESULT)


def test_a_closed_pipe_lets_the_sync_finish(engine, monkeypatch):
    write = Stream.write

    def refuse_output(stream, text):
        if not text.startswith("dsync:"):
            raise BrokenPipeError(errno.EPIPE, "Broken pipe")
        return write(stream, text)

    monkeypatch.setattr(Stream, "write", refuse_output)
    outcome = attempt("sync", "-av", "a", "b")
    assert outcome.status == 1 and engine.finished
    assert outcome.err.endswith("cannot write standard output: its reader closed the pipe\n")


def screen_after(text):
    """The lines that a terminal would be left with."""
    rows, at = [""], 0
    for piece in re.findall(r"\x1b\[[?\d;]*[a-zA-Z]|\n|[^\x1b\r\n]+", text):
        if piece == "\n":
            at += 1
            rows += [""] * (at == len(rows))
        elif piece == "\x1b[1A":
            at -= 1
        elif piece == "\x1b[2K":
            rows[at] = ""
        elif not piece.startswith("\x1b"):
            rows[at] += piece
    return [row for row in rows if row]


def test_names_and_the_bar_share_a_terminal(monkeypatch):
    screen = []
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    monkeypatch.setattr(progress, "FRAME_SECONDS", 0.001)
    monkeypatch.setattr(Stream, "write", lambda stream, text: screen.append(text))

    def sync(sources, destination, options, job, show, report, tell):
        show(Status("sending", None, 1, 2, None))
        deadline = time.monotonic() + 60
        for change, _ in CHANGES:
            while not any("sending" in text for text in screen[-1:]):
                assert time.monotonic() < deadline
                time.sleep(0.001)
            report(change)
        return RESULT, None

    monkeypatch.setattr(client, "sync", sync)
    dsync("sync", "-v", "a", "b", terminal="out err")
    assert screen_after("".join(screen)) == [*NAMES, "dsync: warning: cannot read secret", CLOSING]
