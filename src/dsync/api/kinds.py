"""Tell messages from data, whichever tool wrote them, to catch arguments in the wrong place."""

import os

from dsync.base.errors import MessageError
from dsync.base.job import Source
from dsync.files.names import STANDARD_STREAM
from dsync.files.outputs import Target
from dsync.files.sources import open_source
from dsync.rdiff import formats
from dsync.wire import container
from dsync.wire.summary import Kind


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
        container.Reader(message, *kinds)  # It raises, and says what the file is instead.


def holds_data(target: Target | None) -> bool:
    """Whether it names a file with contents that are no message, and so cannot be made again."""
    if not isinstance(target, str | os.PathLike) or target == STANDARD_STREAM:
        return False
    readable = os.path.isfile(target) and os.access(target, os.R_OK)
    if not readable or not os.path.getsize(target):
        return False
    with open_source(target) as source:
        return kind_of(source) is None
