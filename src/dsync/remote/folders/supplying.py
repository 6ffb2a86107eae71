"""A link as the `Supplier` of a folder's receiver."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
from blake3 import blake3

from dsync.base.cached import Cached
from dsync.base.errors import Malformed, MessageError
from dsync.base.job import Memory
from dsync.exchange.folders.mirroring import Mirrored
from dsync.exchange.folders.supplying import Basis, Offered, Spoilage, Stage
from dsync.files.stream_outputs import Collected
from dsync.folders.joining import FoundFile
from dsync.folders.listing import Listing, empty_listing
from dsync.folders.names import terminated
from dsync.folders.options import FolderOptions
from dsync.folders.packing import Packed, pack_listing, unpack_listing
from dsync.folders.patterns import Rules
from dsync.folders.selection import Selection
from dsync.folders.ticks import tick_of
from dsync.folders.troubles import Troubles
from dsync.folders.updating.vetting import check_asked
from dsync.folders.varints import pack_numbers, signed, unpack_numbers, unsigned
from dsync.protocol.planning.options import SignOptions
from dsync.remote.errors import LinkError, PeerError
from dsync.remote.folders import letters
from dsync.remote.folders.letters import receive_letter, send_letter
from dsync.remote.link import shown_text
from dsync.remote.records import MOST_SIZE, Wishes
from dsync.remote.roles import End, Figures
from dsync.wire import limits
from dsync.wire.records import Record
from dsync.wire.summary import Change

_CHANGES_A_LETTER = 4096


class LinkSupplier:
    uses_basis = True

    def __init__(
        self,
        end: End,
        wishes: Wishes,
        signing: SignOptions,
        selection: Selection,
        options: FolderOptions,
    ) -> None:
        self.figures, self.skips = Figures(), letters.Skips()
        """The skips are the sender's."""
        self._end, self._link, self._wishes = end, end.link, wishes
        self._signing = replace(signing, version=2)
        self._selection, self._options = selection, options
        self._listing = empty_listing()
        self._changes: list[bytes] = []

    def offer(self, old: Listing) -> Offered:
        own, tick_ns = pack_listing(old, self._options).listing, tick_of(old)
        own_digest, offer = blake3(own).digest(), receive_letter(self._link, letters.Listed)
        if tick_ns > 1 and offer.digest != own_digest:
            send_letter(self._link, letters.Coarse(tick_ns=tick_ns))
            offer = receive_letter(self._link, letters.Listed)
        data = own if offer.digest == own_digest else offer.listing or self._rebuild(own, offer)
        with self._link.blamed():
            self._listing = unpack_listing(Packed(data, offer.margin))
            check_asked(self._listing, self._selection, Rules(self._options.rules))
        self.skips = offer.skips
        return Offered(self._listing, bool(offer.is_whole))

    def fetch(
        self, files: list[int], basis: Basis, stage: Stage, share: tuple[int, int]
    ) -> Spoilage | None:
        steps = pack_numbers(unsigned(np.diff(files, prepend=0)))
        done_bytes, total_bytes = (min(each, MOST_SIZE) for each in share)
        self._ask(
            letters.FilesWanted(
                count=len(files), steps=steps, done_bytes=done_bytes, total_bytes=total_bytes
            )
        )
        end = replace(self._end, gauge=self._end.gauge.for_batch(*share))
        (old, extents), wishes = basis(), self._wishes
        gathered = cache(partial(receive_letter, self._link, letters.Gathered))
        signing = end.signing(
            Cached(old), self._signing, wishes, end.watching(0), extents, gathered
        )
        try:
            with signing as signed:
                found = self._amended(files, gathered())
                size = sum(file.size for file in found if file)
                with stage(found)() as output:
                    later = end.receive_parcels(signed, size, output, wishes, end.watching(size))
        except MessageError:
            if not (self._link.has_frames and self._link.record_is_next()):
                raise
            spoiled = receive_letter(self._link, letters.Spoiled)
            return Spoilage(min(spoiled.position, len(files) - 1), shown_text(spoiled.cause))
        self.figures = self.figures.then(later)
        return None

    def tell(self, change: Change) -> None:
        """A listener that passes the changes to the sender."""
        self._changes += map(os.fsencode, (change.itemized or "", change.path, change.source or ""))
        if len(self._changes) >= 3 * _CHANGES_A_LETTER:
            self.send_changes()

    def send_changes(self) -> None:
        if self._changes:
            changes, self._changes = terminated(self._changes), []
            send_letter(self._link, letters.Changed(changes=changes))

    def conclude(self, mirrored: Mirrored, troubles: Troubles) -> None:
        counts = {key: mirrored.counts[key] for key in ("added", "changed", "removed")}
        skips = letters.Skips.of(troubles)
        # The folder is done, whatever becomes of the link now.
        with suppress(LinkError, PeerError):
            self._ask(letters.Concluded(is_created=int(mirrored.is_created), skips=skips, **counts))

    def _ask(self, letter: Record) -> None:
        self.send_changes()
        send_letter(self._link, letter)

    def _rebuild(self, own: bytes, offer: letters.Listed) -> bytes:
        self._ask(letters.ListingWanted())
        end = replace(self._end, gauge=self._end.gauge.for_listing())
        old, new, job = Cached(Memory(own, "the listing")), Collected(), end.watching(offer.size)
        with end.signing(old, self._signing, self._wishes, job, ()) as signed:
            self.figures = end.receive_parcels(signed, offer.size, new, self._wishes, job)
        return new.contents()

    def _amended(self, files: list[int], gathered: letters.Gathered) -> list[FoundFile | None]:
        sizes, times = (self._listing[column][files].tolist() for column in ("size", "time_ns"))
        found: list[FoundFile | None] = list(map(FoundFile, sizes, times))
        with self._link.blamed():
            rows = signed(unpack_numbers(gathered.amendments, 3 * gathered.count)).reshape(-1, 3)
            for position, size, time_ns in rows.tolist():
                if not (0 <= position < len(files) and 0 <= size <= limits.MOST_FILE_BYTES):
                    raise Malformed("it amends a file that was not asked for, or over the limit")
                found[position] = FoundFile(size - 1, time_ns) if size else None
        self.skips = gathered.skips
        return found
