"""Every valid line is read without typer, and means what it would to typer."""

from random import Random

import pytest
import typer

from dsync import UsageError
from dsync.cli.app import build
from dsync.cli.commands import NAMES, command_first, command_function
from dsync.cli.parameters import declared, mentions, values_of

GROUP = build()
VALUES = ["a", "b c", "-", "", "1", "4k", "=8", "-1", "md4", "-f", "--", "--help", "a=b"]
STRAYS = ["x", "y", "-", "", "--", "-Z", "--unknown", "--quiet=1", "---", "-q-", "-q=", "--="]


def read(line):
    name, *words = line.split()
    return values_of(command_function(name), words)


def random_words(rng, options):
    """One option in any of its spellings, perhaps behind other letters, or something else."""
    if rng.random() < 0.25:
        return [rng.choice(STRAYS)]
    option = rng.choice(options)
    name = rng.choice(option.names)
    letters = [n[1] for each in options if not each.metavar for n in each.names if len(n) == 2]
    joint = "=" if name.startswith("--") else ""
    if not joint:
        name = "-" + "".join(rng.choices(letters, k=rng.randrange(3))) + name[1]
    if not option.metavar:
        return [name]
    value = rng.choice(VALUES)
    return rng.choice([[name, value], [name + joint + value], [name]])


def split_by_typer(name, words):
    command = GROUP.commands[name]
    try:
        values, extra, _ = command.make_parser(typer.Context(command)).parse_args(list(words))
    except typer.TyperException:
        return None
    if values.get("help"):
        return None
    options, arguments = {}, []
    for each in command.params:
        if (value := values.get(each.name)) is None:
            continue
        if each.param_type_name == "option":
            options[each.opts[0]] = value
        else:
            arguments += [value] if each.nargs == 1 else value
    return options, arguments + extra


def split_here(name, words):
    try:
        if values_of(command_function(name), words) is None:
            return None
    except UsageError:
        pass
    options, arguments = {}, []
    for each in mentions(command_function(name), words):
        if not each.parameter:
            arguments.append(each.value)
        elif each.parameter.repeats:
            options.setdefault(each.parameter.names[0], []).append(each.value)
        else:
            options[each.parameter.names[0]] = True if each.value is None else each.value
    return options, arguments


@pytest.mark.parametrize("name", NAMES)
def test_both_readers_agree(name):
    rng, valid = Random(name), 0
    options = [each for _, each in declared(command_function(name)) if each.names]
    for _ in range(300):
        words = [word for _ in range(rng.randrange(6)) for word in random_words(rng, options)]
        found = split_here(name, words)
        assert found == split_by_typer(name, words), words
        valid += found is not None
    assert 100 < valid < 300


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("serve", {}),
        ("sign --passes 2 - -fq --passes=3", dict(old="-", passes=3, force=True, quiet=True)),
        ("sign -fb2k -- -s --", dict(old="-s", sig="--", block_size=2048, force=True)),
        ("sync a -e -f b c", dict(sources=["a", "b"], destination="c", shell="-f")),
        ("sync -ve ssh a b", dict(sources=["a"], destination="b", verbose=True, shell="ssh")),
        ("sync a b -vvessh", dict(sources=["a"], destination="b", verbose=True, shell="ssh")),
    ],
)
def test_a_valid_line(line, values):
    assert read(line) == values


@pytest.mark.parametrize("rest", ["--level", "-fZ", "--force=1", "--help", "--level x -h"])
def test_help_and_faulty_options_are_left_to_typer(rest):
    assert read(f"delta a {rest}") is None


@pytest.mark.parametrize(
    ("line", "ordered"),
    [
        ("-H md4 sig a", "signature -H md4 a"),
        ("-H sync a b", "sync -H a b"),
        ("--handshake delta p a", "patch --handshake delta a"),
        ("--exclude sync sync a b", "sync --exclude sync a b"),
        ("old sign", "old sign"),
    ],
)
def test_options_before_the_command(line, ordered):
    assert command_first(line.split()) == ordered.split()
