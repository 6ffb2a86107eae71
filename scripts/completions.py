"""Completion scripts. They hold all that they need, so a key press never starts Python."""

import re
import shlex
from collections.abc import Iterator

from dsync.cli.commands import ALIASES
from dsync.cli.manual import Option, Page

ORIGIN = "# Made by scripts/generate.py from the commands' definitions."
# Folders complete wherever files do.
FILE_METAVARS = ("FILE", "OLD")

BASH = """\
{origin}

_dsync() {{
    local current=${{COMP_WORDS[COMP_CWORD]}} previous=${{COMP_WORDS[COMP_CWORD - 1]}}
    local command= word words= files=
    COMPREPLY=()
    for word in "${{COMP_WORDS[@]:1:COMP_CWORD-1}}"; do
        case $word in
            {names}) command=${{command:-$word}} ;;
            --) return ;;
        esac
    done
    # bash splits --option=value into three words.
    if [[ $current == = ]]; then
        current=
    elif [[ $previous == = ]]; then
        previous=${{COMP_WORDS[COMP_CWORD - 2]}}
    fi
    case $command in
{cases}
    esac
    [[ $files ]] && return
    compopt +o default 2>/dev/null
    COMPREPLY=($(compgen -W "$words" -- "$current"))
}}

complete -o default -F _dsync dsync
"""

ZSH = """\
#compdef dsync
{origin}

local curcontext=$curcontext context state state_descr line
local -A opt_args
local -a commands=(
{commands}
)

_arguments -C {options} '1: :->command' '*:: :->argument' && return

if [[ $state == command ]]; then
    _describe -t commands command commands
    return
fi
curcontext=${{curcontext%:*:*}}:dsync-$words[1]:
case $words[1] in
{cases}
esac
"""


def _names(page: Page) -> list[str]:
    return [page.name, *(alias for alias, real in ALIASES.items() if real == page.name)]


def _brief(text: str) -> str:
    return re.split(r"\.(?: |$)", text)[0]


def _takes_file(option: Option) -> bool:
    return option.metavar in FILE_METAVARS


def bash(top: Page) -> str:
    cases = (line for page in (*top.commands, top) for line in _bash_case(page))
    return BASH.format(
        origin=ORIGIN,
        names=" | ".join(name for page in top.commands for name in _names(page)),
        cases="\n".join(" " * 8 + line for line in cases),
    )


def _bash_case(page: Page) -> Iterator[str]:
    yield "*)" if page.commands else f"{' | '.join(_names(page))})"
    yield '    case "$previous $current" in'
    for option in page.options:
        if option.metavar:
            patterns = " | ".join(f"'{name} '*" for name in option.names)
            words = "$(compgen -c)" if option.metavar == "COMMAND" else " ".join(option.choices)
            yield f"        {patterns}) {_bash_offer(words, _takes_file(option))} ;;"
    names = " ".join(name for option in page.options for name in option.names)
    yield f"        *' -'*) {_bash_offer(names, False)} ;;"
    commands = " ".join(command.name for command in page.commands)
    yield f"        *) {_bash_offer(commands, bool(page.arguments))} ;;"
    yield "    esac ;;"


def _bash_offer(words: str, files: bool) -> str:
    return "files=yes" if files else f'words="{words}"'


def zsh(top: Page) -> str:
    commands = (shlex.quote(f"{page.name}:{_brief(page.summary)}") for page in top.commands)
    return ZSH.format(
        origin=ORIGIN,
        commands="\n".join(f"    {line}" for line in commands),
        options=" \\\n    ".join(spec for option in top.options for spec in _zsh_specs(option)),
        cases="\n".join(map(_zsh_case, top.commands)),
    )


def _zsh_case(page: Page) -> str:
    specs = [spec for option in page.options for spec in _zsh_specs(option)]
    if any(each.repeats for each in page.arguments):
        specs.append(f"'*:{' '.join(each.label for each in page.arguments)}:_files'")
    else:
        specs += [f"'{at}:{each.metavar}:_files'" for at, each in enumerate(page.arguments, 1)]
    arguments = "".join(f" \\\n            {spec}" for spec in specs)
    return f"    {'|'.join(_names(page))})\n        _arguments -s -S{arguments}\n        ;;"


def _zsh_specs(option: Option) -> Iterator[str]:
    text = re.sub(r"([][\\])", r"\\\1", _brief(option.help))
    action = (
        "_files" if _takes_file(option) else "_cmdstring" if option.metavar == "COMMAND" else " "
    )
    action = f"({' '.join(option.choices)})" if option.choices else action
    once = "*" if option.repeats else f"({' '.join(option.names)})"
    for name in option.names:
        joint = "=" if name.startswith("--") else "+"
        value = f"{joint}[{text}]:{option.metavar}:{action}" if option.metavar else f"[{text}]"
        yield shlex.quote(f"{once}{name}{value}")


def fish(top: Page) -> str:
    names = " ".join(name for page in top.commands for name in _names(page))
    first = f"complete -c dsync -n 'not __fish_seen_subcommand_from {names}'"
    lines = [ORIGIN, ""]
    lines += [f"{first} -f -a {page.name} -d {_fish_text(page.summary)}" for page in top.commands]
    lines += [f"{first} {_fish_option(option)}" for option in top.options]
    for page in top.commands:
        within = f"complete -c dsync -n '__fish_seen_subcommand_from {' '.join(_names(page))}'"
        lines += [""] if page.arguments else ["", f"{within} -f"]
        lines += [f"{within} {_fish_option(option)}" for option in page.options]
    return "".join(f"{line}\n" for line in lines)


def _fish_option(option: Option) -> str:
    words = [f"-l {name[2:]}" if name[1] == "-" else f"-s {name[1]}" for name in option.names]
    if option.metavar:
        words.append("-r -F" if _takes_file(option) else "-x")
    if option.choices:
        words.append(f"-a '{' '.join(option.choices)}'")
    if option.metavar == "COMMAND":
        words.append("-a '(__fish_complete_command)'")
    return " ".join([*words, "-d", _fish_text(option.help)])


def _fish_text(text: str) -> str:
    return "'" + re.sub(r"(['\\])", r"\\\1", _brief(text)) + "'"
