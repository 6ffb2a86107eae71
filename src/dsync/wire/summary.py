"""What a message holds, in figures: the result of every operation and the answer of `info`."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["signature", "handshake", "state", "delta"]


@dataclass(frozen=True, kw_only=True)
class Parts:
    """A message's bytes by part. They add up to its size."""

    pivot_table: int = 0
    recovery_hints: int = 0
    ldpc_parity: int = 0
    framing: int = 0


@dataclass(frozen=True, kw_only=True)
class Advice:
    """The edits outnumbered what a one-pass signature could resolve. All are estimates."""

    edits: int
    """A value for `edits` that would have been enough."""
    edits_saving: int
    """Bytes that a signature made with it would have saved, its own growth counted. May be 0."""
    passes_saving: int
    """Bytes that a signature made for two passes would have saved. May be 0."""
    delta_passes_saving: int = 0
    """Bytes that answering this very signature with `passes=2` would save."""


@dataclass(frozen=True, kw_only=True)
class Change:
    """What happens to one entry of a folder."""

    action: Literal["added", "changed", "removed", "moved"]
    path: str
    """From the top of the folder. That of a folder ends in a slash, and the top's is "./"."""
    source: str | None = None
    """Where a moved entry was, or what a link points to."""
    itemized: str | None = None
    """In a sync, the 11 letters that rsync's -i would print."""


@dataclass(frozen=True, kw_only=True)
class FolderSummary:
    """What a message for a folder has besides. The message's sizes are of all files together."""

    rules: tuple[str, ...] = ()
    """Each as `- PATTERN` or `+ PATTERN`."""
    changes: tuple[Change, ...] | None = None
    """Of a delta. None if only the old folder can tell."""


@dataclass(frozen=True, kw_only=True)
class ArchiveSummary:
    """What a message has besides if it is about the contents of gzip or zip files.

    The message's sizes and digest are those of the real files. Its other figures, such as
    `changed_bytes`, count unpacked bytes.
    """

    old_streams: int = 0
    """Deflate streams that were opened in the old file."""
    new_streams: int | None = None
    old_unpacked_size: int | None = None
    new_unpacked_size: int | None = None
    recipe_bytes: int | None = None
    """What it takes to compress the contents exactly as they were, before dsync compresses that."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A signature, handshake, state file or delta. What a kind does not have is None.

    rdiff's files have neither a version nor passes: `version`, `pass_number` and `passes` are 1.
    """

    kind: Kind
    format: Literal["dsync", "rdiff"] = "dsync"
    version: int = 1
    size: int
    parts: Parts
    pass_number: int = 1
    passes: int = 1
    """The most passes that the exchange may take."""
    old_size: int | None = None
    new_size: int | None = None
    block_size: int | None = None
    """Bytes in a block of a signature's top level."""
    levels: int | None = None
    """Erasure-coded levels below it."""
    complete: bool | None = None
    """Whether a delta leaves no gap open."""
    open_bytes: int | None = None
    """Bytes of the new file that are left for a later pass."""
    changed_bytes: int | None = None
    """Bytes of the new file that a delta spells out or leaves open."""
    dense_bytes: int | None = None
    """How many of those are in windows that were treated as dense bit edits, which count whole."""
    change_map: tuple[int, ...] | None = None
    """The new file in equal cells: 0 unchanged, 1 under 1/64 changed, 2 under half, 3 more.

    Their number varies: 32 for a dsync delta, and from 0 to 64 for an rdiff delta.
    """
    new_digest: str | None = None
    """The new file's BLAKE3 in hexadecimal. None for an incomplete delta and for an rdiff delta."""
    advice: Advice | None = None
    """Known only to the run that wrote a delta."""
    folder: FolderSummary | None = None
    archive: ArchiveSummary | None = None
