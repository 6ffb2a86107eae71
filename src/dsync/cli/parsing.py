"""Describes the commands to typer, which only prints their help and finds mistakes in options."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from dsync.cli.parameters import Parameter, declared


def for_typer(function: Callable[..., object]) -> Callable[..., None]:
    """A stand-in for a command's function, with its parameters declared in typer's terms."""

    def stand_in(**values: object) -> None:
        raise AssertionError("typer accepts a line that `values_of` could not read")

    originals = inspect.signature(function).parameters
    parameters = [
        inspect.Parameter(
            f"{key}_{place}",
            inspect.Parameter.KEYWORD_ONLY,
            default=originals[key].default,
            annotation=_in_typer_s_terms(parameter),
        )
        for place, (key, parameter) in enumerate(declared(function))
    ]
    stand_in.__doc__ = function.__doc__
    stand_in.__annotations__ = {each.name: each.annotation for each in parameters}
    stand_in.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return stand_in


def _in_typer_s_terms(parameter: Parameter) -> Any:
    names, metavar, help, _, repeats = parameter
    kind: Any = list[str] if repeats else str
    if not names:
        return Annotated[kind, typer.Argument(metavar=metavar, help=help)]
    if not metavar:
        return Annotated[bool, typer.Option(*names, help=help, hidden=not help)]
    return Annotated[kind, typer.Option(*names, metavar=metavar, help=help, hidden=not help)]


class _Plain:
    """Leaves values as the user typed them.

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


def _process_value(parameter: Any, context: Any, value: object) -> object:
    if parameter.callback and parameter.is_eager:
        return parameter.callback(context, parameter, value)
    return value


class PlainCommand(_Plain, TyperCommand):
    pass


class PlainGroup(_Plain, TyperGroup):
    pass
