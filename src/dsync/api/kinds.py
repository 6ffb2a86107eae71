"""Tell messages from data, whichever tool wrote them."""

from dsync.base.errors import MessageError
from dsync.base.job import Source
from dsync.rdiff import formats
from dsync.wire import container
from dsync.wire.summary import Kind


def is_rdiff(source: Source) -> bool:
    return formats.kind_of(source) is not None


def kind_of(source: Source) -> Kind | None:
    return container.kind_of(source) or formats.kind_of(source)


def refuse_swapped(message: Source, data: Source, kinds: tuple[Kind, ...], order: str) -> None:
    """Say so if the message that was expected stands in the data's place."""
    if message.size and kind_of(message) is None and (found := kind_of(data)) in kinds:
        raise MessageError(
            f"{message.name} is not a {found}, but {data.name} is; "
            f"the arguments go in the order {order}"
        )
