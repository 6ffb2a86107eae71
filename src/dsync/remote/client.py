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
from dsync.exchange.copying import are_equal, copy
from dsync.exchange.destination import Destination, open_destination
from dsync.exchange.live.ends import FOR_RECEIVER, FOR_SENDER, preload
from dsync.files.access import for_message
from dsync.files.names import FOLDER_ADVICE, FOLDER_NAMES, STANDARD_STREAM, printable
from dsync.files.sources import open_source, warn_if_empty_pipe
from dsync.protocol.planning.options import SignOptions
from dsync.remote.channel import Channel
from dsync.remote.errors import LinkClosedError, LinkError
from dsync.remote.gauge import Gauge
from dsync.remote.link import Link
from dsync.remote.options import DEFAULT_PASSES, Status, SyncOptions, SyncResult
from dsync.remote.places import Place, parse_place
from dsync.remote.records import MOST_RATE, MOST_TIMEOUT_MS, Hello, Pull, Push, Wishes
from dsync.remote.roles import End, Ending, outcome_for
from dsync.remote.shell import connect
from dsync.remote.ways_out import WAYS_OUT


@advising(WAYS_OUT, last=True)
def sync(
    source: str,
    destination: str,
    options: SyncOptions,
    job: Job,
    show: Callable[[Status], None] = lambda status: None,
) -> SyncResult:
    """Make the destination a copy of the source. Either may be `[USER@]HOST:PATH`.

    The job has the level. In `options` it only says whether the user chose that.
    """
    signing = SignOptions(passes=DEFAULT_PASSES if options.passes is None else options.passes)
    if not 0 <= options.timeout * 1000 <= MOST_TIMEOUT_MS:
        raise UsageError(f"the timeout must be from 0 to {MOST_TIMEOUT_MS // 1000:,} seconds")
    if destination == STANDARD_STREAM:
        raise UsageError("sync replaces a file, and cannot write to standard output")
    new, old = parse_place(source), parse_place(destination)
    if new.host and old.host:
        raise UsageError("the source and the destination cannot both be remote")
    if new.host and new.name in FOLDER_NAMES:
        raise UsageError(f"{printable(source)} names a folder; {FOLDER_ADVICE}")
    aims = [not options.metered and choice is None for choice in (options.level, options.passes)]
    if not (new.host or old.host or options.bwlimit or all(aims)):
        # With no link to suit, whoever gives an option wants to see what it does to the bytes.
        aims = [False, False]
    most_rate = min(options.bwlimit or 0, MOST_RATE)
    wishes = Wishes(times_literals=int(aims[0]), times_rounds=int(aims[1]), most_rate=most_rate)
    gauge = Gauge("receiving" if new.host else "sending" if old.host else "copying", show)
    transfer = _Transfer(new, old, options, signing, wishes, gauge, job)
    with gathering() as warnings:
        result = transfer.pull(new.host) if new.host else transfer.send()
    gauge.finish()
    return replace(result, warnings=tuple(warnings))


class _Transfer(Frozen):
    source: Place
    destination: Place
    options: SyncOptions
    signing: SignOptions
    wishes: Wishes
    gauge: Gauge
    job: Job

    @property
    def timeout_ms(self) -> int:
        return math.ceil(self.options.timeout * 1000)

    def send(self) -> SyncResult:
        with open_source(self.source.path) as new:
            host = self.destination.host
            result = self._push(new, host) if host else self._copy(new)
        if result.outcome == "updated":
            warn_if_empty_pipe(new, f"{printable(self.destination.path)} has been emptied")
        return result

    def _push(self, new: Source, host: str) -> SyncResult:
        path, name = os.fsencode(self.destination.path), os.fsencode(self._source_name())
        hello = Push(timeout_ms=self.timeout_ms, path=path, passes=self.signing.passes, name=name)
        with self._session(host, hello) as link:
            return _result(self._end(link).send(new, self._mode_of(new), None), link)

    def pull(self, host: str) -> SyncResult:
        path = os.fsencode(self.source.path)
        with open_destination(self.destination.path, self.source.name) as destination:
            size = destination.old.size
            hello = Pull(timeout_ms=self.timeout_ms, path=path, level=self.job.level, old_size=size)
            with self._session(host, hello) as link:
                return _result(self._end(link).receive(destination, self.signing), link)

    def _copy(self, new: Source) -> SyncResult:
        """The receiver has this thread, where a signal can still clean up after it."""
        with open_destination(self.destination.path, self._source_name(), new) as destination:
            mode, size = self._mode_of(new), destination.old.size
            if all(self.wishes.aims) and not self.wishes.most_rate:
                return self._copy_plainly(new, destination, mode)

            def send(link: Link) -> None:
                End(link=link, job=self.job, wishes=self.wishes, is_local=True).send(
                    new, mode, size
                )

            with _local_peer(send) as link:
                end = replace(self._end(link), is_local=True)
                result = _result(end.receive(destination, self.signing), link)
        sent_bytes, received_bytes = result.received_bytes, result.sent_bytes
        return replace(
            result, sent_bytes=sent_bytes, received_bytes=received_bytes, round_trip=None
        )

    def _copy_plainly(self, new: Source, destination: Destination, mode: int) -> SyncResult:
        self.gauge.begin(new.size)
        result = SyncResult(
            outcome="unchanged", new_size=new.size, sent_bytes=0, received_bytes=0, rounds=1
        )
        job = replace(self.job, progress=self.gauge.stage)
        if destination.may_equal(new.size) and are_equal(destination.old, new, job):
            return result
        copy(new, destination.opener(mode), replace(job, progress=self.gauge.follow_copy))
        return replace(result, outcome=outcome_for(destination), sent_bytes=new.size)

    def _end(self, link: Link) -> End:
        return End(link=link, job=self.job, gauge=self.gauge, wishes=self.wishes)

    def _mode_of(self, new: Source) -> int:
        """A file on standard input passes on only who may read it."""
        access = new.origin.access
        return (for_message(access).access if self.source.path == STANDARD_STREAM else access).mode

    def _source_name(self) -> str:
        return "" if self.source.path == STANDARD_STREAM else self.source.name

    @contextmanager
    def _session(self, host: str, hello: Hello) -> Iterator[Link]:
        link = loader = None
        try:
            with connect(self.options.shell, host, self.options.remote_path) as link:
                link.call()
                link.send(hello)
                loader = preload(FOR_SENDER if isinstance(hello, Push) else FOR_RECEIVER)
                link.channel.watch(self.timeout_ms / 1000)
                yield link
        except LinkError as error:
            if not link or not link.was_greeted:
                raise
            # The far side replaces the file first, and says so afterwards.
            doubt = " or complete, so run this again to be sure" if link.deltas_sent else ""
            name = printable(self.destination.path)
            raise LinkError(f"{error}; {name} is unchanged{doubt}") from None
        finally:
            # The caller's interpreter should not shut down under an import.
            if loader:
                loader.join()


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


def _result(ending: Ending, link: Link) -> SyncResult:
    round_trip = link.meter.round_trip
    return SyncResult(
        outcome=ending.outcome,
        new_size=ending.new_size,
        sent_bytes=link.channel.sent_bytes,
        received_bytes=link.channel.received_bytes,
        rounds=ending.rounds,
        rate=round(ending.rate) if ending.rate else None,
        round_trip=round_trip and round(round_trip, 6),
    )
