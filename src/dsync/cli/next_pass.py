"""The commands that each side runs next, ready to paste into a shell."""

import os
import re
import shlex
from collections.abc import Sequence

from dsync.base.frozen import Frozen
from dsync.cli.streams import is_nameless
from dsync.files.names import FOLDER_NAMES, STANDARD_STREAM, with_suffix


class NextPass(Frozen):
    old: str
    new: str
    """A guess at the sender's name for its file."""
    delta: str
    sender: str
    receiver: str


def plan(
    old: str, delta: str, new: str, handshake: str, pass_number: int, options: Sequence[str]
) -> NextPass:
    """The sender finds the handshake in its current folder, and the delta comes back likewise."""
    following = _next_delta(delta, pass_number)
    theirs = os.path.basename(new.rstrip("/"))
    if theirs in FOLDER_NAMES or not (_is_file_name(new) or os.path.isdir(new)):
        theirs = "NEW"
    answer = [os.path.basename(name) for name in (handshake, theirs, following)]
    # The pipe behind a name such as /dev/fd/63 is gone when this command ends.
    old = STANDARD_STREAM if is_nameless(old) else old
    files = [old, following] if is_nameless(new) else [old, following, new]
    again = [*map(quoted, files), "--handshake", quoted(handshake), *options]
    return NextPass(
        old=old,
        new=theirs,
        delta=following,
        sender=" ".join(["dsync delta", *map(quoted, answer)]),
        receiver=" ".join(["dsync patch", *again]),
    )


def _is_file_name(path: str) -> bool:
    return not is_nameless(path) and (os.path.isfile(path) or not os.path.exists(path))


def _next_delta(delta: str, pass_number: int) -> str:
    """delta1 gives delta2, and a.delta gives a.delta2, or a later one if that name is taken."""
    stem = re.sub(rf"(?<![0-9]){pass_number - 1}$", "", delta) if _is_file_name(delta) else ""
    while os.path.lexists(name := with_suffix(stem or "delta", str(pass_number))):
        pass_number += 1
    return name


def quoted(path: str) -> str:
    """One word on one line, which no command takes for an option."""
    return word(f"./{path}" if path.startswith("-") and path != STANDARD_STREAM else path)


def word(text: str) -> str:
    if text.isprintable():
        return shlex.quote(text)
    plain = (
        chr(b) if 32 <= b < 127 and b not in b"'\\" else f"\\{b:03o}" for b in os.fsencode(text)
    )
    return f"$'{''.join(plain)}'"
