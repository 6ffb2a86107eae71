"""`sync`: push, pull, or both roles in this process."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from dsync.base.errors import UsageError, advising
from dsync.base.frozen import Frozen
from dsync.base.job import Job, Source
from dsync.base.warning import gathering
from dsync.exchange.destination import open_destination
from dsync.files.access import for_message
from dsync.files.names import FOLDER_ADVICE, FOLDER_NAMES, STANDARD_STREAM, printable
from dsync.files.sources import open_source, warn_if_empty_pipe
from dsync.protocol.planning.options import SignOptions
from dsync.remote.channel import Channel
from dsync.remote.errors import LinkClosedError, LinkError
from dsync.remote.link import Link
from dsync.remote.options import (
    DEFAULT_PASSES,
    DEFAULT_REMOTE_PATH,
    DEFAULT_SHELL,
    DEFAULT_TIMEOUT,
    SyncResult,
)
from dsync.remote.places import Place, parse_place
from dsync.remote.records import MOST_TIMEOUT_MS, Hello, Pull, Push
from dsync.remote.roles import Ending, receive, send
from dsync.remote.shell import connect
from dsync.remote.ways_out import WAYS_OUT


@advising(WAYS_OUT, last=True)
def sync(
    source: str,
    destination: str,
    *,
    shell: str = DEFAULT_SHELL,
    remote_path: str = DEFAULT_REMOTE_PATH,
    passes: int = DEFAULT_PASSES,
    timeout: float = DEFAULT_TIMEOUT,
    job: Job,
) -> SyncResult:
    """Make the destination a copy of the source. Either may be `[USER@]HOST:PATH`."""
    options = SignOptions(passes=passes)
    if not 0 <= timeout * 1000 <= MOST_TIMEOUT_MS:
        raise UsageError(f"the timeout must be from 0 to {MOST_TIMEOUT_MS // 1000:,} seconds")
    if destination == STANDARD_STREAM:
        raise UsageError("sync replaces a file, and cannot write to standard output")
    new, old = parse_place(source), parse_place(destination)
    if new.host and old.host:
        raise UsageError("the source and the destination cannot both be remote")
    if new.host and new.name in FOLDER_NAMES:
        raise UsageError(f"{printable(source)} names a folder; {FOLDER_ADVICE}")
    transfer = _Transfer(new, old, shell, remote_path, options, math.ceil(timeout * 1000), job)
    with gathering() as warnings:
        result = transfer.pull(new.host) if new.host else transfer.send()
    return replace(result, warnings=tuple(warnings))


class _Transfer(Frozen):
    source: Place
    destination: Place
    shell: str
    remote_path: str
    options: SignOptions
    timeout_ms: int
    job: Job

    def send(self) -> SyncResult:
        with open_source(self.source.path) as new:
            host = self.destination.host
            result = self._push(new, host) if host else self._copy(new)
        if result.outcome == "updated":
            warn_if_empty_pipe(new, f"{printable(self.destination.path)} has been emptied")
        return result

    def _push(self, new: Source, host: str) -> SyncResult:
        path, name = os.fsencode(self.destination.path), os.fsencode(self._source_name())
        hello = Push(timeout_ms=self.timeout_ms, path=path, passes=self.options.passes, name=name)
        with self._session(host, hello) as link:
            return _result(send(link, new, self._mode_of(new), None, self.job), link.channel)

    def pull(self, host: str) -> SyncResult:
        path = os.fsencode(self.source.path)
        with open_destination(self.destination.path, self.source.name) as destination:
            size = destination.old.size
            hello = Pull(timeout_ms=self.timeout_ms, path=path, level=self.job.level, old_size=size)
            with self._session(host, hello) as link:
                return _result(receive(link, destination, self.options, self.job), link.channel)

    def _copy(self, new: Source) -> SyncResult:
        """The receiver has this thread, where a signal can still clean up after it."""
        with open_destination(self.destination.path, self._source_name(), new) as destination:
            mode, size = self._mode_of(new), destination.old.size
            with _local_peer(lambda link: send(link, new, mode, size, self.job)) as link:
                result = _result(receive(link, destination, self.options, self.job), link.channel)
        return replace(result, sent_bytes=result.received_bytes, received_bytes=result.sent_bytes)

    def _mode_of(self, new: Source) -> int:
        """A file on standard input passes on only who may read it."""
        access = new.origin.access
        return (for_message(access).access if self.source.path == STANDARD_STREAM else access).mode

    def _source_name(self) -> str:
        return "" if self.source.path == STANDARD_STREAM else self.source.name

    @contextmanager
    def _session(self, host: str, hello: Hello) -> Iterator[Link]:
        link = None
        try:
            with connect(self.shell, host, self.remote_path) as link:
                link.call()
                link.send(hello)
                link.channel.watch(self.timeout_ms / 1000)
                yield link
        except LinkError as error:
            if not link or not link.was_greeted:
                raise
            # The far side replaces the file first, and says so afterwards.
            doubt = " or complete, so run this again to be sure" if link.deltas_sent else ""
            name = printable(self.destination.path)
            raise LinkError(f"{error}; {name} is unchanged{doubt}") from None


@contextmanager
def _local_peer(work: Callable[[Link], object]) -> Iterator[Link]:
    """A link to another thread that does the work. Its errors are raised in this one."""
    (near_in, far_out), (far_in, near_out) = os.pipe(), os.pipe()
    failures: list[Exception] = []

    def run() -> None:
        with closing(Channel(far_in, far_out, "the receiver")) as channel:
            try:
                link = Link(channel)
                link.greet_twin()
                work(link)
            except Exception as error:
                failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    with closing(Channel(near_in, near_out, "the sender")) as channel:
        link = Link(channel)
        try:
            link.greet_twin()
            yield link
        except LinkClosedError:
            if failures:
                raise failures[0] from failures[0].__cause__ or failures[0].__context__
            raise
    thread.join()


def _result(ending: Ending, channel: Channel) -> SyncResult:
    return SyncResult(
        outcome=ending.outcome,
        new_size=ending.new_size,
        sent_bytes=channel.sent_bytes,
        received_bytes=channel.received_bytes,
        rounds=ending.rounds,
    )
