"""Scratch space that moves from memory to a temporary file as it grows."""

from contextlib import AbstractContextManager
from typing import IO

from dsync.base.errors import FileError
from dsync.base.forks import loading
from dsync.base.origin import NO_ORIGIN, Origin
from dsync.files.descriptors import close_quietly, read_at
from dsync.files.holes import append_sparse
from dsync.files.names import printable, reporting

# Most messages are smaller than this, and a command holds only a few spools at once.
MEMORY_BYTES = 4 << 20


class Spool:
    """A `Scratch`. Its file has no name, so nothing is left behind however the process ends."""

    def __init__(self, name: str = "a temporary file", origin: Origin = NO_ORIGIN) -> None:
        self.name, self.origin = name, origin
        self.size = 0
        self._held = bytearray()
        self._file: IO[bytes] | None = None

    def append(self, data: bytes | memoryview, /) -> None:
        view = memoryview(data)
        if self._file is None and self.size + view.nbytes <= MEMORY_BYTES:
            self._held += view
        elif view.nbytes:
            with _reporting("write"):
                append_sparse((self._file or self._spill()).fileno(), view.cast("B"))
        self.size += view.nbytes

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        if offset + len(buffer) > self.size:
            raise FileError(f"{self.name} ends before byte {offset + len(buffer):,}")
        if self._file is None:
            buffer[:] = self._held[offset : offset + len(buffer)]
            return
        with _reporting("read"):
            if not read_at(self._file.fileno(), offset, buffer):
                raise OSError("it has shrunk")

    def confirm_unchanged(self) -> None:
        pass

    def release(self, end: int, /) -> None:
        pass

    def close(self) -> None:
        self._held = bytearray()
        self.size = 0
        if self._file:
            close_quietly(self._file)
            self._file = None

    def _spill(self) -> IO[bytes]:
        with loading:
            import tempfile

        file = tempfile.TemporaryFile(buffering=0, prefix="dsync-")  # noqa: SIM115
        append_sparse(file.fileno(), memoryview(self._held))
        self._file, self._held = file, bytearray()
        return file


def _reporting(verb: str) -> AbstractContextManager[None]:
    with loading:
        import tempfile

    way_out = "set TMPDIR to a folder with room"
    with reporting("find a folder for temporary files", way_out):
        folder = tempfile.gettempdir()
    return reporting(f"{verb} a temporary file in {printable(folder)}", way_out)
