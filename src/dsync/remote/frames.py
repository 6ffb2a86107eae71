"""The bytes on a link: a greeting, then frames. A frame starts with 4 * length + kind."""

import os
import re
import zlib
from enum import IntEnum

from dsync.base.errors import Malformed
from dsync.base.frozen import Frozen
from dsync.files.names import printable
from dsync.remote.errors import LinkError
from dsync.wire.records import Cursor, Record, varint

MAGIC = b"\x89dsl\n"
"""No text starts so, and a terminal in the link changes it."""
GREETING_VERSION = 1
"""Release 0.1.0 refuses any other, so later link versions are agreed on after the greeting."""
GREETING = MAGIC + bytes([GREETING_VERSION])
HEARTBEAT = b"\0"

MOST_FRAME_BYTES = 1 << 16
MOST_HEAD_BYTES = 3
CHECK_BYTES = 4
SHOWN_BANNER_BYTES = 60
# A terminal that is sent one of its control keys drops all before it, and echoes the key's name.
ECHOED_KEY = re.compile(rb"\^[CZ\\]")


class FrameKind(IntEnum):
    CHECKED_RECORD = 0
    RECORD = 1
    PART = 2
    LAST_PART = 3


class Frame(Frozen):
    kind: FrameKind
    payload: bytes
    """Without the check that a checked record ends with."""

    @property
    def is_record(self) -> bool:
        return self.kind in (FrameKind.CHECKED_RECORD, FrameKind.RECORD)

    @property
    def check(self) -> bytes:
        return zlib.crc32(self.payload).to_bytes(CHECK_BYTES, "little")

    def holds(self, kind: type[Record]) -> bool:
        return self.is_record and self.payload[0] == kind.TAG

    def pack(self) -> bytes:
        body = self.payload + self.check if self.kind == FrameKind.CHECKED_RECORD else self.payload
        return varint(len(body) << 2 | self.kind) + body


def part_frames(data: memoryview, frame_bytes: int, is_end: bool) -> list[bytes | memoryview]:
    """Frames for a stretch of a message, which may be its last. They are not joined yet."""
    chunks: list[bytes | memoryview] = []
    for start in range(0, len(data), frame_bytes):
        part = data[start : start + frame_bytes]
        is_last = is_end and start + frame_bytes >= len(data)
        chunks += varint(len(part) << 2 | FrameKind.PART + is_last), part
    return chunks


def take_greeting(inbox: bytearray, peer: str) -> bool:
    """Remove the greeting from the inbox, or return False if it has not all arrived."""
    if inbox.isspace() and len(inbox) < SHOWN_BANNER_BYTES:
        return False  # A banner's first words say more than the blank line before them.
    if not MAGIC.startswith(inbox[: len(MAGIC)]):
        raise LinkError(_explain_stranger(bytes(inbox), peer))
    if len(inbox) < len(GREETING):
        return False
    version = inbox[len(MAGIC)]
    if version != GREETING_VERSION:
        place = "here" if version > GREETING_VERSION else f"on {peer}"
        raise LinkError(
            f"dsync on {peer} greets with version {version}, and this one with "
            f"{GREETING_VERSION}; upgrade dsync {place}"
        )
    del inbox[: len(GREETING)]
    return True


def _explain_stranger(start: bytes, peer: str) -> str:
    if start.startswith(MAGIC[:-1]) or ECHOED_KEY.match(start):
        return f"the link to {peer} changes line ends, as a terminal does; use 'ssh -T'"
    lines = start.partition(MAGIC)[0].strip().splitlines()
    said = f'"{printable(os.fsdecode(lines[0][:SHOWN_BANNER_BYTES]))}"' if lines else "a blank line"
    return (
        f"{peer} printed {said} in place of dsync's greeting; "
        "keep login banners and shell start-up files off standard output"
    )


def take_heartbeats(inbox: bytearray) -> int:
    """Remove the zero bytes that the inbox starts with, and count them."""
    size = len(inbox)
    if inbox.startswith(HEARTBEAT):
        inbox[:] = inbox.lstrip(HEARTBEAT)
    return size - len(inbox)


def take_frame(inbox: bytearray) -> Frame | None:
    """Remove the next frame and the heartbeats before it, or return None if it is not whole."""
    take_heartbeats(inbox)
    cursor = Cursor(bytes(inbox[:MOST_HEAD_BYTES]))
    if len(inbox) < MOST_HEAD_BYTES and all(byte >= 0x80 for byte in inbox):
        return None
    length, kind = divmod(cursor.number(), 4)
    check_bytes = CHECK_BYTES * (kind == FrameKind.CHECKED_RECORD)
    if not check_bytes < length <= MOST_FRAME_BYTES:
        raise Malformed("a frame has an impossible kind or length")
    end = cursor.at + length
    if len(inbox) < end:
        return None
    with memoryview(inbox)[cursor.at : end - check_bytes] as payload:
        frame = Frame(FrameKind(kind), bytes(payload))
    if check_bytes and frame.check != inbox[end - check_bytes : end]:
        raise Malformed("a record was damaged on its way")
    del inbox[:end]
    return frame
