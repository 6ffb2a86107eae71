"""The envelope of every message: magic, version, kind, frames and a checksum."""

from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from xxhash import xxh3_64, xxh3_64_intdigest

from dsync.base.errors import FileError, Malformed, MessageError
from dsync.base.faults import Fault
from dsync.base.job import Source, Write, read_bytes
from dsync.wire.limits import MOST_FRAME_BYTES, MOST_FRAMES
from dsync.wire.records import Cursor, varint
from dsync.wire.summary import Kind
from dsync.wire.versions import FORMATS

MAGIC = b"\x89dsync\r\n\x1a\n"
"""As in PNG, a transfer that changes line ends or high bits changes this."""
KINDS: dict[int, Kind] = {
    ord("S"): "signature",
    ord("H"): "handshake",
    ord("T"): "state",
    ord("D"): "delta",
}
VERSION_AT = len(MAGIC)
HEADER_BYTES = len(MAGIC) + 3
CHECKSUM_BYTES = 4
_LONGEST_LENGTH_BYTES = 5
_CHUNK_BYTES = 1 << 20
_BAD_LENGTH = "is damaged: a frame's length fails its check"
_EXAMINED_TRAILING_BYTES = 4096
_MISPLACED: dict[Kind, Fault] = {
    "handshake": Fault.MISPLACED_HANDSHAKE,
    "state": Fault.MISPLACED_STATE,
}


def noun(kind: Kind) -> str:
    return "state file" if kind == "state" else kind


def wanted(kinds: tuple[Kind, ...]) -> str:
    """The words for a message of one of these kinds, or of any if there are none."""
    return "a dsync " + (" or ".join(map(noun, kinds)) or "signature or delta")


def _guarded(data: bytes) -> bytes:
    """With a check byte, so that damage here is not mistaken for a cut or a new version."""
    return data + bytes([xxh3_64_intdigest(data) & 0xFF])


def header(kind: Kind, version: int) -> bytes:
    letter = next(letter for letter, known in KINDS.items() if known == kind)
    return MAGIC + _guarded(bytes([version, letter]))


class Writer:
    def __init__(self, kind: Kind, version: int, write: Write) -> None:
        self._write, self._hash = write, xxh3_64()
        self.size = 0
        self._put(header(kind, version))

    def _put(self, data: bytes) -> None:
        self._hash.update(data)
        self._write(data)
        self.size += len(data)

    def frame(self, payload: bytes) -> None:
        self._put(_guarded(varint(len(payload))))
        self._put(payload)

    def close(self) -> bytes:
        """End the message and return its checksum."""
        self._put(_guarded(varint(0)))
        checksum = self._hash.digest()[-CHECKSUM_BYTES:]
        self._put(checksum)
        return checksum


def kind_of(source: Source) -> Kind | None:
    """What the first bytes claim. Nothing else is checked."""
    start = read_bytes(source, 0, min(source.size, HEADER_BYTES))
    return KINDS.get(start[-2]) if len(start) == HEADER_BYTES and start.startswith(MAGIC) else None


class Reader:
    """A message whose framing and checksum are sound."""

    def __init__(self, source: Source, *expected: Kind) -> None:
        self.source = source
        self.kind, self.version = _read_header(source, expected)
        self._starts, self._sizes = array("q"), array("q")
        with self.blamed():
            end = self._walk()
            self.checksum = self._verify(end)
        self._frame_checks = array("Q", bytes(8 * len(self)))

    def __len__(self) -> int:
        return len(self._starts)

    def span(self, index: int) -> tuple[int, int]:
        """Where a frame's payload starts, and its size."""
        return self._starts[index], self._sizes[index]

    def frame(self, index: int) -> bytearray:
        """The same bytes every time, since kernels rely on what was validated the first time."""
        data = bytearray(self._sizes[index])
        self.source.read_into(self._starts[index], memoryview(data))
        check = xxh3_64_intdigest(data) | 1
        if self._frame_checks[index] not in (0, check):
            raise FileError(
                f"{self.source.name} changed while it was read", fault=Fault.UNSTEADY_FILE
            )
        self._frame_checks[index] = check
        return data

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report a decoder's complaint as damage to this message."""
        try:
            yield
        except Malformed as error:
            self.source.confirm_unchanged()
            raise self._error(f"is damaged: {error}") from None

    def _error(self, cause: str, fault: Fault | None = None, **facts: int) -> MessageError:
        text = f"{self.source.name}: the {noun(self.kind)} {cause}"
        return MessageError(text, fault=fault, **facts)

    def _spoiled(self, cause: str) -> MessageError:
        self.source.confirm_unchanged()
        is_state = self.kind == "state"
        return self._error(cause, Fault.SPOILED_STATE if is_state else Fault.SPOILED_MESSAGE)

    def _trailing(self, end: int) -> MessageError:
        """Say what follows the message. Its checksum has matched, so all before `end` is sound."""
        size = self.source.size - end
        extra = read_bytes(self.source, end, min(size, _EXAMINED_TRAILING_BYTES))
        cause = f"has trailing bytes: {size} after its end at {end}"
        if extra.startswith(MAGIC):
            return self._error(f"{cause}, where another message starts", Fault.JOINED_MESSAGES)
        if extra in (b"\n", b"\r\n"):
            cause += ", which are a line end"
        elif len(set(extra)) == 1:
            cause += ", which look like padding"
        return self._error(cause, Fault.TRAILING_BYTES, end=end)

    def _walk(self) -> int:
        """Find the frames, and return where the checksum starts."""
        at = HEADER_BYTES
        while True:
            head = read_bytes(self.source, at, min(self.source.size - at, _LONGEST_LENGTH_BYTES))
            if len(head) < _LONGEST_LENGTH_BYTES:
                break
            size = _length(head)
            if size is None:
                raise self._spoiled(_BAD_LENGTH)
            if size > MOST_FRAME_BYTES or len(self) > MOST_FRAMES:
                raise Malformed("its frames are over the limit in size or number")
            start = at + len(varint(size)) + 1
            if start + size + CHECKSUM_BYTES > self.source.size:
                lengths = (other for other in _flips(head) if _length(other) not in (None, size))
                if any(_is_sound_with(self.source, at, other) for other in lengths):
                    raise self._spoiled(_BAD_LENGTH)
                break
            if not size:
                return start
            self._starts.append(start)
            self._sizes.append(size)
            at = start + size
        raise self._spoiled(f"is truncated after {self.source.size} bytes")

    def _verify(self, end: int) -> bytes:
        digest = xxh3_64()
        _feed(digest, self.source, 0, end)
        checksum = read_bytes(self.source, end, CHECKSUM_BYTES)
        if checksum != digest.digest()[-CHECKSUM_BYTES:]:
            raise self._spoiled("is damaged: its checksum does not match")
        if self.source.size > end + CHECKSUM_BYTES:
            raise self._trailing(end + CHECKSUM_BYTES)
        if len(self) < 2:
            raise Malformed("it lacks its head or its tail")
        return checksum


def _length(head: bytes) -> int | None:
    """Of the frame that starts with these bytes. None if it fails its guard."""
    with suppress(Malformed):
        size = Cursor(head).number()
        if head.startswith(_guarded(varint(size))):
            return size
    return None


def _flips(data: bytes) -> Iterator[bytes]:
    for bit in range(8 * len(data)):
        yield (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))


def _feed(digest: xxh3_64, source: Source, start: int, end: int) -> None:
    chunk = memoryview(bytearray(min(end, _CHUNK_BYTES)))
    for at in range(start, end, _CHUNK_BYTES):
        source.read_into(at, chunk[: end - at])
        digest.update(chunk[: end - at])


def _is_sound_with(source: Source, at: int, mended: bytes) -> bool:
    """Whether other bytes here would satisfy the checksum. A guard misses one flip in 256."""
    digest, end = xxh3_64(), source.size - CHECKSUM_BYTES
    _feed(digest, source, 0, at)
    digest.update(mended)
    _feed(digest, source, at + len(mended), end)
    return read_bytes(source, end, CHECKSUM_BYTES) == digest.digest()[-CHECKSUM_BYTES:]


def _read_header(source: Source, expected: tuple[Kind, ...]) -> tuple[Kind, int]:
    """Return the message's kind and format version."""
    start = read_bytes(source, 0, min(source.size, HEADER_BYTES))
    spoiled = Fault.SPOILED_STATE if expected == ("state",) else Fault.SPOILED_MESSAGE

    def error(cause: str, fault: Fault | None = None) -> MessageError:
        return MessageError(f"{source.name} {cause}", fault=fault)

    if not start:
        cause = "it was truncated, or its maker failed"
        raise error(f"is empty, but {wanted(expected)} was expected: {cause}")
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise error(f"is not {wanted(expected)}", Fault.MISPLACED_FILE if expected else None)
    if len(start) < HEADER_BYTES:
        raise error(f"is truncated after {len(start)} bytes", spoiled)
    version, letter, _ = start[VERSION_AT:]
    if start[VERSION_AT:] != _guarded(bytes([version, letter])) or (
        version > FORMATS[-1]
        and any(_is_sound_with(source, VERSION_AT, bytes([known])) for known in FORMATS)
    ):
        raise error("is damaged: its header fails its check", spoiled)
    if version > FORMATS[-1]:
        raise error(f"has the newer format version {version}", Fault.NEWER_FORMAT)
    if version not in FORMATS or letter not in KINDS:
        raise error("is damaged: its version or kind is unknown")
    kind = KINDS[letter]
    if expected and kind not in expected:
        cause = f"is a {noun(kind)}, but {wanted(expected)} was expected"
        raise error(cause, _MISPLACED.get(kind, Fault.MISPLACED_FILE))
    return kind, version
