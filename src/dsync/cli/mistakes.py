"""Puts the parser's complaint about a command line into one line with a way out."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import typer

from dsync.cli.next_pass import quoted

OUTPUT_OPTIONS = ("-o", "--out", "--output")


def explained(
    error: typer.TyperException, words: Sequence[str], commands: Mapping[str, Any]
) -> str:
    """`words` start with the command's name, if they have one."""
    command = commands.get(words[0])
    path = f"dsync {words[0]}" if command else "dsync"
    message = re.sub("^[A-Z](?=[a-z])", lambda first: first[0].lower(), error.format_message())
    if command and (unknown := getattr(error, "option_name", None)):
        message = _unknown_option(unknown, words, commands) or message
    if message.endswith("?"):
        return f"{message} See '{path} --help'"
    return f"{message.rstrip('.')}; see '{path} --help'"


def _unknown_option(name: str, words: Sequence[str], commands: Mapping[str, Any]) -> str | None:
    if name in _option_names(commands[words[0]]):
        return None
    for word in words:
        is_in_cluster = len(name) == 2 and re.match("-[^-]", word) and name[1] in word
        if (word.startswith(name) or is_in_cluster) and os.path.lexists(word):
            return f"{word} was taken for an option; write {quoted(word)} for the file"
    if name in OUTPUT_OPTIONS and words[0] not in ("info", "serve"):
        return f"no such option: {name}; the output is the last argument"
    # rsync's and rdiff's letters would find owners by mere chance.
    if name.startswith("--"):
        owners = [
            owner
            for owner, command in commands.items()
            if not command.hidden and name in _option_names(command)
        ]
        if owners:
            return f"{name} is not for {words[0]}, but for {', '.join(owners)}"
    return None


def _option_names(command: Any) -> set[str]:
    return {name for each in command.params if not each.hidden for name in each.opts}
