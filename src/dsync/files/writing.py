"""The one way in which an output's bytes go to its descriptor."""

from collections.abc import Callable

from dsync.files.names import reporting
from dsync.files.page_cache import release_written


def write_out(
    descriptor: int, name: str, data: bytes | memoryview, write: Callable[[int, memoryview], None]
) -> None:
    """Write with `write_all` or `append_sparse`, and start the pages on their way to the disk."""
    view = memoryview(data)
    if view.nbytes:
        with reporting(f"write {name}"):
            write(descriptor, view.cast("B"))
        release_written(descriptor, view.nbytes)
