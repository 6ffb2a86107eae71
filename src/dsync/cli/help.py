"""--help."""

import sys
from collections.abc import Iterator
from typing import Any

from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from dsync.cli.manual import Option, Page, page_of
from dsync.cli.messages import write_output
from dsync.cli.styled import rendered

INDENT = (0, 0, 0, 2)
# A longer name takes a line of its own.
NAME_COLUMNS = 22


def show_help(command: Any, path: str) -> None:
    write_output(rendered(_sections(page_of(command, path)), sys.stdout))


def _sections(page: Page) -> Iterator[RenderableType]:
    yield Text.assemble(("Usage: ", "bold"), (page.path, "cyan"), f" {page.synopsis}")
    for paragraph in (page.summary, *page.paragraphs):
        yield from ("", paragraph)
    yield from _listing("Commands", [(each.name, each.summary) for each in page.commands])
    yield from _listing("Arguments", [(each.label, each.help) for each in page.arguments])
    yield from _listing("Options", [(_label(each), each.help) for each in page.options])
    yield Text("\nExamples:", "bold")
    for example in page.examples:
        yield Padding(example.purpose, INDENT)
        yield from (Text(f"    {line}", "cyan") for line in example.lines)
    if page.commands:
        yield "\nSee 'dsync COMMAND --help' or 'man dsync' for more."


def _label(option: Option) -> str:
    """Later long names are synonyms, which the man page lists."""
    short = option.names[0] if not option.names[0].startswith("--") else ""
    long = next((name for name in option.names if name.startswith("--")), "")
    return f"{short + ',' if short and long else short:3} {long} {option.metavar}".rstrip()


def _listing(title: str, rows: list[tuple[str, str]]) -> Iterator[RenderableType]:
    if rows:
        yield Text(f"\n{title}:", "bold")
    width = min(max((len(name) for name, _ in rows), default=0), NAME_COLUMNS)
    for name, text in rows:
        if len(name) > width:
            yield Text(f"  {name}", "cyan")
        row = Table.grid()
        row.add_column(style="cyan", width=width + 2, no_wrap=True)
        row.add_column(overflow="fold")
        row.add_row(name if len(name) <= width else "", text)
        yield Padding(row, INDENT)
