"""What `sync` makes of rsync's options, from a line and from Python, before any file is touched."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from user_support import attempt, dsync

import dsync as library
from dsync.cli.commands import command_function
from dsync.cli.parameters import declared
from dsync.cli.rsync.refusals import SYNC_HABITS
from dsync.folders.options import FolderOptions
from dsync.remote import client

RESULT = library.SyncResult(outcome="updated", new_size=0, sent_bytes=0, received_bytes=0, rounds=1)
ARCHIVE = dict.fromkeys(("recursive", "links", "perms", "times", "group", "owner", "devices"), True)
FLAGS = {
    "recursive": "-r --recursive",
    "links": "-l --links",
    "perms": "-p --perms",
    "times": "-t --times",
    "group": "-g --group",
    "owner": "-o --owner",
    "devices": "-D",
    "hard_links": "-H --hard-links",
    "copy_links": "-L --copy-links",
    "checksum": "-c --checksum",
    "update": "-u --update",
    "dry_run": "-n --dry-run",
    "one_file_system": "-x --one-file-system",
    "delete": "--delete",
    "ignore_existing": "--ignore-existing",
    "size_only": "--size-only",
    "numeric_ids": "--numeric-ids",
    "mkpath": "--mkpath",
}


class Client:
    """Stands in for the engine, and keeps what it was last asked."""

    def __call__(self, sources, destination, options, job, show, report=None, tell=None):
        self.places, self.options, self.report = [*sources, destination], options, report
        return RESULT, None

    def line(self, text, **streams):
        dsync("sync", *shlex.split(text), "a", "b", **streams)
        return self.options

    def call(self, **options):
        library.sync("a", "b", **options)
        return self.options


@pytest.fixture(autouse=True)
def asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RSYNC_RSH", raising=False)
    monkeypatch.setattr(client, "sync", Client())
    return client.sync


def refusal(text):
    return attempt("sync", *shlex.split(text), "a", "b").error(2)


@pytest.mark.parametrize("name", FLAGS)
def test_a_flag_sets_its_option_alone(asked, name):
    expected = FolderOptions(**{name: True})
    assert {asked.line(flag).folder for flag in FLAGS[name].split()} == {expected}
    assert asked.call(**{name: True}).folder == expected


@pytest.mark.parametrize("line", ["", "-z", "--compress", "-h", "--human-readable", "-f", "-vvi"])
def test_options_that_leave_one_file_as_it_was(asked, line):
    assert asked.line(line) == asked.call(bwlimit=0)
    assert asked.options.folder == FolderOptions()


def test_archive(asked):
    expected = FolderOptions(**ARCHIVE)
    assert asked.line("-avz").folder == asked.line("--archive").folder == expected
    assert asked.line("-rlptgoD").folder == asked.call(archive=True).folder == expected


def test_with_a_list_of_names_archive_does_not_recurse(asked):
    expected = FolderOptions(**ARCHIVE, files_from=(b"x", b"y/z"))
    assert asked.line("-ar --files-from -", stdin=b"x\ny/z\n").folder == expected
    expected = expected._replace(recursive=False)
    assert asked.line("-a --files-from=-", stdin=b"x\ny/z\n").folder == expected
    assert asked.call(archive=True, files_from=iter(["x", Path("y/z")])).folder == expected
    assert asked.call(archive=True, files_from=[]).folder == expected._replace(files_from=())


def test_numbers(asked):
    expected = FolderOptions(max_delete=0, modify_window=-1, max_size=2048)
    assert asked.line("--max-delete=0 --modify-window -1 --max-size 2k").folder == expected
    assert asked.line("--max-delete -1 -@-1 --max-size=2048").folder == expected
    assert asked.call(max_delete=0, modify_window=-1, max_size=2048).folder == expected
    assert "seconds, or -1, not '-2'" in refusal("--modify-window=-2")


def test_patterns_keep_their_order(asked):
    Path("out").write_bytes(b"c\r\n# A remark.\r\nd\r\n")
    line = "--exclude a --include=b --exclude-from out --include-from - --exclude '*'"
    rules = asked.line(line, stdin=b"e\n").folder.rules
    assert rules == (b"- a", b"+ b", b"- c", b"- d", b"+ e", b"- *")
    assert asked.call(exclude="*.o", include=["a", "b"]).folder.rules == (b"+ a", b"+ b", b"- *.o")


def test_a_list_that_cannot_be_read():
    assert "missing" in attempt("sync", "--exclude-from", "missing", "a", "b").error(1)
    assert "only one input" in refusal("--exclude-from - --files-from -")


def test_several_sources(asked):
    dsync("sync", "a", "-a", "b/", "--", "-c", "far:d")
    assert asked.places == ["a", "b/", "-c", "far:d"]
    library.sync(("far:a/", Path("b:c/")), "d")
    assert asked.places == ["far:a/", "./b:c", "d"]


def test_the_shell_comes_from_the_environment_only_on_a_line(asked, monkeypatch):
    monkeypatch.setenv("RSYNC_RSH", "ssh -p 2222")
    assert asked.line("").shell == "ssh -p 2222"
    assert asked.line("-avze ssh").shell == asked.call().shell == "ssh"
    monkeypatch.setenv("RSYNC_RSH", "")
    assert asked.line("").shell == "ssh"


@pytest.mark.parametrize(
    ("given", "run"),
    [
        ("/opt/rsync/dsync", "/opt/rsync/dsync"),
        ("rsync", "dsync"),
        ("sudo rsync", "sudo dsync"),
        ("sudo -u rsync rsync", "sudo -u rsync dsync"),
        ("mkdir -p rsync&&rsync", "mkdir -p rsync&&dsync"),
        ("not-rsync", "not-rsync"),
    ],
)
def test_rsync_path(asked, given, run):
    assert asked.line(f"--rsync-path='{given}'").remote_path == run
    assert asked.line(f"--remote-path='{given}'").remote_path == given


def test_an_rsync_path_that_can_only_mean_rsync():
    assert "such as 'sudo /opt/bin/dsync'" in refusal("--rsync-path 'sudo /opt/bin/rsync'")
    assert "such as 'dsync'" in refusal("--rsync-path 'rsync --fake-super'")


@pytest.mark.parametrize(
    ("line", "name", "way_out"),
    [
        ("-avC", "-C", "--exclude"),
        ("-aXv", "-X", "--help"),
        ("--partial-dir=x", "--partial-dir", "--partial keeps"),
        ("--append", "--append", "--inplace"),
        ("--delete-after", "--delete-after", "use --delete"),
        ("--link-dest=../last", "--link-dest", "--help"),
        ("-a --no-perms", "--no-perms", "-rlptgoD"),
        ("--no-xattrs", "--no-xattrs", "--help"),
        ("--no-v", "--no-v", "--help"),
        ("--filter '- *.o'", "--filter", "--exclude"),
        *(
            (line, "-f RULE", "--exclude")
            for line in (
                *(f"-f '{rule}'" for rule in ("- *.o", "+ */", "-! */", ": .rules", "P_x", "-C")),
                "-avf 'merge rules'",
                "-f 'dir-merge,- .ignore'",
                "-f'exclude x'",
                "-f-_x",
            )
        ),
    ],
)
def test_what_dsync_lacks_is_refused_by_name(line, name, way_out):
    cause, _, rest = refusal(line).partition("; ")
    assert cause == f"dsync: {name} is rsync's option, and dsync lacks it"
    assert way_out in rest and "?" not in rest


def test_what_only_looks_like_rsync_s(asked):
    assert "no such option" in refusal("--no-such-thing")
    assert "-e 'ssh -p PORT'" in refusal("-p 2222")
    for name in ("P_1.jpg", "2222", "-a bad name"):
        Path(name).touch()
    assert "write './-a bad name' for the file" in refusal("'-a bad name'")
    asked.line("-f P_1.jpg -p 2222 --exclude -P")
    assert asked.places == ["P_1.jpg", "2222", "a", "b"]


@pytest.mark.skipif(not shutil.which("rsync"), reason="rsync is not installed")
def test_each_of_rsync_s_options_is_either_taken_or_refused():
    text = subprocess.check_output(["rsync", "--help"], text=True)
    labels = re.findall(r"^(-[-\w@]+)(?:=\S+?)?(?:, (-[-\w@]+))?\s", text, re.MULTILINE)
    theirs = {name for label in labels for name in label} - {"", "--no-OPTION", "--help"}
    ours = {name for _, each in declared(command_function("sync")) for name in each.names}
    assert len(theirs) > 150 and not ours & set(SYNC_HABITS)
    assert not [name for name in theirs - ours if f"{name} is rsync's" not in refusal(name)]


def test_nobody_is_told_of_changes_unless_asked(asked):
    for line, listens in {"-a --stats": False, "-viq": False, "-v": True, "-i": True}.items():
        asked.line(line)
        assert (asked.report is not None) == listens
    asked.call(report=print)
    assert asked.report is print


@pytest.mark.parametrize(
    "options",
    [
        {"delete": "no"},
        {"archive": None},
        {"max_delete": -1},
        {"max_size": "1k"},
        {"modify_window": -2},
        {"exclude": None},
        {"exclude": b"x"},
        {"include": ["a", 1]},
        {"files_from": "list.txt"},
        {"files_from": Path("list.txt")},
        {"files_from": [1]},
        {"report": "yes"},
    ],
    ids=str,
)
def test_the_library_checks_types(options):
    with pytest.raises(library.UsageError, match=next(iter(options))):
        library.sync("a", "b", **options)


@pytest.mark.parametrize("source", [[], ["a", 1], b"a", None])
def test_the_library_checks_sources(source):
    with pytest.raises(library.UsageError, match="sync"):
        library.sync(source, "b")
