"""From link 2 on, no record is acted on unchecked.

Each ends with its check, but for a client's opening: that goes before the link's version is known,
in the form that release 0.1.0 reads. A server returns the check of each such record in a `Receipt`,
ahead of whatever it says next, so the client stops before it uses a wrong answer or sends a delta.
"""

from collections import deque

from dsync.base.errors import Malformed
from dsync.remote.frames import Frame, FrameKind
from dsync.remote.records import Receipt
from dsync.remote.versions import Agreement
from dsync.wire.records import Record


class RecordChecks:
    def __init__(self, agreement: Agreement) -> None:
        self.is_opening = False
        """Whether this end is a client that has not yet waited for the server."""
        self.hears_opening = False
        """Whether it is a server whose client has sent nothing else yet."""
        self._agreement = agreement
        self._awaited: deque[bytes] = deque()

    @property
    def _apply(self) -> bool:
        return (self._agreement.version or 0) >= Receipt.SINCE

    def frame_of(self, record: Record) -> Frame:
        checked = self._apply and not self.is_opening
        frame = Frame(FrameKind.CHECKED_RECORD if checked else FrameKind.RECORD, record.pack())
        if self.is_opening:
            self._awaited.append(frame.check)
        return frame

    def admit(self, frame: Frame) -> None:
        """Take note of a frame from the peer, and raise if its kind cannot come now."""
        self.hears_opening &= frame.kind == FrameKind.RECORD
        checked = self._apply and not self.hears_opening
        if frame.is_record and (frame.kind == FrameKind.CHECKED_RECORD) != checked:
            raise Malformed(f"a record {'lacks its check' if checked else 'is of a later link'}")

    def receipt_for(self, frame: Frame) -> Receipt | None:
        is_due = self._apply and frame.kind == FrameKind.RECORD
        return Receipt(check=frame.check) if is_due else None

    def confirm(self, receipt: Receipt) -> None:
        if not self._awaited or receipt.check != self._awaited.popleft():
            raise Malformed("a record was damaged on its way there")
