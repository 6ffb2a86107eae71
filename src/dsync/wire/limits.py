"""What a reader accepts. docs/internals/format-limits.md lists each."""

WINDOW_BYTES = 16 << 20
DENSE_WINDOW_BYTES = 2 << 20
MOST_DENSE_BYTES = 1 << 40
"""A larger file would have too many dense windows."""
GROUP_BYTES = 32 << 20
"""The most that one description covers."""

MOST_FILE_BYTES = 1 << 44
MOST_FRAMES = (1 << 20) + 2
MOST_FRAME_BYTES = 4 * WINDOW_BYTES
MEAN_WINDOW_BYTES = 256 << 10
MEAN_PART_BYTES = 128 << 10
MEAN_SEARCHED_BYTES = WINDOW_BYTES // 4
SPARE_RECORDS = 16
"""A window costs some time however small it is, and a group or an open window a whole search. So a
message may have one for every so many bytes of its file, and this many more. A live link has
its own figure, since its windows are cut into parts."""
MOST_PASSES = 64
MOST_PASS_NUMBER = 1000
"""Failed repairs may carry an exchange past the passes that were asked for."""

WIDTHS = range(8, 33)
"""Bits in a fingerprint."""
FEWEST_BLOCK_BYTES = 4
MOST_BLOCK_BYTES = 1 << 22
MOST_LEVELS = 12
MOST_PIVOTS = 1 << 22
"""In a whole signature."""
MOST_BLOCKS = 1 << 20
"""In the finest level of one description."""
FEWEST_CELLS = 8
MOST_CELLS = 1 << 19
"""In one level."""
MOST_GAPS = 1 << 20
"""In one window."""
MOST_PROBES = 1024
SKETCH_BYTES = range(32, (1 << 14) + 1)
WORD_CELLS = range(3, (3 << 18) + 1, 3)
"""In parity over words."""
WORD_CELL_BYTES = 8

MOST_ENTRIES = 1 << 24
"""In a folder, at all depths."""
MOST_DEPTH = 2048
MOST_NAME_BYTES = 1024
"""Of one name. macOS allows 255 letters of up to four bytes."""
MOST_TARGET_BYTES = 4096
"""Of what a symbolic link points to."""
MOST_LISTING_BYTES = 1 << 30
"""Of a listing as it is packed, and of all its paths together."""
MOST_FOLDER_BYTES = MOST_ENTRIES * MOST_FILE_BYTES
MOST_NOTES_BYTES = 256 << 20
"""Of a cover's notes, once they are inflated."""
MOST_TIME_GROUPS = 1 << 16
MOST_ROSTER_BYTES = 64 << 10
MOST_TOLD_CHANGES = 1 << 16
"""In the list of a delta that answers a signature."""
MOST_FOLDER_MOVES = 1024

MOST_EXPANSION = 128
"""Of a deflate stream, and of all those together that lie one within the other."""
MOST_NESTING = 6
"""Archives one within the other, counting the outermost and any tar."""
MOST_MEMBERS = 1 << 20
"""In one archive."""
FEWEST_PACKED_BYTES = 16
"""A shorter deflate stream stays as it is, since a frame and a recipe would save nothing."""
MOST_ARCHIVE_DIGESTS = 1 << 22
ARCHIVE_DIGEST_BYTES = 8


def most_stream_bytes(real_bytes: int) -> int:
    """Of the unpacked stream of so many bytes: their contents, frames, recipes and head."""
    return 2 * MOST_EXPANSION * real_bytes + 128


def most_rows(size_bits: int) -> int:
    """Of gaps or pieces within this length, so that a small window cannot cost as a large one."""
    return size_bits // 8 + 1024
