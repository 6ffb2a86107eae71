"""The records within a cover. `info` reads them, so nothing here needs numpy."""

from typing import ClassVar, TypeVar

from dsync.base.errors import Malformed, UsageError
from dsync.folders.troubles import FAILED, VANISHED
from dsync.wire import limits
from dsync.wire.covers import Cover
from dsync.wire.records import Record, number, string, unpack
from dsync.wire.squeezing import squeezed, unsqueezed

SomeNotes = TypeVar("SomeNotes", bound="Notes")

TIME_CHECK_BYTES = 4


class Notes(Record, kw_only=True):
    rules: bytes = string("framing")
    """Those by which the old folder is listed."""


class SignatureNotes(Notes, kw_only=True):
    TAG: ClassVar[int] = 1
    time_checks: bytes = string("framing")
    """One for each group of folders."""
    has_roster: int = number(1)
    roster: bytes = string("framing")

    def validate(self) -> None:
        groups, rest = divmod(len(self.time_checks), TIME_CHECK_BYTES)
        if rest or not 0 < groups <= limits.MOST_TIME_GROUPS:
            raise Malformed("its checks of times are cut short, or over the limit in number")


class SenderNotes(Notes, kw_only=True):
    skipped: int = number(limits.MOST_ENTRIES)
    """How many entries the sender had to leave out."""
    exit_status: int = number(VANISHED, FAILED)


class AnswerNotes(SenderNotes, kw_only=True):
    """Of a delta that answers a request. A handshake returns them, for the sender keeps nothing."""

    TAG: ClassVar[int] = 2
    sender_rules: bytes = string("framing")
    retimed_groups: bytes = string("framing")
    """A byte for each group of folders: 1 if the listing has their times."""
    listing_bytes: int = number(limits.MOST_LISTING_BYTES, 1)
    margin: bytes = string("framing")
    is_whole: int = number(1)
    unread: bytes = string("framing")
    """The paths of the files that were left out."""
    has_changes: int = number(1)
    changes: bytes = string("framing")

    def validate(self) -> None:
        if not 0 < len(self.retimed_groups) <= limits.MOST_TIME_GROUPS:
            raise Malformed("its groups of folders are missing, or over the limit in number")


class DiffNotes(SenderNotes, kw_only=True):
    """A manifest, in columns."""

    TAG: ClassVar[int] = 3
    paths: bytes = string("framing")
    forms: bytes = string("framing")
    modes: bytes = string("framing")
    sizes: bytes = string("framing")
    times: bytes = string("framing")
    sources: bytes = string("framing")
    targets: bytes = string("framing")
    moves: bytes = string("framing")


def cover_of(notes: Notes, old_bytes: int, new_bytes: int = 0, checks: bytes = b"") -> Cover:
    data = notes.pack()
    cover = Cover(old_bytes=old_bytes, new_bytes=new_bytes, notes=squeezed(data), checks=checks)
    if len(data) > limits.MOST_NOTES_BYTES or len(cover.pack()) > limits.MOST_FRAME_BYTES:
        raise UsageError("the folder's changes are over the limit in number; take it in parts")
    return cover


def notes_in(cover: Cover, *kinds: type[SomeNotes]) -> SomeNotes:
    return unpack(unsqueezed(cover.notes, limits.MOST_NOTES_BYTES), *kinds)
