"""The two parts in a folder's sync, for whichever end of the link has each."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

from dsync.base.errors import DsyncError
from dsync.base.job import Job
from dsync.exchange.folders.mirroring import Mirror, Mirrored
from dsync.exchange.folders.supplying import LocalSupplier, Supplier
from dsync.folders.options import FolderOptions
from dsync.folders.selection import selection_of
from dsync.folders.sources import Sources
from dsync.folders.troubles import Troubles
from dsync.folders.updating.changes import Listener
from dsync.protocol.planning.options import SignOptions
from dsync.remote.folders.sending import FolderSender
from dsync.remote.folders.supplying import LinkSupplier
from dsync.remote.pace.gauge import Gauge
from dsync.remote.pace.throttle import Throttle
from dsync.remote.records import Wishes
from dsync.remote.roles import End, Figures


class FolderEnding(NamedTuple):
    mirrored: Mirrored
    troubles: Troubles
    """Of both ends."""
    figures: Figures = Figures()


class Delivery(NamedTuple):
    """What a receiver needs to know of its user's wishes."""

    destination: str
    names: Sequence[bytes]
    """Of the sources."""
    options: FolderOptions
    listener: Listener | None = None
    local_sources: Sequence[str] = ()

    def mirror(self, supplier: Supplier, troubles: Troubles, job: Job) -> Mirror:
        return Mirror(
            destination=self.destination,
            selection=selection_of(self.names, self.options),
            may_be_file=len(self.names) == 1 and self.options.files_from is None,
            options=self.options,
            supplier=supplier,
            troubles=troubles,
            listener=self.listener,
            job=job,
            local_sources=self.local_sources,
        )


def send_folder(
    end: End,
    wishes: Wishes,
    paths: Sequence[str],
    options: FolderOptions,
    listener: Listener | None,
) -> FolderEnding:
    end.link.channel.outflow, troubles = Throttle(wishes.most_rate), Troubles()
    with closing(Sources(paths, options, troubles, end.watching(0))) as sources:
        sender = FolderSender(end, wishes, sources, options)
        last = sender.run(listener)
    last.skips.add_to(troubles)
    counts = Counter(added=last.added, changed=last.changed, removed=last.removed)
    mirrored = Mirrored.of(sources.listing, counts, bool(last.is_created))
    return FolderEnding(mirrored, troubles, sender.figures)


def receive_folder(
    end: End,
    wishes: Wishes,
    signing: SignOptions,
    delivery: Delivery,
    *,
    tells_sender: bool = False,
) -> FolderEnding:
    end.link.channel.outflow, troubles = Throttle(wishes.most_rate), Troubles()
    selection = selection_of(delivery.names, delivery.options)
    supplier = LinkSupplier(end, wishes, signing, selection, delivery.options)
    if tells_sender:
        delivery = delivery._replace(listener=supplier.tell)
    try:
        mirrored = delivery.mirror(supplier, troubles, end.watching(0)).run()
    except DsyncError:
        # What was done before the error stays done.
        with suppress(DsyncError):
            supplier.send_changes()
        raise
    supplier.conclude(mirrored, troubles)
    both = Troubles()
    supplier.skips.add_to(both)
    both.add(troubles.cause, troubles.exit_status, troubles.count)
    return FolderEnding(mirrored, both, supplier.figures)


def copy_folder(delivery: Delivery, gauge: Gauge, job: Job) -> tuple[FolderEnding, int]:
    """Both parts without a link. Also returns the bytes that were copied."""
    troubles, job = Troubles(), replace(job, progress=gauge.stage)

    def watch(share: tuple[int, int], size: int) -> Job:
        batch = gauge.for_batch(*share)
        batch.begin(size)
        return replace(job, progress=batch.follow_copy)

    with closing(Sources(delivery.local_sources, delivery.options, troubles, job)) as sources:
        supplier = LocalSupplier(sources, job, watch)
        mirrored = delivery.mirror(supplier, troubles, job).run()
    return FolderEnding(mirrored, troubles), supplier.copied_bytes
