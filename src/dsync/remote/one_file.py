"""The client of a sync of one file, with none of rsync's options."""

import os
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from dsync.base.frozen import Frozen
from dsync.base.job import Source
from dsync.exchange.copying import are_equal, copy
from dsync.exchange.landing import Landing, open_landing
from dsync.files.access import for_message
from dsync.files.names import STANDARD_STREAM, printable
from dsync.files.sources import warn_if_empty_pipe
from dsync.remote.link import Link
from dsync.remote.options import SyncResult
from dsync.remote.places import Place, open_new
from dsync.remote.records import Hello, Pull, Push, Ways
from dsync.remote.roles import outcome_for
from dsync.remote.sessions import Session, result_of


class FileTransfer(Frozen):
    source: Place
    destination: Place
    session: Session

    def run(self) -> SyncResult:
        retrier, host = self.session.retrier, self.destination.host
        if self.source.host:
            return retrier.run(partial(self._pull, self.source.host))
        if host and self.source.path != STANDARD_STREAM and os.path.isfile(self.source.path):
            return retrier.run(partial(self._push_afresh, host))
        with self._open_new() as new:
            result = retrier.run(partial(self._push, new, host)) if host else self._copy(new)
        if result.outcome == "updated":
            warn_if_empty_pipe(new, f"{printable(self.destination.path)} has been emptied")
        return result

    def _push_afresh(self, host: str) -> SyncResult:
        """A file may have changed by the time of a retry, while a pipe can be read only once."""
        with self._open_new() as new:
            return self._push(new, host)

    def _push(self, new: Source, host: str) -> SyncResult:
        session = self.session
        path, name = os.fsencode(self.destination.path), os.fsencode(self._source_name())
        hello = Push(
            timeout_ms=session.timeout_ms, path=path, passes=session.signing.passes, name=name
        )
        in_place, keeps, sqlite, journal = session.options.manner
        ways = Ways(
            in_place=int(in_place),
            partial=int(keeps),
            sqlite=int(sqlite),
            journal=os.fsencode(journal or ""),
        )
        with self._calling(host, ways, hello) as link:
            end = session.end(link)
            return result_of(end.send(new, self._mode_of(new), None), end)

    def _pull(self, host: str) -> SyncResult:
        session, path = self.session, os.fsencode(self.source.path)
        with self._open_old(self.source.name) as destination:
            size, level = destination.old_size, session.job.level
            ways = Ways(
                in_place=int(destination.is_disk), sqlite=int(session.options.manner.sqlite)
            )
            hello = Pull(timeout_ms=session.timeout_ms, path=path, level=level, old_size=size)
            with self._calling(host, ways, hello) as link:
                end = session.end(link)
                return result_of(end.receive(destination, session.signing), end)

    def _copy(self, new: Source) -> SyncResult:
        session = self.session
        with self._open_old(self._source_name(), new) as destination:
            mode, size = self._mode_of(new), None if destination.is_disk else destination.old_size
            if session.copies_plainly:
                return self._copy_plainly(new, destination, mode)
            with session.with_local_sender(lambda far: far.send(new, mode, size)) as end:
                return result_of(end.receive(destination, session.signing), end)

    def _copy_plainly(self, new: Source, destination: Landing, mode: int) -> SyncResult:
        gauge = self.session.gauge
        gauge.begin(new.size)
        result = SyncResult(
            outcome="unchanged", new_size=new.size, sent_bytes=0, received_bytes=0, rounds=1
        )
        job = replace(self.session.job, progress=gauge.stage)
        if destination.may_equal(new.size) and are_equal(destination.old(new.size), new, job):
            return replace(result, outcome=outcome_for(destination, was_equal=True))
        copy(new, destination.opener(mode), replace(job, progress=gauge.follow_copy))
        return replace(result, outcome=outcome_for(destination), sent_bytes=new.size)

    def _open_new(self) -> AbstractContextManager[Source]:
        return open_new(self.source.path, self.session.options.manner, self.session.local_job)

    def _open_old(self, name: str, new: Source | None = None) -> AbstractContextManager[Landing]:
        manner, job = self.session.options.manner, self.session.local_job
        return open_landing(self.destination.path, name, manner, job, new)

    def _mode_of(self, new: Source) -> int:
        """A file on standard input passes on only who may read it."""
        access = new.origin.access
        return (for_message(access).access if self.source.path == STANDARD_STREAM else access).mode

    def _source_name(self) -> str:
        return "" if self.source.path == STANDARD_STREAM else self.source.name

    def _calling(self, host: str, ways: Ways, hello: Hello) -> AbstractContextManager[Link]:
        def aftermath(link: Link) -> str:
            # The far side replaces the file first, and says so afterwards.
            doubt = " or complete, so run this again to be sure" if link.deltas_sent else ""
            manner = self.session.options.manner
            if doubt and manner.in_place:
                doubt = f", half patched{doubt}"
            kept = "; the next run goes on from what has arrived" * manner.partial
            return f"{printable(self.destination.path)} is unchanged{doubt}{kept}"

        is_sender, opening = isinstance(hello, Push), [hello] if ways == Ways() else [ways, hello]
        return self.session.calling(host, lambda link: link.send(*opening), is_sender, aftermath)
