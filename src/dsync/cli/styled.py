"""Renders rich text for a stream: colour on a terminal unless NO_COLOR is set, else plain."""

import io
import os
import shutil
from collections.abc import Iterable
from typing import TextIO

from rich.console import Console, RenderableType
from rich.text import Text

from dsync.cli.streams import is_terminal

# Prose is hard to read in longer lines.
MOST_COLUMNS = 100


def rendered(items: Iterable[RenderableType], stream: TextIO) -> str:
    """No string is read as markup. A `Text` is one line, left for the terminal to wrap."""
    plain = not is_terminal(stream) or os.environ.get("NO_COLOR") or os.getenv("TERM") == "dumb"
    page = io.StringIO()
    console = Console(
        file=page,
        width=min(shutil.get_terminal_size().columns, MOST_COLUMNS),
        color_system=None if plain else "standard",
        markup=False,
        emoji=False,
        highlight=False,
    )
    for item in items:
        console.print(item, soft_wrap=isinstance(item, Text))
    return "".join(f"{line.rstrip()}\n" for line in page.getvalue().splitlines())
