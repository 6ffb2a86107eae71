"""The last step of all that is written: it counts only if its inputs stayed as they were."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias

from dsync.base.job import Source, Write
from dsync.files.outputs import Output

Opener: TypeAlias = Callable[[], AbstractContextManager[Output]]
"""Opens an output when the time has come. Leaving without a commit takes back what it can."""


def confirm(inputs: Iterable[Source]) -> None:
    for source in inputs:
        source.confirm_unchanged()


@contextmanager
def committing(open_output: Opener, *inputs: Source) -> Iterator[Write]:
    """Open an output, and commit it if the block ends well and the inputs have not changed."""
    with open_output() as output:
        yield output.write
        confirm(inputs)
        output.commit()
