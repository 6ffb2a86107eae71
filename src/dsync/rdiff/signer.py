"""Write a librsync signature."""

from dsync.base.job import Job, Source, Write
from dsync.base.warning import warn
from dsync.rdiff.formats import HEADER, RdiffOptions, safe_sum_bytes, signature_summary
from dsync.rdiff.sums import entries_of
from dsync.rdiff.windows import read_blocks, window_bytes
from dsync.wire.summary import Summary


def sign(old: Source, write: Write, options: RdiffOptions, job: Job) -> Summary:
    """The same bytes as `rdiff signature` gives. The old file is read once, in order."""
    header = options.header(old.size)
    if header.strong_bytes < (least := safe_sum_bytes(old.size, header.block_bytes)):
        warn(
            f"a sum size of {header.strong_bytes} is below the safe minimum of {least} for "
            f"{old.name}, so a block may match by chance and give a wrong file"
        )
    step = window_bytes(header.block_bytes)
    windows = (read_blocks(old, start, step) for start in range(0, old.size, step))
    write(header.pack())
    size = HEADER.size
    for count, entries in enumerate(job.map(lambda read: entries_of(header, *read), windows), 1):
        write(entries)
        size += len(entries)
        job.progress("signing", min(count * step, old.size), old.size)
    old.confirm_unchanged()
    return signature_summary(header, size, old.size)
