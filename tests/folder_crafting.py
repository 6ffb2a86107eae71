"""Messages for folders that dsync would not write, with sound checksums."""

import stat

from blake3 import blake3

import dsync
from dsync.base.job import Memory, read_bytes
from dsync.exchange.folders.messages import FolderMessage
from dsync.folders.deltas.manifests import Fate, Manifest, copies_check_of, pack_manifest
from dsync.folders.deltas.notes import AnswerNotes, DiffNotes, cover_of
from dsync.folders.deltas.views import CARRIED
from dsync.folders.listing import CHECK_BYTES, Entry, listing_of
from dsync.folders.packing import pack_listing
from dsync.wire.covers import CoverWriter


def covered(kind, cover, inner: bytes) -> bytes:
    message = bytearray()
    writer = CoverWriter(kind, cover, message.extend)
    writer.write(inner)
    writer.close()
    return bytes(message)


def opened(data: bytes) -> tuple[FolderMessage, bytes]:
    """A message, and the engine's within it."""
    message = FolderMessage(Memory(data))
    return message, read_bytes(message.inner, 0, message.inner.size)


def diff_with(steps, old_files=None) -> bytes:
    """Its files are empty or copied. `old_files` gives the steps for those paths true checks."""
    checks = {path: blake3(data).digest(CHECK_BYTES) for path, data in (old_files or {}).items()}
    steps = [step._replace(check=checks.get(step.path, step.check)) for step in steps]
    copied = [checks.get(step.source, b"?") for step in steps if step.fate == Fate.COPIED]
    notes, more = pack_manifest(Manifest(steps, (), copies_check_of(copied)), DiffNotes())
    return covered("delta", cover_of(notes, 0, 0, more), dsync.diff(b"", b"", format=2).data)


def answer_with(old, entries, data: bytes, change=lambda notes: notes, **options) -> bytes:
    """A delta for the old folder's signature, whose stream is this listing and these bytes."""
    signature, inner = opened(dsync.sign(old, **options).data)
    listing, margin = pack_listing(
        listing_of([Entry(b"", stat.S_IFDIR | 0o755), *entries]), CARRIED
    )
    return answer_of(
        signature, inner, listing + data, change(answer_notes(signature, listing, margin))
    )


def answer_notes(signature: FolderMessage, listing: bytes, margin: bytes) -> AnswerNotes:
    return AnswerNotes(
        rules=signature.notes.rules,
        retimed_groups=b"\1",
        listing_bytes=len(listing),
        margin=margin,
        is_whole=1,
    )


def answer_of(signature: FolderMessage, inner: bytes, stream: bytes, notes: AnswerNotes) -> bytes:
    cover = cover_of(notes, signature.cover.old_bytes, max(len(stream) - notes.listing_bytes, 0))
    return covered("delta", cover, dsync.delta(inner, stream, level=1).data)
