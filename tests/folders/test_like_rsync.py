"""The real rsync and `dsync sync` get the same random trees and options, and must agree.

DSYNC_TEST_SEEDS=N runs N times as many cases. A failure shows a reduced case. About one in a
hundred of the further ones meets an oddity of rsync's own, mostly in the lines of -i.

These differences are meant:

- dsync does not rewrite a file whose contents are equal, so without -t it keeps its time.
- A replaced file keeps its owner and group without -o and -g.
- Without --modify-window, times within one second can differ.
- Deletions come last, so --max-delete may spare other entries, though as many.
- Any error in a source stops all deletions.
- One empty folder goes into a missing destination, like any other folder.
- A folder without any of rsync's options is an error.
- The lines of -i come in another order, and may name another of several hard links as the first.
- --delete needs -r, even with --files-from.
- Where there is nothing to copy, no destination is made.
- Without -p, a file that gets another owner or group loses its set-ID bits.
- A dry run fails, as a real one would, if the folder above the destination is missing.
"""

import os
import random
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, chdir
from pathlib import Path
from typing import NamedTuple

import pytest
from folder_support import (
    LONG_AGO,
    SECOND,
    Entry,
    RandomTrees,
    Tree,
    file,
    folder,
    is_within,
    link,
    moved,
    remove_tree,
    snapshot,
    without,
    write_tree,
)
from remote_support import HOST, shell
from system_support import HAS_DISKS, IS_ROOT, mounted, only_if
from user_support import attempt

pytestmark = pytest.mark.skipif(not shutil.which("rsync"), reason="needs rsync")

SEEDS = int(os.environ.get("DSYNC_TEST_SEEDS", 1))
CASES = {"local": 70, "metered": 25, "push": 3, "pull": 3}

ARCHIVE = ["-r", "-l", "-p", "-t", "-g", "-o", "-D"]
CHANCES = {
    "-i": 0.7,
    "--delete": 0.45,
    "-H": 0.25,
    "-L": 0.12,
    "-c": 0.15,
    "-u": 0.15,
    "-n": 0.1,
    "-x": 0.05,
    "-v": 0.1,
    "-z": 0.05,
    "-h": 0.03,
    "--ignore-existing": 0.08,
    "--size-only": 0.1,
    "--numeric-ids": 0.1,
    "--mkpath": 0.08,
    "--progress": 0.03,
}
PATTERNS = ["*.o", "*/", "*", ".*", "lib/", "lib/***", "/a", "/src/a", "a/*", "**/b", "[a-c]", "?"]
ITEM = re.compile(rb"^(?:\*deleting  |[<>ch.][fdLDS][ -~]{9}) .*", re.MULTILINE)
SOURCE_ERROR = re.compile(r"\[sender\]|symlink has no referent")
NO_DESTINATION = re.compile(r"\[Receiver\] (mkdir|change_dir)")
# Its two ends can fall out over -H with -L.
RSYNC_BROKE_DOWN = 2
# Stands for any time that a run took from the clock.
NOW = -1


class Case(NamedTuple):
    mode: str
    tree: Tree
    """All of the folder that the command runs in."""
    options: list[str]
    sources: list[str]
    destination: str
    mounts: tuple[str, ...] = ()

    def has(self, option: str) -> bool:
        given = {word.partition("=")[0] for word in self.options}
        return option in given or (option in ARCHIVE and "-a" in given)

    def words(self) -> list[str]:
        """The arguments, with neighbouring letters in one cluster."""
        options: list[str] = []
        for word in self.options:
            if len(word) == 2 and options and not options[-1].startswith("--"):
                options[-1] += word[1]
            else:
                options.append(word)
        if self.mode == "push":
            return [*options, "-e", shell(), *self.sources, f"{HOST}:{self.destination}"]
        if self.mode == "pull":
            sources = [f"{HOST}:{source}" for source in self.sources]
            return [*options, "-e", shell(), *sources, self.destination]
        return [*options, *self.sources, self.destination]


class Outcome(NamedTuple):
    status: int
    items: set[bytes]
    errors: str
    before: Tree
    after: Tree


def random_case(mode: str, seed: int) -> Case:
    rng = random.Random(f"{mode} {seed}")
    options = random_options(rng)
    close_times = any(word.startswith("--modify-window") for word in options)
    trees = RandomTrees(rng, privileged=HAS_DISKS and IS_ROOT, close_times=close_times)
    # Links lead here from several depths. Neither program may write through them.
    tree = trees.tree("outside", 1)
    trees.link_targets += ["../outside", "../../outside"]
    tree |= trees.tree("src")

    if rng.random() < 0.12:
        sources = [rng.choice(["src", "src/"])]
        tree["names"] = lines_of(random_names(rng, tree, has_comments=mode != "pull"))
        options += ["--files-from=names", *["-r"] * ("--delete" in options)]
        landings = {"src": "dst"}
    else:
        if rng.random() < 0.2:
            tree |= trees.tree("more", 2)
        sources = random_sources(rng, tree)
        landings = {os.path.normpath(source): landing(source) for source in sources}
        if len(sources) > 1 and "-H" in options:
            # rsync links only some of the names of a file that two sources lead to.
            options[options.index("-H")] = "-t"

    destination = rng.choice(["dst", "dst/"])
    chance = rng.random()
    if chance < 0.1:
        destination = rng.choice(["dst", "dst/", "dst/new", "dst/new/", "dst/new/er"])
    else:
        for source, place in landings.items():
            if source in tree and not any(is_within(path, place) for path in tree):
                tree |= trees.older(moved(tree, source, place))
        if tree.setdefault("dst", trees.entry("folder")).kind != "folder":
            tree = without(tree, "dst") | trees.tree("dst", 1)
        if chance < 0.15:
            tree["alias"] = link("dst", time=LONG_AGO)
            destination = rng.choice(["alias", "alias/"])
        elif len(sources) == 1 and landing(sources[0]) != "dst" and chance < 0.4:
            source = tree.get(sources[0], file())
            if source.kind != "folder":
                destination = rng.choice([landing(sources[0]), "dst/renamed"])

    if rng.random() < 0.35:
        for _ in range(rng.randint(1, 3)):
            option = rng.choice(["--exclude", "--exclude", "--include"])
            options.append(f"{option}={random_pattern(rng, tree)}")
    if rng.random() < 0.1:
        rules = [rng.choice(["", "- ", "+ ", "#"]) + random_pattern(rng, tree) for _ in range(3)]
        tree["patterns"] = lines_of(rules)
        options.insert(rng.randint(0, len(options)), "--exclude-from=patterns")
    return Case(mode, tree, options, sources, destination)


def random_options(rng: random.Random) -> list[str]:
    options = ["-a"]
    if rng.random() < 0.5:
        options = [word for word in ARCHIVE if rng.random() < (0.85 if word == "-r" else 0.5)]
    options = options or ["-t"]
    options += [word for word, chance in CHANCES.items() if rng.random() < chance]
    if "--delete" in options and rng.random() < 0.25:
        options.append(f"--max-delete={rng.choice([0, 1, 2, 5])}")
    if rng.random() < 0.12:
        options.append(f"--modify-window={rng.choice([-1, 0, 1, 2])}")
    rng.shuffle(options)
    return options


def random_sources(rng: random.Random, tree: Tree) -> list[str]:
    def inner() -> str:
        # A remote shell would expand a name with wildcards.
        paths = [path for path in tree if re.fullmatch(r"(src|more)/[^*[\\]+", path)]
        path = rng.choice(paths or ["src"])
        return path + "/" * (tree[path].kind == "folder" and rng.random() < 0.5)

    sources = [rng.choice(["src/", "src/", "src/", "src", "src", "src/.", inner(), inner()])]
    if "more" in tree:
        sources.append(rng.choice(["more", "more/", inner()]))
    if rng.random() < 0.1:
        sources.append(inner())
    if rng.random() < 0.06:
        sources[rng.randint(0, 1) : 1] = ["missing"]
    return sources


def landing(source: str) -> str:
    return os.path.normpath(f"dst/{os.path.basename(source)}")


def random_names(rng: random.Random, tree: Tree, has_comments: bool) -> list[str]:
    """In a pull, rsync takes a comment for a name."""
    paths = [path for path in tree if path.startswith("src/") and "\n" not in path]
    names = [
        rng.choice(["", "", "", "./", "/"])
        + path.removeprefix("src/")
        + "/" * (tree[path].kind == "folder" and rng.random() < 0.4)
        for path in rng.sample(paths, min(len(paths), rng.randint(1, 5)))
    ]
    others = "missing", ".", "# comment" * has_comments, ""
    return names + [name for name in others if rng.random() < 0.1]


def random_pattern(rng: random.Random, tree: Tree) -> str:
    levels = rng.choice(list(tree)).split("/")
    own = rng.choice([levels[-1], "/".join(levels[-2:]), "/" + "/".join(levels[1:])])
    return rng.choice([own, rng.choice(PATTERNS)])


def lines_of(lines: list[str]) -> Entry:
    # Without the empty line, one of the odd names would be a byte order mark.
    return file(b"".join(os.fsencode(line) + b"\n" for line in ["", *lines]), time=LONG_AGO)


def run(program, case: Case, root: Path) -> Outcome:
    """Lay the case out, and run the program in it."""

    def look() -> Tree:
        tree = snapshot(root, modes=True, times=True, owners=True, hard_links=case.has("-H"))
        recent = LONG_AGO + 10**6 * SECOND
        return {
            path: entry._replace(time=NOW) if (entry.time or 0) > recent else entry
            for path, entry in tree.items()
        }

    with ExitStack() as stack:
        root.mkdir()
        stack.callback(remove_tree, root)
        for path in case.mounts:
            (root / path).mkdir(parents=True)
            stack.enter_context(mounted(root / path, "mount", "-t", "tmpfs", "tmpfs"))
        write_tree(root, case.tree)
        before = look()
        with chdir(root):
            status, output, errors = program(case)
        items = set(ITEM.findall(output)) if case.has("-i") else set()
        after = look()
        return Outcome(status, without_hard_links(items), errors, before, after)


def without_hard_links(items: set[bytes]) -> set[bytes]:
    """Either program may choose any name as the one that the others are linked to."""
    linked = {name for item in items if item[:1] == b"h" for name in item[12:].split(b" => ")}
    return {item for item in items if item[:1] != b"h" and item[12:] not in linked}


def rsync(case: Case) -> tuple[int, bytes, str]:
    source, *others = case.sources
    if not others and os.path.isdir(source) and not os.path.lexists(case.destination):
        follows = case.has("-L") or not os.path.islink(source)
        case = case._replace(destination=case.destination + "/" * follows)
    done = subprocess.run(
        ["rsync", *case.words()],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env={**os.environ, "LC_ALL": "C.UTF-8"},
        timeout=20,
    )
    return done.returncode, done.stdout, done.stderr.decode(errors="replace")


def dsync(case: Case) -> tuple[int, bytes, str]:
    outcome = attempt("sync", *["--metered"] * (case.mode == "metered"), *case.words())
    return outcome.status, outcome.out, outcome.err


def differences(case: Case, root: Path) -> list[str]:
    expected = run(rsync, case, root)
    if expected.status != 1 and case.has("--delete") and SOURCE_ERROR.search(expected.errors):
        options = [word for word in case.options if "delete" not in word]
        expected = run(rsync, case._replace(options=options), root)
    actual = run(dsync, case, root)
    if not is_comparable(case, expected, actual):
        return []
    found = list(compare(case, expected, actual))
    if found and (expected.errors or actual.errors):
        found.append(f"rsync said {expected.errors!r}, and dsync {actual.errors!r}")
    return found


def is_comparable(case: Case, expected: Outcome, actual: Outcome) -> bool:
    """Not if the outcome hangs on the order of deletions, or on a destination that is not made."""
    if expected.status == RSYNC_BROKE_DOWN or "[generator] opendir" in expected.errors:
        return False
    if "--max-delete" in expected.errors and "could not make way" in expected.errors:
        return actual.status not in (23, 25)
    if "--mkpath would" in actual.errors:
        return not case.has("-n")
    return actual.after != actual.before or not NO_DESTINATION.search(expected.errors)


def compare(case: Case, expected: Outcome, actual: Outcome) -> Iterator[str]:
    # A command that fails as a whole has each program's own status.
    statuses = [
        status if status in (0, 23, 24, 25) else "failure"
        for status in (expected.status, actual.status)
    ]
    if statuses[0] != statuses[1]:
        yield f"status: rsync {expected.status}, dsync {actual.status}"

    paths = expected.after.keys() | actual.after.keys()
    items = expected.items ^ actual.items
    if case.has("--mkpath"):
        # rsync does not count what that option makes as new.
        items = {item for item in items if not item.endswith(b" ./")}
    if (
        actual.after == actual.before
        and all(
            entry.kind == "folder" and is_within(os.path.normpath(case.destination), path)
            for path, entry in expected.after.items()
            if entry != expected.before.get(path)
        )
        and not expected.items
    ):
        paths = {path for path in paths if path in expected.before}
    if expected.status == 25:
        paths -= {path for path in expected.before if path not in expected.after}
        paths -= {path for path in expected.before if path not in actual.after}
        items = {item for item in items if not item.startswith(b"*deleting")}
        counts = [(len(outcome.after), len(outcome.items)) for outcome in (expected, actual)]
        if counts[0] != counts[1]:
            yield f"entries and lines under --max-delete: rsync {counts[0]}, dsync {counts[1]}"

    for path in sorted(paths):
        theirs, ours = expected.after.get(path), actual.after.get(path)
        if theirs and ours:
            ours = excused(case, expected.before.get(path), theirs, ours)
            if expected.status and ours.kind == "folder":
                ours = ours._replace(time=theirs.time)
            fields = [
                name for name in Entry._fields if getattr(theirs, name) != getattr(ours, name)
            ]
            if fields:
                yield f"{fields[0]} of {path!r}: rsync {shown(theirs)}, dsync {shown(ours)}"
        else:
            yield f"only {'rsync' if theirs else 'dsync'} has {path!r}"
    for item in sorted(items):
        yield f"only {'rsync' if item in expected.items else 'dsync'} prints {item!r}"


def excused(case: Case, old: Entry | None, theirs: Entry, ours: Entry) -> Entry:
    """Our entry, with rsync's values where it differs in a way that is meant."""
    if old and (old.kind, old.data, old.time) == (ours.kind, ours.data, ours.time):
        ours = ours._replace(time=NOW) if theirs.time == NOW else ours
    if ours.kind == "folder" and not case.has("-t"):
        ours = ours._replace(time=theirs.time)
    if old and not case.has("-p") and (old.owner, old.group) != (ours.owner, ours.group):
        is_same = ours.mode is not None and ours.mode | 0o6000 == (theirs.mode or 0) | 0o6000
        ours = ours._replace(mode=theirs.mode) if is_same else ours
    if not case.has("-o"):
        ours = ours._replace(owner=theirs.owner)
    if not case.has("-g"):
        ours = ours._replace(group=theirs.group)
    return ours


def shown(entry: Entry) -> str:
    words = [entry.kind]
    if isinstance(entry.data, bytes) and len(entry.data) > 60:
        words.append(f"of {len(entry.data)} bytes {entry.data[:4].hex()}...")
    elif entry.data is not None:
        words.append(repr(entry.data))
    if entry.mode is not None:
        words.append(f"mode {entry.mode:o}")
    if entry.time is not None:
        words.append("now" if entry.time == NOW else f"at {(entry.time - LONG_AGO) / SECOND:.9f}")
    if entry.owner or entry.group:
        words.append(f"of {entry.owner}:{entry.group}")
    return " ".join(words)


def smaller_cases(case: Case) -> Iterator[Case]:
    if case.mode != "local":
        yield case._replace(mode="local")
    for path in sorted(case.tree, key=lambda path: path.count("/")):
        yield case._replace(tree=without(case.tree, path))
    for field in ("options", "sources"):
        words = getattr(case, field)
        for at, word in enumerate(words):
            rest = words[:at] + ARCHIVE * (word == "-a") + words[at + 1 :]
            if rest:
                yield case._replace(**{field: rest})


def reduced(case: Case, root: Path) -> Case:
    """A case with a difference of the same sort, from which nothing more can be taken."""

    def sorts(case: Case) -> list[str]:
        return [re.split(r"b?['\"]", line)[0] for line in differences(case, root)]

    wanted = sorts(case)[0]
    done = 0
    while smaller := list(smaller_cases(case))[done:]:
        if wanted in sorts(smaller[0]):
            case = smaller[0]
        else:
            done += 1
    return case


def report(case: Case, root: Path) -> str:
    entries = [f"  {path!r}: {shown(entry)}" for path, entry in sorted(case.tree.items())]
    command = ascii(shlex.join(case.words()))
    return "\n".join([f"{case.mode}: {command}", *entries, *differences(case, root)])


def check(case: Case, root: Path) -> None:
    if differences(case, root):
        pytest.fail(report(reduced(case, root), root), pytrace=False)


@pytest.mark.parametrize(
    ("mode", "seed"), [(mode, seed) for mode in CASES for seed in range(CASES[mode] * SEEDS)]
)
def test_a_random_case(mode, seed, tmp_path):
    check(random_case(mode, seed), tmp_path / "case")


@only_if(HAS_DISKS)
@pytest.mark.parametrize("options", ["-a -i --delete", "-a -i -x --delete", "-a -i -x -L"])
def test_other_file_systems(options, tmp_path):
    folders = ["src", "src/disk", "dst", "dst/disk", "dst/extra", "dst/extra/disk"]
    tree = {path: folder(mode=0o755, time=LONG_AGO) for path in folders}
    for path in ("src/a", "src/disk/b", "dst/disk/c", "dst/extra/d", "dst/extra/disk/e"):
        tree[path] = file(path.encode(), time=LONG_AGO)
    tree["src/link"] = link("disk", time=LONG_AGO)
    mounts = ("src/disk", "dst/extra/disk") if "-x" in options else ("src/disk",)
    case = Case("local", tree, options.split(), ["src/"], "dst", mounts)
    assert not differences(case, tmp_path / "case")
