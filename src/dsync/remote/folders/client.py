"""The client of a sync by listings: of folders, several files, or with rsync's options."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from dsync.base.errors import UsageError
from dsync.base.forks import loading
from dsync.base.frozen import Frozen
from dsync.files.names import STANDARD_STREAM, printable
from dsync.folders.names import terminated
from dsync.folders.selection import selection_of, split_source
from dsync.folders.troubles import Shortfall
from dsync.remote.folders.letters import FolderHello, FolderTerms, send_letter
from dsync.remote.link import Link
from dsync.remote.options import Counts, Outcome, SyncResult
from dsync.remote.places import Place
from dsync.remote.records import Section
from dsync.remote.roles import End, Ending
from dsync.remote.sessions import Session, result_of
from dsync.wire.summary import Change

if TYPE_CHECKING:
    from dsync.remote.folders.roles import FolderEnding


class FolderTransfer(Frozen):
    sources: Sequence[Place]
    destination: Place
    session: Session
    listener: Callable[[Change], None] | None

    def run(self) -> tuple[SyncResult, Shortfall | None]:
        self._check()
        host = self.sources[0].host or self.destination.host
        if not host:
            return self._play(None)
        name = printable(self.destination.path)

        def aftermath(link: Link) -> str:
            if (link.agreement.version or 0) < Section.SINCE:
                return f"{name} is unchanged"
            half = ", or half patched" * self.session.options.manner.in_place
            return f"each file in {name} is old or new{half}, so run this again to finish"

        with self.session.calling(host, self._greet, self._is_push, aftermath) as link:
            return self._play(link)

    @property
    def _is_push(self) -> bool:
        return bool(self.destination.host)

    @property
    def _paths(self) -> list[str]:
        """Only the far side knows the name of a bare `~`, so what is in it is meant."""
        return [
            each.path + "/" * bool(each.host and each.path.startswith("~") and "/" not in each.path)
            for each in self.sources
        ]

    @property
    def _names(self) -> list[bytes]:
        return [split_source(path)[1] for path in self._paths]

    def _check(self) -> None:
        options = self.session.options.folder
        if any(not each.host and each.path == STANDARD_STREAM for each in self.sources):
            raise UsageError("standard input can be synced only alone, and without rsync's options")
        if options.delete and not options.recursive:
            needed = "-r or -a" if options.files_from is None else "-r beside --files-from"
            raise UsageError(f"--delete needs {needed}")
        if options.files_from is not None and len(self.sources) > 1:
            raise UsageError("--files-from takes one source: the folder that its names start from")
        selection_of((), options)  # For its errors.

    def _greet(self, link: Link) -> None:
        session = self.session
        sources = self._names if self._is_push else list(map(os.fsencode, self._paths))
        hello = FolderHello(
            timeout_ms=session.timeout_ms,
            passes=session.signing.passes,
            level=session.job.level,
            wishes=session.wishes,
            terms=FolderTerms.of(session.options.folder),
            destination=os.fsencode(self.destination.path) * self._is_push,
            sources=terminated(sources),
            wants_changes=int(self._is_push and bool(self.listener)),
        )
        send_letter(link, hello)
        # While the far side starts, and ahead of the engine, which the listing does not need.
        with loading:
            import_module("dsync.remote.folders.roles")

    def _play(self, link: Link | None) -> tuple[SyncResult, Shortfall | None]:
        with loading:
            from dsync.remote.folders import roles

        session, paths = self.session, self._paths
        options, wishes = session.options.folder, session.wishes
        delivery = roles.Delivery(
            self.destination.path, self._names, options, self.listener, () if link else paths
        )
        if link and self._is_push:
            end = session.end(link)
            listener = self.listener and self._tell_as_sent
            return _outcome(roles.send_folder(end, wishes, paths, options, listener), end)
        if link:
            end = session.end(link)
            return _outcome(roles.receive_folder(end, wishes, session.signing, delivery), end)
        if session.copies_plainly:
            ending, copied_bytes = roles.copy_folder(delivery, session.gauge, session.job)
            result, shortfall = _outcome(ending, None)
            return replace(result, sent_bytes=copied_bytes), shortfall
        with session.with_local_sender(
            lambda far: roles.send_folder(far, wishes, paths, options, None)
        ) as end:
            return _outcome(roles.receive_folder(end, wishes, session.signing, delivery), end)

    def _tell_as_sent(self, change: Change) -> None:
        assert self.listener and change.itemized
        self.listener(replace(change, itemized=change.itemized.replace(">", "<")))


def _outcome(ending: "FolderEnding", end: End | None) -> tuple[SyncResult, Shortfall | None]:
    (counts, size, is_created), troubles = ending.mirrored, ending.troubles
    entries = Counts(**counts, skipped=troubles.count)
    is_changed = entries.added or entries.changed or entries.removed
    outcome: Outcome = "unchanged" if not is_changed else "created" if is_created else "updated"
    result = SyncResult(outcome=outcome, new_size=size, sent_bytes=0, received_bytes=0, rounds=1)
    if end:
        result = result_of(Ending(outcome, size, *ending.figures), end)
    return replace(result, entries=entries), troubles.shortfall
