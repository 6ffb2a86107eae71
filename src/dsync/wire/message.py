"""Whole messages: written record by record, and read with their structure checked."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from dsync.base.errors import Malformed
from dsync.base.job import Source, Write
from dsync.wire import container, layout, limits
from dsync.wire.records import Record, unpack
from dsync.wire.summary import Kind, Parts, Summary

Middle = TypeVar("Middle", bound=Record)

ANSWERS: tuple[type[layout.Window], ...] = (
    layout.ClosedWindow,
    layout.TwinWindow,
    layout.OpenWindow,
    layout.WordWindow,
    layout.DenseWindow,
)
MIDDLES: dict[Kind, tuple[type[Record], ...]] = {
    "signature": (layout.Description,),
    "delta": ANSWERS,
    "handshake": (layout.GapRequest, layout.TurnRequest, layout.WordRequest, layout.DenseRequest),
    "state": (layout.FinishedState, layout.OpenState, layout.DenseState),
}
TAILS: dict[Kind, type[Record]] = {
    "signature": layout.SignatureTail,
    "delta": layout.DeltaTail,
    "handshake": layout.HandshakeTail,
    "state": layout.StateTail,
}


class _Tally:
    """Sums up a message's records, and checks that they fit together."""

    def __init__(self, kind: Kind, head: layout.Exchange) -> None:
        self.kind, self.head = kind, head
        self.parts: Counter[str] = Counter()
        self.end_bytes = self.pivots = self.open_windows = self.dense_bytes = 0
        self.last_group: layout.Description | None = None

    def add(self, record: Record) -> None:
        self._check_version(record)
        self.parts += record.parts()
        self.open_windows += isinstance(record, layout.OpenWindow)
        if isinstance(record, layout.DenseWindow):
            self.dense_bytes += record.size_bytes
        if isinstance(record, layout.Description):
            self._add_group(record)
        elif isinstance(record, layout.GapRequest | layout.DenseRequest):
            if record.start_bytes < self.end_bytes:
                raise Malformed("its windows overlap")
            self.end_bytes = record.start_bytes + record.size_bytes
        elif isinstance(record, layout.Window):
            self.end_bytes += record.size_bytes

    def _check_version(self, record: Record) -> None:
        if self.head.version < record.SINCE:
            raise Malformed(f"format {self.head.version} has no frame of type {record.TAG}")

    def _add_group(self, group: layout.Description) -> None:
        last = self.last_group or group
        alike = (last.width, last.block_bytes) == (group.width, group.block_bytes)
        self.pivots += group.blocks
        if not alike or self.end_bytes % group.block_bytes or group.size_bits % 8:
            raise Malformed("its groups do not share one grid of blocks")
        if not group.blocks or self.pivots > limits.MOST_PIVOTS:
            raise Malformed("a group is empty, or its pivots are over the limit in number")
        self.end_bytes += group.size_bits // 8
        self.last_group = group

    def _check(self, tail: Record) -> None:
        self._check_version(tail)
        first = self.head.pass_number == 1
        if self.kind != "delta" and first != (self.kind == "signature"):
            raise Malformed(f"it cannot belong to pass {self.head.pass_number}")
        size = tail.new_size if isinstance(tail, layout.Tail) else self.head.old_size
        if self.end_bytes > size or (self.end_bytes < size and (first or self.kind == "state")):
            raise Malformed(f"it covers {self.end_bytes} bytes of a file of {size}")
        if isinstance(tail, layout.SignatureTail):
            count, rest = divmod(len(tail.probes), layout.PROBE_BYTES[self.head.version])
            if rest or count > limits.MOST_PROBES:
                raise Malformed("its probes are cut short or too many")
        if isinstance(tail, layout.DeltaTail):
            _check_count(self.open_windows, "open windows", size, limits.MEAN_SEARCHED_BYTES)
            hides_gaps = self.open_windows and not tail.open_bytes
            if hides_gaps or not tail.open_bytes <= tail.changed_bytes <= size:
                raise Malformed("its counts of open and changed bytes are wrong")

    def summary(self, tail: Record, size: int) -> Summary:
        self._check(tail)
        parts = self.parts + tail.parts()
        parts["framing"] += size - parts.total()
        group, delta = self.last_group, tail if isinstance(tail, layout.DeltaTail) else None
        return Summary(
            kind=self.kind,
            version=self.head.version,
            size=size,
            parts=Parts(**parts),
            pass_number=self.head.pass_number,
            passes=self.head.passes,
            old_size=self.head.old_size,
            new_size=tail.new_size if isinstance(tail, layout.Tail) else None,
            block_size=group.block_bytes if group else None,
            levels=len(group.cells) if group else None,
            complete=not delta.open_bytes if delta else None,
            open_bytes=delta.open_bytes if delta else None,
            changed_bytes=delta.changed_bytes if delta else None,
            dense_bytes=self.dense_bytes if delta else None,
            change_map=_unpack_map(delta.change_map) if delta else None,
            new_digest=delta.digest.hex() if delta and not delta.open_bytes else None,
        )


def _check_count(count: int, name: str, size_bytes: int, mean_bytes: int) -> None:
    if count > size_bytes // mean_bytes + limits.SPARE_RECORDS:
        raise Malformed(f"{count} {name} are over the limit for a file of {size_bytes} bytes")


def _unpack_map(packed: bytes) -> tuple[int, ...]:
    return tuple(byte >> shift & 3 for byte in packed for shift in (6, 4, 2, 0))


class MessageWriter:
    def __init__(self, kind: Kind, head: layout.Exchange, write: Write) -> None:
        self._writer, self._tally = container.Writer(kind, head.version, write), _Tally(kind, head)
        self._writer.frame(head.pack())
        self.checksum = b""

    def add(self, record: Record) -> None:
        self._tally.add(record)
        self._writer.frame(record.pack())

    def close(self, tail: Record) -> Summary:
        self._writer.frame(tail.pack())
        self.checksum = self._writer.close()
        return self._tally.summary(tail, self._writer.size)


class Message(container.Reader):
    """A message whose records are all in range. The streams inside them are not yet checked."""

    def __init__(self, source: Source, *expected: Kind) -> None:
        super().__init__(source, *expected)
        with self.blamed():
            self.head = replace(unpack(self.frame(0), layout.Exchange), version=self.version)
            tally, tail = _Tally(self.kind, self.head), self.tail(TAILS[self.kind])
            count = len(self) - 2
            if isinstance(tail, layout.Tail):
                _check_count(count, "windows", tail.new_size, limits.MEAN_WINDOW_BYTES)
            else:
                _check_count(count, "groups", self.head.old_size, limits.MEAN_SEARCHED_BYTES)
            for record in self.middles(*MIDDLES[self.kind]):
                tally.add(record)
            self.summary = tally.summary(tail, source.size)

    def middles(self, *kinds: type[Middle]) -> Iterator[Middle]:
        for index in range(1, len(self) - 1):
            yield unpack(self.frame(index), *kinds)

    def tail(self, kind: type[Middle]) -> Middle:
        return unpack(self.frame(-1), kind)
