"""typer's command classes, with dsync's own conversions, errors and help."""

from functools import partial
from types import FunctionType
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from dsync.cli.parameters import Parameter, declared


def for_typer(function: Any) -> Any:
    """A copy of a command's function, with its parameters declared in typer's terms."""
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    for key, parameter in declared(function).items():
        kind = function.__annotations__[key].__origin__
        copy.__annotations__[key] = Annotated[kind, _in_typer_s_terms(parameter)]
    return copy


def _in_typer_s_terms(parameter: Parameter) -> Any:
    names, metavar, help, convert = parameter
    if not names:
        return typer.Argument(metavar=metavar, help=help)
    if not metavar:
        return typer.Option(*names, help=help, hidden=not help)
    return typer.Option(*names, metavar=metavar, help=help, hidden=not help, callback=convert)


def _process_value(parameter: Any, context: Any, value: object) -> object:
    if value is None and parameter.required:
        context.fail(f"{parameter.metavar} is missing")
    if parameter.callback and (isinstance(value, str) or parameter.is_eager):
        return parameter.callback(context, parameter, value)
    return value


class _Plain:
    """Leaves values as the user typed them, for the parameters' own conversions.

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
