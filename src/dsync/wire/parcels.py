"""Parcels: one window's record at a time, as it travels on a live link in place of a message."""

from dataclasses import replace
from typing import NamedTuple

from xxhash import xxh3_64, xxh3_64_digest

from dsync.base.errors import Malformed
from dsync.wire import limits
from dsync.wire.layout import DIGEST_BYTES, SHORT_CHECK_BYTES, Exchange, Window
from dsync.wire.message import MIDDLES
from dsync.wire.records import Cursor, Record, number, string, unpack, varint
from dsync.wire.summary import Kind


class Label(Record, kw_only=True):
    """What a message's head and tail would say of the window."""

    TAG = 19
    SINCE = 2
    start_bytes: int = number(limits.MOST_FILE_BYTES)
    pass_number: int = number(limits.MOST_PASS_NUMBER, 1)
    passes: int = number(limits.MOST_PASSES, 1)
    more: int = number(1)
    """1 if another parcel follows without a wait, and is best worked on together with this one."""
    digest: bytes = string("framing")
    """The new file's BLAKE3, in the first answer for its last window."""
    unused: bytes = string("pivot_table")
    """Once at most: the ranges of the old file in which the sender's scan found nothing."""

    def validate(self) -> None:
        if len(self.digest) not in (0, DIGEST_BYTES):
            raise Malformed("a digest has the wrong length")

    def head(self, signed: Exchange) -> Exchange:
        return replace(signed, pass_number=self.pass_number, passes=self.passes)


class Parcel(NamedTuple):
    label: Label
    record: Window

    def pack(self) -> bytes:
        label = self.label.pack()
        chunks, check = [varint(len(label)), label, *self.record.chunks()], xxh3_64()
        for chunk in chunks:
            check.update(chunk)
        return b"".join([*chunks, check.digest()[-SHORT_CHECK_BYTES:]])


def is_intact(data: bytes) -> bool:
    body = memoryview(data)[:-SHORT_CHECK_BYTES]
    return data[len(body) :] == xxh3_64_digest(body)[-SHORT_CHECK_BYTES:]


def unpack_parcel(data: bytes, kind: Kind, version: int) -> Parcel:
    """An intact parcel with a record that a message of this kind and version could hold."""
    cursor = Cursor(memoryview(data)[:-SHORT_CHECK_BYTES])
    label = unpack(cursor.take(cursor.number()), Label)
    record = unpack(cursor.data[cursor.at :], *(k for k in MIDDLES[kind] if version >= k.SINCE))
    assert isinstance(record, Window)
    if getattr(record, "start_bytes", label.start_bytes) != label.start_bytes:
        raise Malformed("a request and its label name different windows")
    return Parcel(label, record)
