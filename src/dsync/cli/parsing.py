"""typer's command classes, with dsync's own conversions, errors and help."""

from collections.abc import Callable
from functools import partial
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from dsync.base.errors import UsageError


def option(
    *names: str,
    metavar: str,
    help: str = "",
    parse: Callable[[str], object] = str,
    as_in_rdiff: bool = False,
) -> Any:
    """An option that takes a value. `parse` raises ValueError with what it expected.

    The metavar also says how to complete the value: FILE, COMMAND, or choices between bars.
    An option without help is accepted but not shown. rdiff's may be written as -b=2048.
    """

    def convert(value: str) -> object:
        if as_in_rdiff:
            value = value.removeprefix("=")
        try:
            if "|" in metavar and value not in metavar.split("|"):
                *others, last = metavar.split("|")
                raise ValueError(f"expected {', '.join(others)} or {last}")
            return parse(value)
        except ValueError as error:
            raise UsageError(f"{names[-1]}: {error}, not '{value}'") from None

    return typer.Option(*names, metavar=metavar, help=help, hidden=not help, callback=convert)


def flag(*names: str, help: str = "") -> Any:
    return typer.Option(*names, help=help, hidden=not help)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help)


def _process_value(parameter: Any, context: Any, value: object) -> object:
    if value is None and parameter.required:
        context.fail(f"{parameter.metavar} is missing")
    if parameter.callback and (isinstance(value, str) or parameter.is_eager):
        return parameter.callback(context, parameter, value)
    return value


class _Plain:
    """Leaves values as the user typed them, for the callbacks above to convert.

    typer's own conversion imports pydantic, which takes longer than a small file's whole job.
    """

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            parameter.process_value = partial(_process_value, parameter)
        return parameters

    def get_help(self, ctx: Any) -> str:
        from dsync.cli.help import show_help

        show_help(self, ctx.command_path)
        raise typer.Exit


class PlainCommand(_Plain, TyperCommand):
    allow_extra_args = True  # So that they reach the plainer words below.

    def invoke(self, ctx: Any) -> Any:
        if ctx.args:
            names = [each.metavar for each in self.params if each.param_type_name == "argument"]
            files = " ".join(map(str, names)) or "no files"
            ctx.fail(f"extra argument '{ctx.args[0]}': {ctx.info_name} takes {files}")
        return super().invoke(ctx)


class PlainGroup(_Plain, TyperGroup):
    pass
