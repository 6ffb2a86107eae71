"""A link as the carrier of an exchange's messages."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager

from dsync.base.job import Job, Source, Write
from dsync.files.spool import Spool
from dsync.remote.link import Link
from dsync.wire.summary import Kind

# No honest message comes near these, and they keep a peer from filling the disk with one.
MOST_MESSAGE_BYTES_PER_BYTE = 4
MOST_MESSAGE_BYTES_BESIDES = 256 << 20


class LinkCarrier:
    def __init__(self, link: Link, new_size: int, job: Job) -> None:
        self._link, self._new_size, self._job = link, new_size, job

    @contextmanager
    def receiving(self, kind: Kind) -> Iterator[Source | None]:
        """A record in a message's place ends the exchange, and is left for the caller to read."""
        if self._link.record_is_next():
            yield None
            return
        self._job.progress(f"waiting for the {kind}", 0, 0)
        most_bytes = MOST_MESSAGE_BYTES_PER_BYTE * self._new_size + MOST_MESSAGE_BYTES_BESIDES
        with closing(Spool(f"the {kind} from {self._link.channel.peer}")) as message:
            self._link.receive_message(kind, message, most_bytes)
            yield message

    def sending(self, kind: Kind) -> AbstractContextManager[Write]:
        return self._link.sending(kind)
