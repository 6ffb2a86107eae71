"""What each end of a link says around the exchange, whichever of them started the link."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import field, replace
from typing import NamedTuple

from dsync.archives.prospects import prospect_of
from dsync.archives.recognition import Extents
from dsync.archives.remarks import remark_on_packing, remark_on_unpacking
from dsync.archives.sides import old_side
from dsync.base.cached import Cached
from dsync.base.errors import Malformed
from dsync.base.frozen import Frozen
from dsync.base.job import Job, Source
from dsync.exchange import receiving, sending
from dsync.exchange.commit import Opener
from dsync.exchange.keepers import SpooledState
from dsync.exchange.landing import Landing
from dsync.exchange.live import ends
from dsync.files.outputs import Output
from dsync.protocol.planning.options import SignOptions
from dsync.remote import comparing
from dsync.remote.archives.trials import answer_trials, is_worth_unpacking
from dsync.remote.archives.unpacked import Signed, added, incoming, outgoing
from dsync.remote.carrier import LinkCarrier
from dsync.remote.errors import LinkError, PeerError
from dsync.remote.link import Link
from dsync.remote.options import OUTCOMES, Outcome
from dsync.remote.pace.gauge import Gauge
from dsync.remote.pace.throttle import Throttle
from dsync.remote.records import Differs, Done, Offer, Wishes
from dsync.remote.stream import Stream
from dsync.wire.summary import ArchiveSummary


class Figures(NamedTuple):
    """Of an exchange on a link."""

    rounds: int = 1
    rate: float | None = None
    archive: ArchiveSummary | None = None

    def then(self, later: "Figures") -> "Figures":
        rounds, rate = max(self.rounds, later.rounds), later.rate or self.rate
        return Figures(rounds, rate, added(self.archive, later.archive))


class Ending(NamedTuple):
    outcome: Outcome
    new_size: int
    rounds: int = 1
    rate: float | None = None
    archive: ArchiveSummary | None = None


def outcome_for(destination: Landing, *, was_equal: bool = False) -> Outcome:
    if not destination.has_changed(was_equal=was_equal):
        return "unchanged"
    return "updated" if destination.exists else "created"


class _Replacement(NamedTuple):
    """A destination that is known to differ from the offered file."""

    old: Cached
    new_size: int
    open_new: Opener
    options: SignOptions
    has_digest: bool
    """Whether the sender's `Digest` has been taken from the link."""
    is_resumed: bool
    """Whether a leftover follows the old file. The start of an archive matches only as it is."""


class End(Frozen, kw_only=True):
    """One end of a link."""

    link: Link
    job: Job
    gauge: Gauge = field(default_factory=Gauge)
    wishes: Wishes | None = None
    """The user's. A server hears them from its client, once the files are known to differ."""
    is_local: bool = False
    """Whether the other end is in this process, and has the same wishes."""

    def send(self, source: Source, mode: int, old_size: int | None) -> Ending:
        """Offer the new file, and answer requests until the receiver has it."""
        link, new, job = self.link, Cached(source), self.watching(source.size)
        link.queue_tick()
        link.send(Offer(size=new.size, mode=mode))
        with new.sweeping():
            digest = comparing.offer_digest(link, new, old_size, job)
        if not self._has_parcels():
            rounds = max(sending.send(new, LinkCarrier(link, new.size, job), job).deltas, 1)
            return Ending(OUTCOMES[link.receive(Done).outcome], new.size, rounds)
        if isinstance(verdict := link.receive(Differs, Done), Done):
            return Ending(OUTCOMES[verdict.outcome], new.size)
        if self.wishes:
            link.queue_tick()
        figures = self.send_parcels(new, digest, self._settle_wishes(), job)
        return Ending(OUTCOMES[link.receive(Done).outcome], new.size, *figures)

    def send_parcels(
        self, new: Cached, digest: bytes, wishes: Wishes, job: Job, extents: Extents | None = None
    ) -> Figures:
        """Answer the signature that comes next, and all requests until a record comes."""
        self.gauge.stage("waiting for the signature")
        answer_trials(self.link)
        with LinkCarrier(self.link, new.size, job).receiving("signature") as signature:
            with self.link.blamed():
                if signature is None:
                    raise Malformed("a record is in the place of a signature")
            with (
                outgoing(self.link, new, signature, job, extents) as (sent, inner, archive),
                closing(self._stream(wishes, sent.size, is_sender=True)) as stream,
            ):
                ends.send(sent, digest * (sent is new), inner, stream, wishes.aims, job)
        return Figures(stream.standing.rounds, stream.found_rate, archive)

    @contextmanager
    def signing(
        self,
        real: Cached,
        options: SignOptions,
        wishes: Wishes,
        job: Job,
        extents: Extents | None = None,
        make_way: Callable[[], object] = lambda: None,
    ) -> Iterator[Signed]:
        """Send a signature. `extents` are as for `old_side`, and `make_way` as for a trial."""
        prospect = prospect_of(real, () if wishes.raw else extents)
        unpacks = is_worth_unpacking(self.link, prospect, wishes, job.threads, make_way)
        with old_side(real, job, extents if unpacks else ()) as side:
            old = Cached(side.stream) if side.is_archive else real
            signature = ends.sign(old, options, wishes.aims, wishes.most_rate, job)
            signed = Signed(side, old, signature, extents)
            self.link.send_timed("signature", signed.message())
            yield signed

    def receive_parcels(
        self, signed: Signed, size: int, output: Output, wishes: Wishes, job: Job
    ) -> Figures:
        """Write the new file, verify it and commit it."""
        with incoming(self.link, signed, size, output, job) as (size, output, archive):
            with closing(self._stream(wishes, size, is_sender=False)) as stream:
                ends.receive(signed.old, signed.signature, size, output, stream, wishes.aims, job)
            if not remark_on_packing(signed.side.real, signed.extents, stream.arrived_bytes):
                remark_on_unpacking(archive, stream.arrived_bytes, is_file=signed.extents is None)
            output.commit()
        return Figures(stream.standing.rounds, stream.found_rate, archive)

    def receive(self, destination: Landing, options: SignOptions) -> Ending:
        """Make the destination equal to the file that the sender offers."""
        link, offer = self.link, self.link.receive(Offer)
        old = Cached(own := destination.old(offer.size))
        job, is_equal, has_digest = self.watching(offer.size), False, False
        if destination.may_equal(offer.size):
            with old.sweeping():
                is_equal, has_digest = comparing.is_equal(link, old, job)
        ending = Ending(outcome_for(destination, was_equal=True), offer.size)
        if not is_equal:
            if is_resumed := (basis := destination.basis(own)) is not own:
                old = Cached(basis)
            open_new = destination.opener(offer.mode)
            options = replace(options, version=min(options.format, link.version()))
            replace_by = self._by_parcels if self._has_parcels() else self._by_messages
            figures = replace_by(
                _Replacement(old, offer.size, open_new, options, has_digest, is_resumed), job
            )
            ending = Ending(outcome_for(destination), offer.size, *figures)
        # The file is in place, whatever becomes of the link now.
        with suppress(LinkError, PeerError):
            link.send(Done(outcome=OUTCOMES.index(ending.outcome)))
        return ending

    def _by_parcels(self, replacement: _Replacement, job: Job) -> Figures:
        link, (old, size, open_new, options, has_digest, is_resumed) = self.link, replacement
        # A folder that cannot be written should be known before the transfer, not after it.
        with open_new() as output:
            link.queue_tick()
            link.send(Differs())
            if not has_digest:
                comparing.skip_to_digest(link)
            wishes = self._settle_wishes()
            with self.signing(old, options, wishes, job, () if is_resumed else None) as signed:
                return self.receive_parcels(signed, size, output, wishes, job)

    def _by_messages(self, replacement: _Replacement, job: Job) -> Figures:
        """With release 0.1.0, the two ends take turns, and nothing is measured."""
        link, (old, size, open_new, options, has_digest, _) = self.link, replacement
        carrier, keeper = LinkCarrier(link, size, job), SpooledState()
        with open_new():
            receiving.sign(old, carrier, options, job)
        if not has_digest:
            comparing.skip_to_digest(link)
        with link.blamed():
            try:
                received = receiving.receive(old, open_new, carrier, keeper, job, size)
            finally:
                keeper.clear()
            if not received.finished:
                raise Malformed("a record is in the place of a delta")
        return Figures(received.deltas)

    def _has_parcels(self) -> bool:
        """A server without them cannot be told of a limit, so its client reads no faster."""
        has_parcels = self.link.version() >= Differs.SINCE
        if self.wishes and not has_parcels:
            channel = self.link.channel
            channel.inflow, channel.outflow = (Throttle(self.wishes.most_rate) for _ in range(2))
        return has_parcels

    def _settle_wishes(self) -> Wishes:
        wishes = self.wishes or self.link.receive(Wishes)
        if self.wishes and not self.is_local:
            self.link.queue(wishes)
        elif not self.wishes:
            # By itself, since ssh would hold it back with the bytes of a message.
            self.link.queue_tick()
        self.link.send()
        self.link.channel.outflow = Throttle(wishes.most_rate)
        return wishes

    def _stream(self, wishes: Wishes, size: int, *, is_sender: bool) -> Stream:
        self.gauge.stream_bytes = size
        return Stream(self.link, is_sender, self.is_local, wishes, self.gauge.follow)

    def watching(self, new_size: int) -> Job:
        """The job, but stopping at its next report of progress once the peer has gone.

        Until the peer has greeted nothing is shown, because ssh may be asking for a password.
        """
        owner = threading.get_ident()
        self.gauge.begin(new_size)

        def progress(stage: str, done_bytes: int, total_bytes: int) -> None:
            if threading.get_ident() == owner:
                if done_bytes < total_bytes:
                    self.link.check()
                if self.link.was_greeted:
                    self.gauge.stage(stage, done_bytes, total_bytes)

        return replace(self.job, progress=progress)
