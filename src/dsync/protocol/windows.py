"""Windows of a file: where they lie, reading one, and the checks that both roles take of it."""

from xxhash import xxh3_64_digest

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, padded
from dsync.base.errors import UsageError
from dsync.base.job import Source
from dsync.wire import limits
from dsync.wire.layout import SHORT_CHECK_BYTES

_PAGE_BYTES = 4096


def check_size(source: Source) -> None:
    if source.size > limits.MOST_FILE_BYTES:
        raise UsageError(f"{source.name} is over the limit of {limits.MOST_FILE_BYTES >> 40} TiB")


def split(size_bytes: int, most_bytes: int = limits.WINDOW_BYTES) -> list[tuple[int, int]]:
    """The start and size in bytes of as few windows as will do, about equal and whole pages."""
    count = max(-(-size_bytes // most_bytes), 1)
    step = max(-(-size_bytes // (count * _PAGE_BYTES)), 1) * _PAGE_BYTES
    return [(start, min(step, size_bytes - start)) for start in range(0, size_bytes, step)]


def read_window(source: Source, start_bytes: int, size_bytes: int) -> U8:
    """A padded buffer, with zeros for whatever lies past the source's end."""
    present = min(size_bytes, source.size - start_bytes)
    window = padded(size_bytes, unset_bytes=present)
    source.read_into(start_bytes, window[:present].data)
    return window


def gaps_beside(gaps: Ranges, middle_bytes: int) -> tuple[Ranges, Ranges]:
    """What lies before a place in the window, and what lies after it."""
    before = spans.span(0, 8 * middle_bytes)
    return spans.intersect(gaps, before), spans.subtract(gaps, before)


def middle_of(gaps: Ranges, count: int = 2) -> int:
    """The place in bytes, at a page's end, before which lies one of so many shares of the gaps."""
    end_bits = int(spans.first_bits(gaps, spans.total(gaps) // count)[-1, 1])
    return -(-end_bits // (8 * _PAGE_BYTES)) * _PAGE_BYTES


def window_check(window: U8, size_bytes: int) -> bytes:
    return xxh3_64_digest(window[:size_bytes].data)


def settled_check(settled_window: U8, size_bytes: int) -> bytes:
    return window_check(settled_window, size_bytes)[-SHORT_CHECK_BYTES:]
