"""A client's link for the length of one sync: to a host, or to another thread."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from dsync.base.frozen import Frozen
from dsync.base.job import Job
from dsync.base.warning import gathering
from dsync.exchange.live.ends import FOR_RECEIVER, FOR_SENDER, preload
from dsync.protocol.planning.options import SignOptions
from dsync.remote.channel import Channel
from dsync.remote.errors import LinkClosedError, LinkDownError, LinkError
from dsync.remote.link import Link
from dsync.remote.options import SyncOptions, SyncResult
from dsync.remote.pace.gauge import Gauge
from dsync.remote.records import Wishes
from dsync.remote.retrying import Retrier
from dsync.remote.roles import End, Ending
from dsync.remote.shell import connect


class Session(Frozen):
    options: SyncOptions
    signing: SignOptions
    wishes: Wishes
    gauge: Gauge
    job: Job
    retrier: Retrier

    @property
    def timeout_ms(self) -> int:
        return math.ceil(self.options.timeout * 1000)

    @property
    def copies_plainly(self) -> bool:
        """If both places are local."""
        return self.wishes.aims.is_timed and not self.wishes.most_rate

    @property
    def local_job(self) -> Job:
        """For work that goes on whatever becomes of the link."""
        return replace(self.job, progress=self.gauge.stage)

    def end(self, link: Link, *, is_local: bool = False) -> End:
        return End(link=link, job=self.job, gauge=self.gauge, wishes=self.wishes, is_local=is_local)

    @contextmanager
    def calling(
        self,
        host: str,
        greet: Callable[[Link], None],
        is_sender: bool,
        aftermath: Callable[[Link], str],
    ) -> Iterator[Link]:
        """`aftermath` says what has become of the destination, if the link fails."""
        link = loader = None
        try:
            with connect(self.options.shell, host, self.options.remote_path) as link:
                link.call()
                greet(link)
                loader = preload(FOR_SENDER if is_sender else FOR_RECEIVER)
                link.channel.watch(self.timeout_ms / 1000)
                yield link
        except LinkError as error:
            if not link or not link.was_greeted:
                raise
            if not isinstance(error, LinkDownError):
                raise LinkError(f"{error}; {aftermath(link)}") from None
            self.retrier.note_loss(link)
            raise LinkDownError(error.cause, aftermath(link)) from None
        finally:
            # The caller's interpreter should not shut down under an import.
            if loader:
                loader.join()

    @contextmanager
    def with_local_sender(self, send: Callable[[End], object]) -> Iterator[End]:
        """The receiver has this thread, where a signal can still clean up after it.

        The sender's errors are raised in this thread too.
        """
        (near_in, far_out), (far_in, near_out) = os.pipe(), os.pipe()
        failures: list[Exception] = []

        def run() -> None:
            with closing(Channel(far_in, far_out, "the receiver")) as channel:
                try:
                    link = Link(channel)
                    link.greet_twin()
                    with gathering(link.pass_warning):
                        send(End(link=link, job=self.job, wishes=self.wishes, is_local=True))
                except Exception as error:
                    failures.append(error)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        with closing(Channel(near_in, near_out, "the sender")) as channel:
            link = Link(channel)
            try:
                link.greet_twin()
                yield self.end(link, is_local=True)
            except LinkClosedError:
                if failures:
                    raise failures[0] from failures[0].__cause__ or failures[0].__context__
                raise
        thread.join()


def result_of(ending: Ending, end: End) -> SyncResult:
    channel, round_trip = end.link.channel, end.link.meter.round_trip
    result = SyncResult(
        outcome=ending.outcome,
        new_size=ending.new_size,
        sent_bytes=channel.sent_bytes,
        received_bytes=channel.received_bytes,
        rounds=ending.rounds,
        rate=round(ending.rate) if ending.rate else None,
        round_trip=round_trip and round(round_trip, 6),
        archive=ending.archive,
    )
    if not end.is_local:
        return result
    sent_bytes, received_bytes = result.received_bytes, result.sent_bytes
    return replace(result, sent_bytes=sent_bytes, received_bytes=received_bytes, round_trip=None)
