"""Reads and writes the messages for a folder, around those of the engine."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from dsync.archives.messages import Unwrapped
from dsync.base.errors import Malformed
from dsync.base.job import Source
from dsync.files.access import Permit
from dsync.files.outputs import Output
from dsync.folders.deltas.manifests import Manifest, unpack_manifest
from dsync.folders.deltas.notes import AnswerNotes, DiffNotes, Notes, SignatureNotes, notes_in
from dsync.folders.deltas.rosters import unpack_changes, unpack_roster
from dsync.folders.names import strings_in
from dsync.folders.patterns import Rules
from dsync.folders.troubles import Shortfall
from dsync.wire.covers import Cover, Covered, CoverWriter
from dsync.wire.summary import Change, FolderSummary, Kind, Summary

MessageOpener: TypeAlias = Callable[[Permit], AbstractContextManager[Output]]

_NOTES: dict[Kind, tuple[type[Notes], ...]] = {
    "signature": (SignatureNotes,),
    "handshake": (AnswerNotes,),
    "delta": (AnswerNotes, DiffNotes),
    "state": (),
}


class Written(NamedTuple):
    summary: Summary
    shortfall: Shortfall | None = None


class FolderMessage(Covered):
    """All in its cover is checked, but not yet the message within."""

    def __init__(self, source: Source, *expected: Kind) -> None:
        super().__init__(source, *expected)
        with self.blamed():
            self.notes = notes = notes_in(self.cover, *_NOTES[self.kind])
            self.rules = Rules.unpack(notes.rules)
            self.sender_rules, self.roster, self.manifest = Rules(), None, None
            if isinstance(notes, SignatureNotes) and notes.has_roster:
                self.roster = unpack_roster(notes.roster)
            elif isinstance(notes, AnswerNotes):
                self.sender_rules = Rules.unpack(notes.sender_rules)
            elif isinstance(notes, DiffNotes):
                self.manifest = unpack_manifest(notes, self.cover.checks)
            self._folder = folder_summary(self.kind, notes, self.manifest)

    def inner_message(self) -> Unwrapped:
        summary = (message := Unwrapped(self.inner, self.kind)).summary()
        if self.manifest and not (summary.complete and summary.pass_number == 1):
            with self.blamed():
                raise Malformed("it has a manifest, but needs another pass")
        return message

    def summary_for(self, inner: Summary) -> Summary:
        return summary_of(self.cover, inner, self.source.size, self._folder, self.notes)


def folder_summary(kind: Kind, notes: Notes, manifest: Manifest | None = None) -> FolderSummary:
    rules = notes.rules + (notes.sender_rules if isinstance(notes, AnswerNotes) else b"")
    changes: Sequence[Change] | None = manifest.changes() if manifest else None
    if isinstance(notes, AnswerNotes) and notes.has_changes:
        changes = unpack_changes(notes.changes)
    return FolderSummary(
        rules=tuple(map(os.fsdecode, strings_in(rules))),
        changes=None if changes is None or kind != "delta" else tuple(changes),
    )


def summary_of(
    cover: Cover, inner: Summary, size: int, folder: FolderSummary, notes: Notes
) -> Summary:
    summary = cover.summary(inner, size, folder)
    # Its stream has only the files that change.
    return replace(summary, change_map=None) if isinstance(notes, DiffNotes) else summary


class CoveredOutput:
    """Takes the engine's message, and puts it under a cover."""

    def __init__(self, output: Output, kind: Kind, cover: Cover) -> None:
        self.retractable, self._output, self._kind = output.retractable, output, kind
        self._cover, self._writer = cover, CoverWriter(kind, cover, output.write)

    @property
    def size(self) -> int:
        """Of what has gone to the output."""
        return self._writer.size

    def reserve(self, size: int, /) -> None:
        pass

    def write(self, data: bytes | memoryview, /) -> None:
        self._writer.write(data)

    def commit(self) -> None:
        self._writer.close()
        self._output.commit()

    @contextmanager
    def open(self) -> Iterator[Output]:
        """An `Opener`."""
        yield self

    def summary_for(
        self, inner: Summary, notes: Notes, manifest: Manifest | None = None
    ) -> Summary:
        folder = folder_summary(self._kind, notes, manifest)
        return summary_of(self._cover, inner, self.size, folder, notes)
