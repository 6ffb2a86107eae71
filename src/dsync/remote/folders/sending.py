"""The sender of a folder. It reads only files of its own listing, which are asked for by number."""

import os
from contextlib import closing
from dataclasses import replace

import numpy as np
from blake3 import blake3

from dsync.base.cached import Cached
from dsync.base.errors import Malformed
from dsync.base.job import Memory
from dsync.folders.joining import FoundFile, Joined, UnsteadyMember
from dsync.folders.names import strings_in
from dsync.folders.options import FolderOptions
from dsync.folders.packing import Packed, pack_listing
from dsync.folders.sources import Sources
from dsync.folders.updating.changes import Listener, change_of
from dsync.folders.varints import pack_numbers, signed, unpack_numbers, unsigned
from dsync.remote.folders import letters
from dsync.remote.folders.letters import receive_letter, send_letter
from dsync.remote.link import packed_text
from dsync.remote.records import Wishes
from dsync.remote.roles import End, Figures
from dsync.wire.records import Record
from dsync.wire.squeezing import squeezed

# About what a signature and its answer cost at the least. They take a round trip too.
_ENCLOSED_BYTES = 600
_MOST_ENCLOSED_PLAIN_BYTES = 16 << 10
_REQUESTS = letters.FilesWanted, letters.Changed, letters.Concluded


class FolderSender:
    def __init__(self, end: End, wishes: Wishes, sources: Sources, options: FolderOptions) -> None:
        self.figures = Figures()
        self._end, self._link, self._wishes = end, end.link, wishes
        self._sources, self._options = sources, options
        self._is_file = sources.listing.files()

    def run(self, listener: Listener | None) -> letters.Concluded:
        letter = self._offer()
        while not isinstance(letter, letters.Concluded):
            if isinstance(letter, letters.FilesWanted):
                self._send_files(letter)
            elif isinstance(letter, letters.Changed) and listener:
                self._pass_on(letter, listener)
            letter = receive_letter(self._link, *_REQUESTS)
        return letter

    def _offer(self) -> Record:
        """See that the receiver has the listing, and return its next request."""
        packed, digest = self._announce(1)
        letter = receive_letter(self._link, letters.Coarse, letters.ListingWanted, *_REQUESTS)
        if isinstance(letter, letters.Coarse):
            packed, digest = self._announce(letter.tick_ns)
            letter = receive_letter(self._link, letters.ListingWanted, *_REQUESTS)
        if not isinstance(letter, letters.ListingWanted):
            return letter
        end = replace(self._end, gauge=self._end.gauge.for_listing())
        new = Cached(Memory(packed.listing, "the listing"))
        self.figures = end.send_parcels(new, digest, self._wishes, end.watching(new.size), ())
        return receive_letter(self._link, *_REQUESTS)

    def _announce(self, tick_ns: int) -> tuple[Packed, bytes]:
        packed = pack_listing(self._sources.listing, self._options, tick_ns)
        data, digest = packed.listing, blake3(packed.listing).digest()
        is_short = (
            len(data) <= _MOST_ENCLOSED_PLAIN_BYTES and len(squeezed(data)) <= _ENCLOSED_BYTES
        )
        offer = letters.Listed(
            size=len(data),
            digest=digest,
            listing=data * is_short,
            margin=packed.margin,
            is_whole=int(self._sources.is_whole),
            skips=letters.Skips.of(self._sources.troubles),
        )
        send_letter(self._link, offer)
        return packed, digest

    def _send_files(self, wanted: letters.FilesWanted) -> None:
        with self._link.blamed():
            files = np.cumsum(signed(unpack_numbers(wanted.steps, wanted.count)))
            if ((files < 0) | (files >= len(self._is_file))).any() or not self._is_file[
                files
            ].all():
                raise Malformed("it asks for a file that is not in the listing")
        gauge = self._end.gauge.for_batch(wanted.done_bytes, wanted.total_bytes)
        end, troubles = replace(self._end, gauge=gauge), self._sources.troubles
        with closing(Joined("the source", may_grow=True)) as new:
            found = new.gather(self._sources.members(files.tolist()), troubles, end.watching(0))
            send_letter(self._link, self._gathered(files.tolist(), found))
            try:
                later = end.send_parcels(
                    Cached(new), b"", self._wishes, end.watching(new.size), new
                )
                self.figures = self.figures.then(later)
            except UnsteadyMember as error:
                cause = packed_text(str(error))
                send_letter(self._link, letters.Spoiled(position=error.position, cause=cause))
                self._link.skip_parts()

    def _gathered(self, files: list[int], found: list[FoundFile | None]) -> letters.Gathered:
        listing, rows = self._sources.listing, []
        listed = zip(
            listing["size"][files].tolist(), listing["time_ns"][files].tolist(), strict=True
        )
        for position, (file, (size, time_ns)) in enumerate(zip(found, listed, strict=True)):
            if file != (size, time_ns):
                rows.append((position, file.size + 1, file.time_ns) if file else (position, 0, 0))
        return letters.Gathered(
            count=len(rows),
            amendments=pack_numbers(unsigned(np.array(rows, np.int64).ravel())),
            skips=letters.Skips.of(self._sources.troubles),
        )

    def _pass_on(self, letter: letters.Changed, listener: Listener) -> None:
        with self._link.blamed():
            words = [os.fsdecode(word) for word in strings_in(letter.changes)]
            if len(words) % 3:
                raise Malformed("a list of changes is cut short")
            changes = [change_of(*words[at : at + 3]) for at in range(0, len(words), 3)]
        for change in changes:
            listener(change)
