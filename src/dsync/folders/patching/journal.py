"""The record of an update whose files are all verified and waiting.

Once the first of them has its name, the delta no longer fits the folder. So the journal holds all
that is left to do, and a later run finishes from it.
"""

import os
from contextlib import closing
from typing import ClassVar, NamedTuple

import numpy as np
from xxhash import xxh3_64_digest

from dsync.base.errors import FileError, Malformed
from dsync.files.access import PRIVATE_MODE
from dsync.files.descriptors import write_all
from dsync.files.flushing import flush_own
from dsync.files.names import reporting
from dsync.folders.checking import parts_of
from dsync.folders.deltas.views import CARRIED
from dsync.folders.listing import Listing, Mask
from dsync.folders.names import TOKEN_BYTES, TOP, purpose_of, scrap_name
from dsync.folders.packing import Packed, pack_listing, unpack_listing
from dsync.folders.updating.site import Site
from dsync.wire import limits
from dsync.wire.records import Record, string, unpack

_PURPOSE = b"/journal"
_CHECK_BYTES = 8
_MOST_BYTES = 2 * (limits.MOST_LISTING_BYTES + limits.MOST_ENTRIES) + 1024


class _Stored(Record, kw_only=True):
    TAG: ClassVar[int] = 23
    new: bytes = string("framing")
    new_margin: bytes = string("framing")
    is_awaited: bytes = string("framing")
    old: bytes = string("framing")
    old_margin: bytes = string("framing")
    is_doomed: bytes = string("framing")


class Journal(NamedTuple):
    new: Listing
    """The entries that change, and the folders above them."""
    is_awaited: Mask
    """Those of them that wait under a hidden name."""
    old: Listing
    """The entries that are changed or removed, as they were."""
    is_doomed: Mask

    def pack(self) -> bytes:
        new, old = pack_listing(self.new, CARRIED), pack_listing(self.old, CARRIED)
        data = _Stored(
            new=new.listing,
            new_margin=new.margin,
            is_awaited=self.is_awaited.tobytes(),
            old=old.listing,
            old_margin=old.margin,
            is_doomed=self.is_doomed.tobytes(),
        ).pack()
        return data + xxh3_64_digest(data)

    def write(self, site: Site) -> None:
        draft, flags = site.scrap(_PURPOSE + b"/draft"), os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with reporting(f"write {site.root.shown(TOP)}"):
            folder = site.writable(TOP)
            descriptor = os.open(draft, flags, PRIVATE_MODE, dir_fd=folder)
            try:
                write_all(descriptor, memoryview(self.pack()))
                flush_own(descriptor)
            finally:
                os.close(descriptor)
            # The names of the waiting files must last if the journal's does.
            site.flush()
            os.rename(draft, journal_name(site), src_dir_fd=site.writable(TOP), dst_dir_fd=folder)
            site.flush()


def journal_name(site: Site) -> bytes:
    return site.scrap(_PURPOSE)


def is_journal(name: bytes) -> bool:
    """Of any delta."""
    return purpose_of(name) == purpose_of(scrap_name(bytes(TOKEN_BYTES), _PURPOSE))


def unpack_journal(data: bytes) -> Journal:
    body, check = data[:-_CHECK_BYTES], data[-_CHECK_BYTES:]
    if xxh3_64_digest(body) != check:
        raise Malformed("its checksum does not match")
    stored = unpack(body, _Stored)
    new = unpack_listing(Packed(stored.new, stored.new_margin))
    old = unpack_listing(Packed(stored.old, stored.old_margin))
    is_awaited, is_doomed = (
        np.frombuffer(m, np.uint8) != 0 for m in (stored.is_awaited, stored.is_doomed)
    )
    if (len(is_awaited), len(is_doomed)) != (len(new), len(old)) or (
        is_awaited & ~new.files()
    ).any():
        raise Malformed("its marks do not match its listings")
    return Journal(new, is_awaited, old, is_doomed)


def read_journal(site: Site) -> Journal:
    name, data = site.root.shown(journal_name(site)), bytearray()
    try:
        with reporting(f"read {name}"), closing(parts_of(site.root, journal_name(site))) as parts:
            for part in parts:
                data += part
                if len(data) > _MOST_BYTES:
                    raise Malformed("it is over the limit in size")
        return unpack_journal(bytes(data))
    except Malformed as error:
        raise FileError(
            f"the journal {name} is damaged: {error}; sign the folder, and make a new delta"
        ) from None
