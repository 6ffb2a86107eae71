"""Prints, as a JSON list, the facts that a program may rely on in the dsync that runs this.

A later release may add facts and must keep each. So what a caller must supply is one fact, whole.
"""

import inspect
import json

import dsync
from dsync.cli.app import build


def call_facts(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} needs {[each.name for each in parameters if each.default is each.empty]}"
    for place, each in enumerate(parameters):
        where = "by name" if each.kind == each.KEYWORD_ONLY else f"{each.kind.name} at {place}"
        yield f"{name} takes {each.name}, {where}, default {each.default!r}"


def class_facts(name, kind):
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__)
    members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    yield from (f"{name} has {member}" for member in members if not member.startswith("_"))
    if issubclass(kind, Exception):
        yield f"{name} exits with {kind.exit_status}"
    else:
        yield from call_facts(name, kind)


def command_facts(name, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield f"{name} needs {[each.metavar for each in command.params if each.required]}"
    yield from (f"{name} takes {each.metavar} at {place}" for place, each in enumerate(arguments))
    for each in command.params:
        for flag in each.opts if each not in arguments else ():
            yield f"{name} has {flag}, {'a flag' if each.is_flag else 'with a value'}"
            yield f"{name} has {flag}, default {each.default!r}"
            choices = (each.metavar or "").split("|")
            yield from (f"{name} has {flag} {choice}" for choice in choices if choices[1:])


def facts():
    for name in dsync.__all__:
        value = getattr(dsync, name)
        yield from (class_facts if inspect.isclass(value) else call_facts)(name, value)
    group = build()
    yield from command_facts("dsync", group)
    for name, command in group.commands.items():
        yield from command_facts(f"dsync {name}", command)


print(json.dumps(sorted(facts())))
