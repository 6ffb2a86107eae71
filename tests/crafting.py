"""Takes messages apart, and seals any records behind valid guards and a valid checksum."""

from collections.abc import Iterable
from dataclasses import replace

from dsync.base.job import Memory
from dsync.wire.container import CHECKSUM_BYTES, Writer
from dsync.wire.message import MIDDLES, TAILS, Message
from dsync.wire.records import Record
from dsync.wire.summary import Kind


def records_of(data: bytes) -> list[Record]:
    message = Message(Memory(data))
    middles = message.middles(*MIDDLES[message.kind])
    return [message.head, *middles, message.tail(TAILS[message.kind])]


def sealed(kind: Kind, records: Iterable[Record | bytes]) -> bytes:
    """Nothing is checked. Bytes are a frame's whole payload. The first record gives the version."""
    message, records = bytearray(), list(records)
    version = getattr(records[0], "version", 1) if records else 1
    writer = Writer(kind, version, message.extend)
    for record in records:
        writer.frame(record if isinstance(record, bytes) else record.pack())
    writer.close()
    return bytes(message)


def linked(state: bytes, handshake: bytes) -> bytes:
    """The state file, as if it had been written with this handshake."""
    *records, tail = records_of(state)
    return sealed("state", [*records, replace(tail, request=handshake[-CHECKSUM_BYTES:])])
