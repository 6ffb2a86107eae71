"""A command's definition as a page of the manual, for --help, man pages and completions alike."""

import inspect
import textwrap
from typing import Any

from dsync.base.frozen import Frozen

EXAMPLES_HEADING = "Examples:"


class Argument(Frozen):
    metavar: str
    help: str
    required: bool
    repeats: bool

    @property
    def label(self) -> str:
        return self.metavar + "..." * self.repeats


class Option(Frozen):
    names: tuple[str, ...]
    metavar: str
    """Empty for a flag."""
    help: str
    repeats: bool = False

    @property
    def choices(self) -> list[str]:
        return self.metavar.split("|") if "|" in self.metavar else []


class Example(Frozen):
    purpose: str
    lines: tuple[str, ...]


class Page(Frozen):
    path: str
    """Such as "dsync sign"."""
    summary: str
    paragraphs: tuple[str, ...]
    arguments: tuple[Argument, ...]
    options: tuple[Option, ...]
    examples: tuple[Example, ...]
    commands: tuple["Page", ...]

    @property
    def name(self) -> str:
        return self.path.split()[-1]

    @property
    def synopsis(self) -> str:
        """What follows the path, such as "[OPTIONS] SIG [NEW [DELTA]]"."""
        if self.commands:
            return "COMMAND [OPTIONS] [FILES]"
        words = [each.label if each.required else f"[{each.label}" for each in self.arguments]
        optional = sum(not each.required for each in self.arguments)
        return " ".join(["[OPTIONS]", *words]) + "]" * optional


def page_of(command: Any, path: str) -> Page:
    """A docstring is a summary, paragraphs, the heading, then purposes and commands in turn."""
    prose, _, examples = inspect.cleandoc(command.help or "").partition(EXAMPLES_HEADING)
    summary, *paragraphs = (_unwrapped(block) for block in prose.strip().split("\n\n"))
    blocks = examples.strip().split("\n\n")
    shown = [parameter for parameter in command.params if not parameter.hidden]
    has_own_h = any("-h" in parameter.opts for parameter in shown)
    return Page(
        path=path,
        summary=summary,
        paragraphs=tuple(paragraphs),
        arguments=tuple(
            Argument(each.metavar, each.help, each.required, each.nargs < 0)
            for each in shown
            if each.param_type_name == "argument"
        ),
        options=(
            *(
                Option(tuple(each.opts), each.metavar or "", each.help, each.multiple)
                for each in shown
                if each.param_type_name == "option"
            ),
            Option(("--help",) if has_own_h else ("-h", "--help"), "", "Print the help."),
        ),
        examples=tuple(
            Example(_unwrapped(purpose), tuple(textwrap.dedent(lines).splitlines()))
            for purpose, lines in zip(blocks[::2], blocks[1::2], strict=False)
        ),
        commands=tuple(
            page_of(child, f"{path} {name}")
            for name, child in getattr(command, "commands", {}).items()
            if not child.hidden
        ),
    )


def _unwrapped(block: str) -> str:
    return " ".join(block.split())
