"""A line that is read without typer means what it would to typer."""

from inspect import signature
from random import Random

import pytest

from dsync.cli.app import build
from dsync.cli.commands import NAMES, command_function
from dsync.cli.parameters import declared, plain_values

GROUP = build()
VALUES = ["a", "b c", "-", "", "1", "2", "4k", "=8", "-1", "md4", "rdiff", "-f", "--", "--help"]


def by_typer(name, words):
    context = GROUP.commands[name].make_context(name, list(words))
    assert not context.args
    return context.params


def by_name(name, words):
    function = command_function(name)
    if (values := plain_values(function, words)) is None:
        return None
    bound = signature(function).bind(**values)
    bound.apply_defaults()
    return bound.arguments


@pytest.mark.parametrize("name", NAMES)
def test_both_readers_agree(name):
    rng, plain = Random(name), 0
    parameters = list(declared(command_function(name)).values())
    for _ in range(300):
        words = ["x", "y"][: rng.randrange(3)]
        for each in rng.choices(parameters, k=rng.randrange(5)):
            words += [rng.choice(each.names)] if each.names else []
            words += [rng.choice(VALUES)] if each.metavar else []
        if (values := by_name(name, words)) is not None:
            assert values == by_typer(name, words), words
            plain += 1
    assert plain > 10


@pytest.mark.parametrize(
    "line",
    [
        "serve",
        "sign --passes 2 - sig -f --passes 3",
        "delta sig -q new",
        "sync -e -f new host:old --level 1",
    ],
)
def test_a_plain_line(line):
    name, *words = line.split()
    assert by_name(name, words) == by_typer(name, words)


@pytest.mark.parametrize(
    "line", ["", "a b c d", "a -fq", "a --level", "a --level x", "a --level=1", "-- a", "a --help"]
)
def test_any_other_is_left_to_typer(line):
    assert by_name("delta", line.split()) is None
