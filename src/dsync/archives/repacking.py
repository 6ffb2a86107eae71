"""An `Output` that takes the new side's stream, and writes the real file."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager

from blake3 import blake3

from dsync.archives.crews import Crew, SharedScratch
from dsync.archives.extents import Extent
from dsync.archives.lanes import Scratches
from dsync.archives.sides import OldSide
from dsync.base.errors import Malformed
from dsync.base.forks import loading
from dsync.base.job import Job, Write
from dsync.files.outputs import Output

# A zip's headers and small members are gathered into writes of about this size.
_WRITE_BYTES = 64 << 10


@contextmanager
def repacking(
    open_real: Callable[[], AbstractContextManager[Output]],
    old: OldSide,
    size: int,
    job: Job,
    digest: bytes | None = None,
) -> Iterator[Output]:
    """Open an output for the stream of a file of this size and, if it is known, this BLAKE3.

    The size bounds the work. A stream that does not give such a file raises Malformed, in `write`
    or in `commit`.
    """
    with (
        open_real() as real,
        closing(Crew(job, "packing", size)) as crew,
        closing(Scratches(crew)) as scratches,
    ):
        yield _Repacker(real, old, size, digest, crew, scratches)


class _Repacker:
    retractable = True
    """What the real output could not take back waits in scratch space until it is verified."""

    def __init__(
        self,
        real: Output,
        old: OldSide,
        size: int,
        digest: bytes | None,
        crew: Crew,
        scratches: Scratches,
    ) -> None:
        with loading:
            from dsync.archives.rebuilding import Rebuilder

        self._real, self._size, self._digest, self._crew = real, size, digest, crew
        self._held: SharedScratch | None = None if real.retractable else scratches.new()
        self._hash, self._gathered = blake3(), bytearray()
        self._rebuilder = Rebuilder(crew, scratches, old.originals, self._begin)

    def reserve(self, size: int, /) -> None:
        self._real.reserve(self._size)

    def write(self, data: bytes | memoryview, /) -> None:
        self._rebuilder.write(data)
        self._flush()

    def commit(self) -> None:
        self._rebuilder.finish()
        self._flush()
        if self._hash.digest() != self._digest:
            raise Malformed("the rebuilt archive does not match its BLAKE3")
        if self._held:
            Extent.all_of(self._held).copy_to(self._real.write)
        self._crew.finish()
        self._real.commit()

    def _begin(self, size: int, digest: bytes) -> Write:
        if size != self._size or self._digest not in (None, digest):
            raise Malformed("its archive is not the one that it announced")
        self._digest = digest
        return self._put

    def _put(self, data: bytes | memoryview, /) -> None:
        if len(self._gathered) + len(data) > _WRITE_BYTES:
            self._flush()
        if len(data) > _WRITE_BYTES:
            self._pass_on(data)
        else:
            self._gathered += data

    def _flush(self) -> None:
        gathered, self._gathered = self._gathered, bytearray()
        if gathered:
            self._pass_on(memoryview(gathered))

    def _pass_on(self, data: bytes | memoryview) -> None:
        self._hash.update(data)
        (self._held.append if self._held else self._real.write)(data)
        self._crew.done_bytes += len(data)
