"""Summaries for people: what `info` and --stats print."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import TextIO, TypeAlias

from rich.text import Text

from dsync.cli.quantities import exact_size, percent, rounded_size
from dsync.cli.styled import rendered
from dsync.files.names import printable
from dsync.remote.options import SyncResult
from dsync.wire.summary import ArchiveSummary, Change, Summary

Row: TypeAlias = tuple[str, str | Text]

# One mark for each value of a change map's cell, from unchanged to mostly changed.
MARKS = "·░▒█"
ASCII_MARKS = ".-+#"
MARK_STYLES = ("dim", "green", "yellow", "red")
MARK_MEANINGS = ("same", "under 1/64 changed", "under half", "more")


def explanation(name: str, summary: Summary, stream: TextIO) -> str:
    rows = [*_sizes(summary), *_details(summary), *_changes(summary, stream)]
    rows += [("BLAKE3", summary.new_digest)] if summary.new_digest else []
    rows += _folder(summary)
    table = _table(f"{printable(name)}: {_title(summary)}", rows, stream)
    # There may be a million, which need no styles.
    changes = (summary.folder and summary.folder.changes) or ()
    return table + "".join(f"{each.action:9}{printable(_paths(each))}\n" for each in changes)


def statistics(
    command: str, result: Summary | SyncResult, seconds: float, stream: TextIO, *, dry_run: bool
) -> str:
    if isinstance(result, SyncResult):
        title = f"destination {'would be ' * dry_run}{result.outcome}"
        rows = [
            *_entries(result),
            *_link(result),
            *_archive(result.archive),
            *_copy(result, dry_run),
        ]
    else:
        title, rows = _title(result), [*_sizes(result), *_changes(result, stream), *_counts(result)]
    return _table(f"dsync {command}: {title}", [*rows, ("time", f"{seconds:.2f} s")], stream)


def _table(title: str, rows: list[Row], stream: TextIO) -> str:
    width = max(len(label) for label, _ in rows)
    lines = (Text.assemble((f"  {label:{width}}  ", "cyan"), value) for label, value in rows)
    return rendered([Text(title, "bold"), *lines], stream)


def _title(summary: Summary) -> str:
    if summary.format != "dsync":
        return f"{summary.format} {summary.kind}"
    kind = "state file" if summary.kind == "state" else summary.kind
    most = max(summary.passes, summary.pass_number)
    passes = "one pass" if most == 1 else f"pass {summary.pass_number} of at most {most}"
    return f"{kind}{' for a folder' * bool(summary.folder)}, {passes}, format {summary.version}"


def _size(size_bytes: int) -> str:
    rounded = f" ({rounded_size(size_bytes)})" if size_bytes >= 1_000_000 else ""
    return exact_size(size_bytes) + rounded


def _sizes(summary: Summary) -> Iterator[Row]:
    noun = "folder" if summary.folder else "file"
    yield "size", _size(summary.size)
    parts = {
        "pivot table": summary.parts.pivot_table,
        "recovery hints": summary.parts.recovery_hints,
        "LDPC parity": summary.parts.ldpc_parity,
        "framing": summary.parts.framing,
    }
    digits = len(f"{summary.size:,}")
    for label, size in parts.items():
        yield f"  {label}", f"{size:{digits},}  {size / max(summary.size, 1):6.1%}"
    if summary.old_size is not None:
        yield f"old {noun}", _size(summary.old_size)
    if summary.new_size is not None:
        yield f"new {noun}", _size(summary.new_size)
    yield from _archive(summary.archive)
    if summary.kind == "delta" and summary.new_size and not summary.open_bytes:
        yield "saved", _saved(summary.size, summary.new_size, f"the new {noun}")
    elif summary.kind in ("signature", "handshake") and summary.old_size:
        yield "cost", f"{percent(summary.size, summary.old_size)} of the old {noun}"


def _archive(archive: ArchiveSummary | None) -> Iterator[Row]:
    if archive:
        for age, streams, size in (
            ("old", archive.old_streams, archive.old_unpacked_size),
            ("new", archive.new_streams, archive.new_unpacked_size),
        ):
            if streams and size is not None:
                plural = "s" * (streams > 1)
                yield (
                    f"{age}, unpacked",
                    f"{_size(size)}, from {streams:,} gzip or zip stream{plural}",
                )
        if archive.new_streams and archive.recipe_bytes:
            yield "recipe", f"{_size(archive.recipe_bytes)}, to pack it again exactly"


def _saved(spent_bytes: int, new_bytes: int, whole: str) -> str:
    if spent_bytes >= new_bytes:
        return f"nothing: {exact_size(spent_bytes - new_bytes)} more than {whole}"
    return f"{percent(new_bytes - spent_bytes, new_bytes)} of {whole}"


def _details(summary: Summary) -> Iterator[Row]:
    if summary.block_size is not None:
        yield "blocks", exact_size(summary.block_size)
    if summary.levels:
        yield "coded levels", str(summary.levels)
    if summary.format == "rdiff" and summary.kind == "delta":
        yield "checksum", "none in this format"


def _changes(summary: Summary, stream: TextIO) -> Iterator[Row]:
    if summary.open_bytes:
        yield "open", f"{_size(summary.open_bytes)}, for a later pass"
    if summary.changed_bytes is not None:
        yield "changed", _size(summary.changed_bytes)
    if summary.change_map:
        encoding = getattr(stream, "encoding", None) or ""  # A closed stream is None.
        marks = MARKS if encoding.lower().startswith("utf") else ASCII_MARKS
        cells = ((marks[cell], MARK_STYLES[cell]) for cell in summary.change_map)
        yield "map", Text.assemble(*cells)
        yield "", Text("  ".join(map(" ".join, zip(marks, MARK_MEANINGS, strict=True))), "dim")


def _folder(summary: Summary) -> Iterator[Row]:
    if summary.folder:
        rules = summary.folder.rules
        yield from (("" if at else "patterns", printable(rule)) for at, rule in enumerate(rules))
        if summary.kind == "delta" and summary.folder.changes is None:
            yield "entries", "only the old folder can tell; name it with --old"
    yield from _counts(summary)


def _counts(summary: Summary) -> Iterator[Row]:
    if summary.folder and summary.folder.changes is not None:
        counts = Counter[str](each.action for each in summary.folder.changes)
        actions = "added", "changed", "moved", "removed"
        yield "entries", ", ".join(f"{counts[action]:,} {action}" for action in actions)


def _paths(change: Change) -> str:
    return f"{change.source} -> {change.path}" if change.action == "moved" else change.path


def _link(result: SyncResult) -> Iterator[Row]:
    yield "sent", _size(result.sent_bytes)
    yield "received", _size(result.received_bytes)
    yield "rounds", str(result.rounds)
    if result.rate:
        yield "rate", f"{rounded_size(result.rate)}/s ({8 * result.rate / 1e6:,.2f} Mbit/s)"
    if result.round_trip is not None:
        yield "round trip", f"{1000 * result.round_trip:,.1f} ms"


def _entries(result: SyncResult) -> Iterator[Row]:
    if result.entries:
        counts = asdict(result.entries)
        digits = len(f"{max(counts.values()):,}")
        yield "entries", f"{counts.pop('listed'):{digits},}"
        yield from ((f"  {label}", f"{count:{digits},}") for label, count in counts.items())


def _copy(result: SyncResult, dry_run: bool) -> Iterator[Row]:
    yield "all files" if result.entries else "new file", _size(result.new_size)
    if result.new_size and not dry_run:
        spent_bytes = result.sent_bytes + result.received_bytes
        whole = "all files" if result.entries else "the new file"
        yield "saved", _saved(spent_bytes, result.new_size, whole)
