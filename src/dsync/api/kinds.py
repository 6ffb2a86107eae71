"""Tell messages from data, whichever tool wrote them, to catch arguments in the wrong place."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeGuard

from dsync.api.mishaps import EXAMINED_BYTES, explain_foreign
from dsync.archives.messages import Unwrapped
from dsync.base.errors import DsyncError, MessageError
from dsync.base.job import Source, read_bytes
from dsync.files.names import Path, checked_path, is_path
from dsync.files.outputs import Target
from dsync.files.sources import Input, open_source
from dsync.rdiff import formats
from dsync.wire import container
from dsync.wire.covers import has_cover
from dsync.wire.summary import Kind, Summary


def is_rdiff(source: Source) -> bool:
    return formats.kind_of(source) is not None


def kind_of(source: Source) -> Kind | None:
    return container.kind_of(source) or formats.kind_of(source)


def expect(message: Source, kinds: tuple[Kind, ...], data: Source, order: str) -> None:
    """Refuse a message of another kind, and say so if the right one stands in the data's place."""
    kind = kind_of(message)
    if message.size and kind is None and (found := kind_of(data)) in kinds:
        raise MessageError(
            f"{message.name} is not a {found}, but {data.name} is; "
            f"the arguments go in the order {order}"
        )
    if kind not in kinds and not is_rdiff(message):
        refuse_foreign(message, kinds)
        container.Reader(message, *kinds)  # It raises, and says what the message is instead.


def refuse_foreign(source: Source, kinds: tuple[Kind, ...] = ()) -> None:
    """Raise if the file does not start as a dsync message, and say what it seems to be."""
    start = read_bytes(source, 0, min(source.size, EXAMINED_BYTES))
    if not container.MAGIC.startswith(start[: len(container.MAGIC)]):
        cause = explain_foreign(start, container.wanted(kinds), among_arguments=bool(kinds))
        raise MessageError(f"{source.name} {cause}")


def is_folder(what: object) -> TypeGuard[Path]:
    return is_path(what) and os.path.isdir(checked_path(what))


def summary_of_file(message: Source) -> Summary:
    if is_rdiff(message):
        return formats.summarize(message)
    refuse_foreign(message)
    return Unwrapped(message).summary()


def refuse_folder_message(message: Source, data: Source, error: type[DsyncError]) -> None:
    if has_cover(message):
        container.Reader(message)  # Damage would explain it better.
        raise error(f"{message.name} was made for a folder, but {data.name} is not one")


@contextmanager
def open_state(state: Input) -> Iterator[Source]:
    with open_source(state, role="state") as source:
        refuse_foreign(source, ("state",))
        yield source


def holds_data(target: Target | None) -> bool:
    """Whether it names a file with contents that are no message, and so cannot be made again."""
    if not is_path(target):
        return False
    readable = os.path.isfile(target) and os.access(target, os.R_OK)
    if not readable or not os.path.getsize(target):
        return False
    with open_source(target) as source:
        return kind_of(source) is None
