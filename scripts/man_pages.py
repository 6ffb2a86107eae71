"""A page of the manual as roff."""

from collections.abc import Iterable, Iterator

import dsync
from dsync.cli.manual import Option, Page

NEW_PARAGRAPH = "\n.PP\n"
STATUSES = {
    0: "Done.",
    dsync.FileError.exit_status: "A file or a link failed. Each file is as it was, or complete.",
    dsync.UsageError.exit_status: "The command line is wrong.",
    dsync.AnotherPassNeeded.exit_status: "A handshake was written, and another pass is needed.",
    dsync.MessageError.exit_status: "A signature, handshake, state file or delta is damaged, "
    "foreign, over a size limit or from another exchange.",
    dsync.WrongOldFileError.exit_status: "The old file is not the one that the delta is for.",
    23: "Some entries of a folder were skipped after an error. All the others are done.",
    24: "Some files vanished before they could be read. All the others are done.",
    25: "More entries were due for removal than --max-delete allows. All else is done.",
}
NEVER_RETURNED = {
    "sign": (3, 4, 5, 25),
    "delta": (3, 5, 25),
    "patch": (25,),
    "diff": (3, 4, 5, 25),
    "sync": (3,),
    "info": (3, 23, 24, 25),
    "serve": (3, 23, 24, 25),
}
NUMBERS = (
    "A size is in bytes, or has a unit: 64k, 64KiB and 1M count in 1024s, and 64kB and 1.5MB in "
    "1000s. In a count, k and M are a thousand and a million. Digits may be grouped, as in 10_000."
)
ENVIRONMENT = {
    "DSYNC_KERNELS": "Which compiled code runs. Default: the fastest that came with the install, "
    "or if there is none, code compiled on demand. shipped forbids compiling. baseline, avx2 and "
    "avx512 do too, and limit the instructions. compiled ignores the code that came with it.",
    "DSYNC_CACHE_DIR": "Where code that is compiled on demand is kept. Default: "
    "$XDG_CACHE_HOME/dsync, or ~/.cache/dsync. It is safe to delete.",
    "RSYNC_RSH": "The default for the -e of sync.",
    "TMPDIR": "Where pipes that need seeking are spooled.",
    "NO_COLOR": "If it is set, no colour is used.",
    "DSYNC_DEBUG": "If it is set, an internal error prints a traceback.",
}


def title(page: Page) -> str:
    return page.path.replace(" ", "-")


def render(page: Page) -> str:
    return "".join(f"{line}\n" for line in _lines(page))


def _lines(page: Page) -> Iterator[str]:
    yield r".\" Made by scripts/generate.py from the command's definition."
    yield f'.TH {_text(title(page).upper())} 1 "" "dsync {dsync.__version__}" "User Commands"'
    yield from (".nh", ".ad l", ".SH NAME")
    yield rf"{_text(title(page))} \- {_text(page.summary[0].lower() + page.summary[1:-1])}"
    yield ".SH SYNOPSIS"
    forms = page.commands or (page,)
    yield "\n.br\n".join(f".B {each.path}\n{_text(each.synopsis)}" for each in forms)
    yield ".SH DESCRIPTION"
    yield NEW_PARAGRAPH.join(map(_text, (page.summary, *page.paragraphs)))
    commands = ((rf"\fB{_text(title(each))}\fR(1)", each.summary) for each in page.commands)
    yield from _listing("COMMANDS", commands)
    yield from _listing("ARGUMENTS", ((rf"\fI{a.label}\fR", a.help) for a in page.arguments))
    yield from _listing("OPTIONS", ((_label(option), option.help) for option in page.options))
    if page.commands or any(option.metavar == "BYTES" for option in page.options):
        yield from (".SH NUMBERS", _text(NUMBERS))
    never = NEVER_RETURNED.get(page.name, ())
    statuses = ((str(status), text) for status, text in STATUSES.items() if status not in never)
    yield from _listing("EXIT STATUS", statuses)
    if page.commands:
        variables = ((rf"\fB{name}\fR", text) for name, text in ENVIRONMENT.items())
        yield from _listing("ENVIRONMENT", variables)
    yield ".SH EXAMPLES"
    yield NEW_PARAGRAPH.join(
        "\n".join((_text(example.purpose), ".IP", ".EX", *map(_text, example.lines), ".EE"))
        for example in page.examples
    )
    yield ".SH SEE ALSO"
    yield ".BR rdiff (1),\n.BR rsync (1)" if page.commands else ".BR dsync (1)"


def _label(option: Option) -> str:
    names = ", ".join(rf"\fB{_text(name)}\fR" for name in option.names)
    return rf"{names} \fI{option.metavar}\fR" if option.metavar else names


def _listing(heading: str, rows: Iterable[tuple[str, str]]) -> Iterator[str]:
    for index, (label, text) in enumerate(rows):
        if index == 0:
            yield f".SH {heading}"
        yield from (".TP", label, _text(text))


def _text(text: str) -> str:
    """Escaped so that what is copied from the page works in a shell."""
    escapes = {"\\": r"\e", "-": r"\-", "'": r"\(aq", "~": r"\(ti", '"': r"\(dq"}
    return (r"\&" if text.startswith(".") else "") + text.translate(str.maketrans(escapes))
