"""--exclude and its relatives, whose order on the line decides which pattern wins."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Annotated, NamedTuple

from dsync.api.arguments import require_one_reader
from dsync.cli.parameters import Parameter, option


class PatternOption(NamedTuple):
    name: str
    value: str

    @property
    def includes(self) -> bool:
        return self.name.startswith("--include")

    @property
    def names_file(self) -> bool:
        return self.name.endswith("-from")


def _pattern_option(name: str, metavar: str, help: str) -> Parameter:
    parse = partial(PatternOption, name)
    return option(name, metavar=metavar, help=help, parse=parse, repeats=True)


Patterns = Annotated[
    Sequence[PatternOption],
    _pattern_option(
        "--exclude",
        "PATTERN",
        "Leave out the entries of a folder that match. Patterns are rsync's, and of all that are "
        "given, the first to match decides.",
    ),
    _pattern_option("--include", "PATTERN", "Keep what matches, despite a later --exclude."),
    _pattern_option("--exclude-from", "FILE", "Take each line of FILE as an --exclude."),
    _pattern_option("--include-from", "FILE", "Take each line of FILE as an --include."),
]


def read_patterns(patterns: Sequence[PatternOption], *other_inputs: str | None) -> list[str]:
    """For the library's `exclude`, where a leading + or - keeps them in their order."""
    return [os.fsdecode(rule) for rule in read_rules(patterns, *other_inputs)]


def read_rules(patterns: Sequence[PatternOption], *other_inputs: str | None) -> tuple[bytes, ...]:
    """The rules in order. A file of them may be standard input, if no other input is."""
    require_one_reader(*(each.value for each in patterns if each.names_file), *other_inputs)
    if not patterns:
        return ()
    from dsync.folders import lists
    from dsync.folders.patterns import rules_of

    return rules_of(
        (each.includes, pattern)
        for each in patterns
        for pattern in (
            lists.read_patterns(each.value) if each.names_file else [os.fsencode(each.value)]
        )
    )
