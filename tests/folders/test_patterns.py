"""Include and exclude patterns, by example and against the real rsync."""

import os
import random
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from dsync.base.errors import Malformed, UsageError
from dsync.folders import patterns
from dsync.folders.patterns import Rules, rules_of

RULE_SETS = int(os.environ.get("DSYNC_TEST_RULE_SETS", 150))

# A pattern, paths that it matches, and paths that it does not. A folder ends in a slash.
CASES = [
    (b"f", b"f f/ a/f", b"af fa f/a F"),
    (b"/f", b"f f/", b"a/f"),
    (b"f/", b"f/ a/f/", b"f a/f"),
    (b"a/f", b"a/f b/a/f", b"f ba/f a/b/f"),
    (b"/a/f", b"a/f", b"b/a/f"),
    (b"/", b"", b"a a/"),
    (b"a//", b"", b"a a/"),
    (b"./f", b"", b"f a/f"),
    (b"*.o", b".o a.o a/b.o a.o/ \n.o \xff.o", b"a.or a.o/b a.o\n"),
    (b"*/", b"a/ a/b/", b"a"),
    (b"/*", b"a a/", b"a/b"),
    (b"*/f", b"a/f a/b/f", b"f"),
    (b"a/*/f", b"a/b/f c/a/b/f", b"a/f a/b/c/f"),
    (b"a/**/f", b"a/b/f a/b/c/f c/a/b/f", b"a/f"),
    (b"**/f", b"f a/f a/b/f", b"af"),
    (b"/**/f", b"a/f", b"f"),
    (b"a**f", b"af a/b/f c/ab/cf", b"ca/f"),
    (b"a/**", b"a/f a/b/ a/b/f", b"a a/"),
    (b"a/***", b"a/ a/f a/b/f b/a/", b"a ab/"),
    (b"a?c", b"abc a\nc a\xffc", b"ac a/c a\xc3\xa9c"),
    (b"[a-c]", b"a b c", b"d - B"),
    (b"[c-a]", b"c", b"a b"),
    (b"[a-c-e]", b"b - e", b"d"),
    (b"[]a-]", b"] a -", b"b"),
    (b"[!a]", b"b ! \xff", b"a"),
    (b"/a[^b]c", b"aac", b"abc a/c"),
    (b"[\\]\\\\]", b"] \\", b"a"),
    (b"[[:alpha:][:digit:]]", b"a Z 7", b"_ \xe9"),
    (b"[[:a]", b"[ : a", b"b"),
    (b"[![:vowel:]]", b"", b"a b b]"),
    (b"[a", b"", b"a [a"),
    (b"[!/]", b"", b"a a/b"),
    (b"/[!/]", b"a", b"a/b"),
    (b"a\\b", b"a\\b", b"ab"),
    (b"a\\b*", b"ab", b"a\\b"),
    (b"a\\*", b"a*", b"ab a\\b"),
    (b"*\\", b"", b"a a\\"),
]


def excludes(rules: Rules, path: bytes) -> bool:
    return rules.excludes(path.removesuffix(b"/"), path.endswith(b"/"))


@pytest.mark.parametrize(("pattern", "matched", "others"), CASES)
def test_a_pattern(pattern, matched, others):
    rules = Rules([b"- " + pattern])
    paths = [path for path in (matched + b" " + others).split(b" ") if path]
    assert b" ".join(path for path in paths if excludes(rules, path)) == matched


@pytest.mark.parametrize("first", [b"f", b"/a/f", b"a/f", b"*", b"a/**"])
@pytest.mark.parametrize("second", [b"f", b"/a/f", b"a/f", b"?"])
def test_the_first_match_decides(first, second):
    assert excludes(Rules([b"- " + first, b"+ " + second]), b"a/f")
    assert not excludes(Rules([b"+ " + first, b"- " + second]), b"a/f")


def test_options_become_rules():
    given = [(False, "gone"), (True, "!"), (True, "a"), (False, b"\xff"), (False, "")]
    given += [(False, "+ b"), (True, "- - c"), (False, "-d"), (False, "- !"), (False, "\udcfe")]
    assert rules_of(given) == (b"+ a", b"- \xff", b"+ b", b"- - c", b"- -d", b"- !", b"- \xfe")
    with pytest.raises(UsageError, match="no pattern after its sign"):
        rules_of([(False, "+ ")])


def test_rules_survive_packing():
    rules = Rules([b"+ a\nb", b"- \xff*/"])
    assert rules and Rules.unpack(rules.pack()).rules == rules.rules
    assert Rules().pack() == b"" and not Rules.unpack(b"")
    assert not Rules().excludes(b"a", False)
    with pytest.raises(Malformed, match="cut short"):
        Rules.unpack(rules.pack()[:-1])


@pytest.mark.parametrize(
    ("rule", "count"),
    [
        (b"", 1),
        (b"a", 1),
        (b"- ", 1),
        (b"- a\0b", 1),
        (b"- " + b"a" * (patterns.MAX_PATTERN_BYTES + 1), 1),
        (b"- a", patterns.MAX_RULES + 1),
        (b"- " + b"a" * 1024, patterns.MAX_TOTAL_BYTES // 1024 + 1),
        (b"- " + b"?" * 1024, patterns.MAX_WILDCARD_BYTES // 1024 + 1),
    ],
    ids=["empty", "no sign", "no pattern", "NUL", "long", "many", "total", "wildcards"],
)
def test_bad_rules_are_refused(rule, count):
    with pytest.raises(UsageError):
        Rules([rule] * count)
    with pytest.raises(Malformed):
        Rules.unpack((rule + b"\0") * count)


@pytest.mark.parametrize("unit", [b"*a", b"**a", b"**a*a", b"*[a/]**?"])
def test_many_stars_do_not_stall(unit):
    rules = Rules([b"- " + unit * 100 + b"b"])
    path = b"a" * 250 + b"/" + b"a" * 250
    assert not rules.excludes(path, False)
    assert rules.excludes(path + b"b", False)


def test_forgetting_states_changes_no_answer():
    rng = random.Random(1)
    rules = Rules([b"- *a" + b"?" * 14])
    for _ in range(500):
        name = bytes(rng.choices(b"ab", k=30))
        assert rules.excludes(b"folder/" + name, False) == (name[-15:-14] == b"a")


NAMES = b"a b ab ba aab a.o .o B 7 - ] [ : ! ^ * ? \\ a\\b a* [a] \xff \xc3\xa9 \n \t".split(b" ")
PIECES = [
    *b"a b a b / / / * * * ** ** *** ? \\ [ ] - .o \xff \n".split(b" "),
    *[b"/***", b"**/", b"/*/"],
]
IN_CLASS = [
    *(bytes([byte]) for byte in b"ab7B---]][:!^\\\\/*\xff"),
    *(b"[:%s:]" % name for name in [*patterns._NAMED_CLASSES, b"", b"other"]),
    *[b"[:", b":]", b"a-b", b"!-a"],
]


def random_paths(rng, folder=b"", depth=0):
    names = NAMES if depth == 0 else sorted({b"a", b"b", *rng.sample(NAMES, 3)})
    for name in names:
        if depth < 3 and rng.random() < (0.7 if name in (b"a", b"b") else 0.1):
            yield folder + name + b"/"
            yield from random_paths(rng, folder + name + b"/", depth + 1)
        else:
            yield folder + name


def random_pattern(rng, paths):
    def piece():
        if rng.random() < 0.2:
            return b"[" + b"".join(rng.choices(IN_CLASS, k=rng.randint(1, 4))) + b"]"
        return rng.choice(PIECES)

    if rng.random() < 0.5:
        return b"".join(piece() for _ in range(rng.randint(1, 4)))
    levels = rng.choice(paths).rstrip(b"/").split(b"/")[-rng.randint(1, 4) :]
    middle = b"/".join(piece() if rng.random() < 0.3 else level for level in levels)
    return rng.choice([b"", b"", b"/"]) + middle + rng.choice([b"", b"", b"/"])


@pytest.mark.skipif(not shutil.which("rsync"), reason="needs rsync")
def test_rsync_leaves_out_the_same_entries(tmp_path):
    rng = random.Random(0)
    paths = list(random_paths(rng))
    top = os.fsencode(tmp_path) + b"/"
    # An entry's time tells it in rsync's output, whatever its name.
    for path in paths:
        os.mkdir(top + path) if path.endswith(b"/") else os.close(os.open(top + path, os.O_CREAT))
    for number, path in enumerate(paths):
        os.utime(top + path, (number, number))

    def listed_by_rsync(options):
        words = [(b"--include=" if include else b"--exclude=") + text for include, text in options]
        output = subprocess.check_output(["rsync", "-r", *words, top], env=environment)
        times = [line.split()[3].split(b":") for line in output.splitlines()[1:]]
        return {paths[60 * int(minutes) + int(seconds)] for _, minutes, seconds in times}

    environment = {**os.environ, "TZ": "UTC", "LC_ALL": "C"}
    rule_sets = [
        [(rng.random() < 0.25, random_pattern(rng, paths)) for _ in range(rng.randint(1, 6))]
        for _ in range(RULE_SETS)
    ]
    # rsync mostly waits.
    with ThreadPoolExecutor(6) as pool:
        for options, listed in zip(rule_sets, pool.map(listed_by_rsync, rule_sets), strict=True):
            rules, kept = Rules(rules_of(options)), set()
            for path in paths:
                folder = path[: path.rfind(b"/", 0, -1) + 1]
                if (not folder or folder in kept) and not excludes(rules, path):
                    kept.add(path)
            assert kept == listed, options
