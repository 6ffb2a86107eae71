"""Builds the commands for typer, which answers a line that asks for help or holds a mistake."""

from collections.abc import Iterable
from typing import Annotated, Any

import typer

import dsync
from dsync.base.errors import UsageError
from dsync.cli.commands import ALIASES, NAMES, command_first, command_function
from dsync.cli.messages import write_output
from dsync.cli.parsing import PlainCommand, PlainGroup, for_typer


def _show_version(wanted: bool) -> None:
    if wanted:
        write_output(f"dsync {dsync.__version__}\n")
        raise typer.Exit


def overview(
    version: Annotated[
        bool,
        typer.Option(
            "-V", "--version", help="Print the version.", is_eager=True, callback=_show_version
        ),
    ] = False,
) -> None:
    """Bring files and folders up to date from another machine, paying only for the edits.

    The receiver has the old file and the sender has the new one. The receiver writes a small
    signature, the sender answers it with a delta, and the receiver patches its file into an exact
    copy. Edits may be of any kind, down to single bits that were lost or gained.

    A file that is - or left out is standard input or output.

    Examples:

    Carry the signature to the sender, and the delta back:

        dsync sign old.bin sig
        dsync delta sig new.bin delta
        dsync patch old.bin delta rebuilt.bin

    Or let dsync do it all over ssh:

        dsync sync new.bin user@host:path/old.bin
        dsync sync -av --delete new-folder/ user@host:site
    """


def build(names: Iterable[str] = NAMES) -> Any:
    """The group of these commands."""
    app = typer.Typer(
        cls=PlainGroup,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(overview)
    for name in names:
        function = for_typer(command_function(name))
        app.command(name, cls=PlainCommand, hidden=name in ALIASES)(function)
    return typer.main.get_command(app)


def dispatch(words: list[str]) -> int:
    if not words:
        dispatch(["--help"])
        return UsageError.exit_status
    if words[0] in ("help", "version"):
        words = [*words[1:2], f"--{words[0]}"]
    words = command_first(words)
    # Building the other commands would only slow the start.
    group = build(words[:1] if words[0] in NAMES else NAMES)
    try:
        return int(group.main(list(words), "dsync", standalone_mode=False) or 0)
    except typer.TyperException as error:
        from dsync.cli.mistakes import explained

        raise UsageError(explained(error, words, build().commands)) from None
