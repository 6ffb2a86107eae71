"""Reading a file in windows of whole blocks."""

from dsync.base.arrays import U8, padded
from dsync.base.job import Source

WINDOW_BYTES = 8 << 20
# With tiny blocks, a window's entries and copies are larger than the window.
MOST_WINDOW_BLOCKS = 1 << 17


def window_bytes(block_bytes: int) -> int:
    return block_bytes * min(max(WINDOW_BYTES // block_bytes, 1), MOST_WINDOW_BLOCKS)


def read_blocks(source: Source, start: int, most_bytes: int) -> tuple[U8, int]:
    """A padded buffer, and how many of the source's bytes it holds."""
    size_bytes = min(most_bytes, source.size - start)
    buffer = padded(size_bytes)
    source.read_into(start, buffer.data[:size_bytes])
    return buffer, size_bytes
