"""The client of a sync of one file, with none of rsync's options."""

import os
from contextlib import AbstractContextManager
from dataclasses import replace

from dsync.base.frozen import Frozen
from dsync.base.job import Source
from dsync.exchange.copying import are_equal, copy
from dsync.exchange.destination import Destination, open_destination
from dsync.files.access import for_message
from dsync.files.names import STANDARD_STREAM, printable
from dsync.files.sources import open_source, warn_if_empty_pipe
from dsync.remote.link import Link
from dsync.remote.options import SyncResult
from dsync.remote.places import Place
from dsync.remote.records import Hello, Pull, Push
from dsync.remote.roles import outcome_for
from dsync.remote.sessions import Session, result_of


class FileTransfer(Frozen):
    source: Place
    destination: Place
    session: Session

    def run(self) -> SyncResult:
        if self.source.host:
            return self._pull(self.source.host)
        with open_source(self.source.path) as new:
            host = self.destination.host
            result = self._push(new, host) if host else self._copy(new)
        if result.outcome == "updated":
            warn_if_empty_pipe(new, f"{printable(self.destination.path)} has been emptied")
        return result

    def _push(self, new: Source, host: str) -> SyncResult:
        session = self.session
        path, name = os.fsencode(self.destination.path), os.fsencode(self._source_name())
        hello = Push(
            timeout_ms=session.timeout_ms, path=path, passes=session.signing.passes, name=name
        )
        with self._calling(host, hello) as link:
            end = session.end(link)
            return result_of(end.send(new, self._mode_of(new), None), end)

    def _pull(self, host: str) -> SyncResult:
        session, path = self.session, os.fsencode(self.source.path)
        with open_destination(self.destination.path, self.source.name) as destination:
            size, level = destination.old.size, session.job.level
            hello = Pull(timeout_ms=session.timeout_ms, path=path, level=level, old_size=size)
            with self._calling(host, hello) as link:
                end = session.end(link)
                return result_of(end.receive(destination, session.signing), end)

    def _copy(self, new: Source) -> SyncResult:
        session = self.session
        with open_destination(self.destination.path, self._source_name(), new) as destination:
            mode, size = self._mode_of(new), destination.old.size
            if session.copies_plainly:
                return self._copy_plainly(new, destination, mode)
            with session.with_local_sender(lambda far: far.send(new, mode, size)) as end:
                return result_of(end.receive(destination, session.signing), end)

    def _copy_plainly(self, new: Source, destination: Destination, mode: int) -> SyncResult:
        gauge = self.session.gauge
        gauge.begin(new.size)
        result = SyncResult(
            outcome="unchanged", new_size=new.size, sent_bytes=0, received_bytes=0, rounds=1
        )
        job = replace(self.session.job, progress=gauge.stage)
        if destination.may_equal(new.size) and are_equal(destination.old, new, job):
            return result
        copy(new, destination.opener(mode), replace(job, progress=gauge.follow_copy))
        return replace(result, outcome=outcome_for(destination), sent_bytes=new.size)

    def _mode_of(self, new: Source) -> int:
        """A file on standard input passes on only who may read it."""
        access = new.origin.access
        return (for_message(access).access if self.source.path == STANDARD_STREAM else access).mode

    def _source_name(self) -> str:
        return "" if self.source.path == STANDARD_STREAM else self.source.name

    def _calling(self, host: str, hello: Hello) -> AbstractContextManager[Link]:
        def aftermath(link: Link) -> str:
            # The far side replaces the file first, and says so afterwards.
            doubt = " or complete, so run this again to be sure" if link.deltas_sent else ""
            return f"{printable(self.destination.path)} is unchanged{doubt}"

        is_sender = isinstance(hello, Push)
        return self.session.calling(host, lambda link: link.send(hello), is_sender, aftermath)
