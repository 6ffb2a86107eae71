"""What the two strong hashes share.

Neither can be split within a block, so each hashes several blocks at once, one to a lane. The
loops over lanes are the inner ones, and the compiler turns them into vector code.
"""

from dsync.base.arrays import U8
from dsync.kernels.jit import routine
from dsync.kernels.primitives import load_word

LANES = 16
DIGEST_BYTES = 32
"""The room for each lane's digest."""


@routine
def word_before(buffer: U8, at: int, left_bytes: int) -> int:
    """A little-endian word, with zeros where the block has ended."""
    if left_bytes >= 8:
        return load_word(buffer, at)
    return load_word(buffer, at) & (1 << 8 * left_bytes) - 1 if left_bytes > 0 else 0
