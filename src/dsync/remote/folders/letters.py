"""The records of a folder's sync. They may be long, so each travels as a letter in sections."""

from dataclasses import field
from typing import ClassVar, TypeVar

from xxhash import xxh3_64_digest

from dsync.base.errors import Malformed
from dsync.base.job import LEVELS
from dsync.folders.names import strings_in, terminated
from dsync.folders.options import FolderOptions
from dsync.folders.patterns import Rules
from dsync.folders.troubles import FAILED, OVER_MAX_DELETE, Troubles
from dsync.remote.link import Link, packed_text, shown_text
from dsync.remote.records import MOST_SIZE, MOST_TIMEOUT_MS, Section, Wishes
from dsync.wire import limits
from dsync.wire.layout import DIGEST_BYTES, SHORT_CHECK_BYTES
from dsync.wire.records import NESTED, Record, fixed, number, string, unpack
from dsync.wire.squeezing import squeezed, unsqueezed

Letter = TypeVar("Letter", bound=Record)

MOST_LETTER_BYTES = 256 << 20
MOST_BATCH_FILES = 1 << 20
_SECTION_BYTES = 60_000
_SWITCHES = [name for name, default in FolderOptions._field_defaults.items() if default is False]


def send_letter(link: Link, letter: Record) -> None:
    """It has a check of its own, since a server acts on those of the client's opening."""
    data = squeezed(letter.pack())
    data += xxh3_64_digest(data)[-SHORT_CHECK_BYTES:]
    link.queue_tick()
    for start in range(0, len(data), _SECTION_BYTES):
        end = start + _SECTION_BYTES
        link.send(Section(more=int(end < len(data)), data=data[start:end]))


def receive_letter(link: Link, *kinds: type[Letter], first: Section | None = None) -> Letter:
    section = first or link.receive(Section)
    data = bytearray(section.data)
    with link.blamed():
        while section.more:
            section = link.receive(Section)
            data += section.data
            if len(data) > MOST_LETTER_BYTES or not section.data:
                raise Malformed("a letter is over the limit in size, or does not end")
        return open_letter(bytes(data), *kinds)


def open_letter(data: bytes, *kinds: type[Letter]) -> Letter:
    body, check = data[:-SHORT_CHECK_BYTES], data[-SHORT_CHECK_BYTES:]
    if xxh3_64_digest(body)[-SHORT_CHECK_BYTES:] != check:
        raise Malformed("a record was damaged on its way")
    return unpack(unsqueezed(body, MOST_LETTER_BYTES), *kinds)


class FolderTerms(Record, kw_only=True):
    """`FolderOptions`. A number that is not given is 0, and any other is raised to make room."""

    switches: int = number((1 << len(_SWITCHES)) - 1)
    max_delete: int = number(MOST_SIZE)
    modify_window: int = number(MOST_SIZE)
    max_size: int = number(MOST_SIZE)
    rules: bytes = string("framing")
    has_list: int = number(1)
    files_from: bytes = string("framing")

    @classmethod
    def of(cls, options: FolderOptions) -> "FolderTerms":
        def raised(value: int | None, by: int) -> int:
            return 0 if value is None else min(value + by, MOST_SIZE)

        return cls(
            switches=sum(getattr(options, name) << bit for bit, name in enumerate(_SWITCHES)),
            max_delete=raised(options.max_delete, 1),
            modify_window=raised(options.modify_window, 2),
            max_size=raised(options.max_size, 1),
            rules=Rules(options.rules).pack(),
            has_list=int(options.files_from is not None),
            files_from=terminated(options.files_from or ()),
        )

    def options(self) -> FolderOptions:
        return FolderOptions._make(
            [
                *(bool(self.switches >> bit & 1) for bit in range(len(_SWITCHES))),
                self.max_delete - 1 if self.max_delete else None,
                self.modify_window - 2 if self.modify_window else None,
                self.max_size - 1 if self.max_size else None,
                Rules.unpack(self.rules).rules,
                tuple(strings_in(self.files_from)) if self.has_list else None,
            ]
        )


class FolderHello(Record, kw_only=True):
    """The client's first words. No other letter holds a path on the server."""

    TAG: ClassVar[int] = 1
    timeout_ms: int = number(MOST_TIMEOUT_MS)
    passes: int = number(limits.MOST_PASSES, 1)
    level: int = number(LEVELS[-1], LEVELS[0])
    wishes: Wishes = field(default_factory=Wishes, metadata=NESTED)
    terms: FolderTerms = field(default_factory=FolderTerms, metadata=NESTED)
    destination: bytes = string("framing")
    """Empty in a pull."""
    sources: bytes = string("framing")
    """In a pull their paths, and in a push only their names. Each ends with a zero byte."""
    wants_changes: int = number(1)

    def validate(self) -> None:
        if not self.sources or (self.destination and b"/" in self.sources):
            raise Malformed("it names no source, or one that leads out of the destination")


class Skips(Record, kw_only=True):
    """`Troubles`."""

    count: int = number(MOST_SIZE)
    exit_status: int = number(OVER_MAX_DELETE, FAILED)
    cause: bytes = string("framing")

    @classmethod
    def of(cls, troubles: Troubles) -> "Skips":
        cause = packed_text(troubles.cause)
        return cls(count=troubles.count, exit_status=troubles.exit_status or FAILED, cause=cause)

    def add_to(self, troubles: Troubles) -> None:
        troubles.add(shown_text(self.cause), self.exit_status, self.count)


class Listed(Record, kw_only=True):
    """The sender's offer."""

    TAG: ClassVar[int] = 2
    size: int = number(limits.MOST_LISTING_BYTES)
    digest: bytes = fixed(DIGEST_BYTES)
    listing: bytes = string("framing")
    """Empty, unless it is so short that to ask for it would cost more."""
    margin: bytes = string("framing")
    is_whole: int = number(1)
    skips: Skips = field(default_factory=Skips, metadata=NESTED)


class Coarse(Record, kw_only=True):
    """Asks for the offer again, with times that the receiver's file system can hold."""

    TAG: ClassVar[int] = 3
    tick_ns: int = number(2 * 10**9, 1)


class ListingWanted(Record, kw_only=True):
    """A signature of the receiver's own listing follows."""

    TAG: ClassVar[int] = 4


class FilesWanted(Record, kw_only=True):
    """A signature of the old files for this batch follows."""

    TAG: ClassVar[int] = 5
    count: int = number(MOST_BATCH_FILES, 1)
    steps: bytes = string("framing")
    """From each file's place in the listing to the next one's, zigzagged."""
    done_bytes: int = number(MOST_SIZE)
    total_bytes: int = number(MOST_SIZE)
    """Of all batches, for the progress bar."""


class Gathered(Record, kw_only=True):
    """Parcels follow, for the batch's files end to end."""

    TAG: ClassVar[int] = 6
    count: int = number(MOST_BATCH_FILES)
    amendments: bytes = string("framing")
    """For each file that is not as it was listed: its position, size plus one or 0, and time."""
    skips: Skips = field(default_factory=Skips, metadata=NESTED)
    """All so far."""


class Spoiled(Record, kw_only=True):
    """In place of the batch's further parcels."""

    TAG: ClassVar[int] = 7
    position: int = number(MOST_BATCH_FILES)
    cause: bytes = string("framing")


class Changed(Record, kw_only=True):
    """What a server has done, for the client's user."""

    TAG: ClassVar[int] = 8
    changes: bytes = string("framing")
    """Three strings for each, that end with a zero byte: rsync's letters, path and source."""


class Concluded(Record, kw_only=True):
    """The receiver's last word."""

    TAG: ClassVar[int] = 9
    is_created: int = number(1)
    added: int = number(MOST_SIZE)
    changed: int = number(MOST_SIZE)
    removed: int = number(MOST_SIZE)
    skips: Skips = field(default_factory=Skips, metadata=NESTED)
    """Its own."""
