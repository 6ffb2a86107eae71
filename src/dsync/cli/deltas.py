"""What `delta` and `diff` share: writing a delta, and saying why it is large."""

from collections.abc import Callable, Sequence

import dsync
from dsync.archives.remarks import LEAST_REMARKED_BYTES, SAVED_LITTLE
from dsync.cli.patterns import PatternOption, read_patterns
from dsync.cli.quantities import rounded_size
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name, message_name

UNMATCHED_SHARE = 0.95


def write_delta(
    operation: Callable[..., dsync.Result],
    basis: str,
    new: str | None,
    delta: str | None,
    reporter: Reporter,
    *,
    patterns: Sequence[PatternOption],
    level: int,
    threads: int | None,
    force: bool,
) -> None:
    """`basis` is the operation's first input: a request, or the old file itself."""
    source = input_name(new, "NEW")
    output = message_name(delta, source, ".delta", force)
    with reporter.preparing():
        exclude = read_patterns(patterns, basis, source)
    with reporter.writing(output, delta) as progress:
        result = operation(
            basis,
            source,
            output,
            level=level,
            exclude=exclude,
            force=force,
            threads=threads,
            progress=progress,
        )
    summary = result.summary
    is_explained = any(text.startswith(SAVED_LITTLE) for text in result.warnings)
    if not is_explained and (cause := _small_signature(summary.advice) or _no_matches(summary)):
        reporter.note(f"the delta is correct, but {cause}")
    reporter.wrote(result, output, delta)


def _small_signature(advice: dsync.Advice | None) -> str | None:
    if advice is None:
        return None
    savings = {"--passes 2": advice.passes_saving, f"--edits {advice.edits}": advice.edits_saving}
    signing = " and with ".join(
        f"{option} would save about {rounded_size(saving)}"
        for option, saving in savings.items()
        if saving > 0
    )
    cause = (
        "the signature was too small for this many edits; answering it with 'dsync delta "
        f"--passes 2' would save about {rounded_size(advice.delta_passes_saving)}"
    )
    return f"{cause}, and signing with {signing}" if signing else cause


def _no_matches(summary: dsync.Summary) -> str | None:
    new_bytes = (summary.archive and summary.archive.new_unpacked_size) or summary.new_size or 0
    unmatched_bytes = (summary.changed_bytes or 0) - (summary.dense_bytes or 0)
    if (
        summary.complete
        and min(summary.old_size or 0, new_bytes) >= LEAST_REMARKED_BYTES
        and unmatched_bytes >= UNMATCHED_SHARE * new_bytes
    ):
        return (
            f"almost nothing matched the old {'folder' if summary.folder else 'file'}; "
            "it may be the wrong one, "
            "or the files may be compressed, encrypted or have different line ends"
        )
    return None
