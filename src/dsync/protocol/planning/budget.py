"""How a signature spends its bytes, before anything is known about the new file."""

from dataclasses import replace
from math import ceil, inf, isqrt, log2, sqrt

from dsync.base.errors import UsageError
from dsync.base.frozen import Frozen
from dsync.codes.erasure import cells_for
from dsync.matching.describe import Shape
from dsync.protocol.planning import planner
from dsync.protocol.planning.damage import at_random
from dsync.protocol.planning.effort import is_large
from dsync.protocol.planning.options import Haste, SignOptions
from dsync.wire import limits
from dsync.wire.layout import PROBE_BYTES

# Under half of what rdiff spends, and the best mean over the benchmark's pairs.
_BYTES_A_ROOT = 16
_PIVOT_SHARE = 0.38
# Each level serves fewer blocks than the last, as single edits drop out and the gain halves.
_LEVEL_RATIO = 0.85
_FINEST_BYTES = 32
_MANY_GROUPS = 8
_FEWEST_USEFUL_CELLS = 16
# When more passes follow, blocks are 16 times the root of the size. They stay at 8 times where more
# would make them too long for single edits to be recovered.
_ROOTS_A_BLOCK = 16
_RECOVERED_BLOCK_BYTES = 1 << 16
# Both sides roll through every block that has an edit, which would be most of a large file's time.
_ROOTS_A_LARGE_BLOCK = 2
_LARGE_BLOCK_BYTES = 1 << 16
# A hasty sender closes what its blocks leave open. Rounded to a power of two, they are then no more
# than a tenth longer than rsync's, and their signature is about as long as rsync's at most.
_ROOTS_A_HASTY_BLOCK = 0.78
_FEWEST_HASTY_BLOCK_BYTES = 512
# A user's count is rough, and an edit that spans two blocks opens both.
_EDITS_RESERVE = 1.25
_PROBE_BYTES = 1536
_PROBE_BYTES_A_ROOT = 1.5
# In one pass, probes serve only to tell too many edits from an unrelated file.
_ONE_PASS_PROBE_SHARE = 0.25
# In more, every coded level is sized by them. So they also get what the pivots leave of this.
_SHARED_BYTES_A_ROOT = 0.42
_MOST_PROBE_BYTES = 4096
_FRAMING_BYTES = 64
_GROUP_FRAMING_BYTES = 48


class Budget(Frozen):
    shape: Shape
    """Of each group."""
    groups: list[tuple[int, int]]
    """Their starts and sizes, in bytes."""
    probe_bytes: int = 0

    @property
    def most_bytes(self) -> float:
        described = sum(self.shape.cost_bytes(8 * size) for _, size in self.groups)
        framing = _FRAMING_BYTES + _GROUP_FRAMING_BYTES * len(self.groups)
        return described + self.probe_bytes + framing


def budget(old_size: int, options: SignOptions) -> Budget:
    several = options.passes > 1
    most_bytes = options.size or (inf if several else _BYTES_A_ROOT * isqrt(old_size) + 256)
    least = ceil(_pivots_only(old_size, limits.MOST_BLOCK_BYTES, options.width).most_bytes)
    if options.size is not None and options.size < least:
        raise UsageError(f"a signature of this file needs {least} bytes, not {options.size}")
    probe_bytes = int(max(min(_probe_bytes(old_size, options), (most_bytes - least) / 4), 0))
    probe_bytes -= probe_bytes % PROBE_BYTES[options.format]
    most_bytes -= probe_bytes
    if several:
        chosen = _first_of_several(old_size, most_bytes, options)
    elif options.edits is not None:
        chosen = _for_edits(old_size, options.edits, options.width)
    else:
        chosen = _for_bytes(old_size, most_bytes, options.width)
    return replace(chosen, probe_bytes=probe_bytes)


def _probe_bytes(old_size: int, options: SignOptions) -> float:
    usual = min(_PROBE_BYTES, _PROBE_BYTES_A_ROOT * isqrt(old_size))
    if options.passes == 1:
        return _ONE_PASS_PROBE_SHARE * usual
    pivots = _first_of_several(old_size, inf, options).shape.cost_bytes(8 * old_size)
    return min(usual + max(_SHARED_BYTES_A_ROOT * sqrt(old_size) - pivots, 0), _MOST_PROBE_BYTES)


def _block_size(old_size: int, wanted: float) -> int:
    """The nearest power of two within the limits, so that blocks line up with pages and sectors."""
    fewest = max(_FINEST_BYTES, 1 << (old_size // limits.MOST_PIVOTS).bit_length())
    return min(max(1 << round(log2(max(wanted, 1))), fewest), limits.MOST_BLOCK_BYTES)


def _pivots_only(old_size: int, block_bytes: int, width: int) -> Budget:
    count = max(-(-old_size // limits.GROUP_BYTES), 1)
    step = max(-(-old_size // (count * block_bytes)), 1) * block_bytes
    groups = [(start, min(step, old_size - start)) for start in range(0, old_size, step)]
    return Budget(Shape(width, block_bytes), groups)


def _pivots_within(old_size: int, block_bytes: int, most_bytes: float, width: int) -> Budget:
    chosen = _pivots_only(old_size, block_bytes, width)
    while chosen.most_bytes > most_bytes and chosen.shape.block_bytes < limits.MOST_BLOCK_BYTES:
        chosen = _pivots_only(old_size, 2 * chosen.shape.block_bytes, width)
    return chosen


def _first_of_several(old_size: int, most_bytes: float, options: SignOptions) -> Budget:
    wanted = _ROOTS_A_BLOCK * sqrt(old_size)
    wanted = max(min(wanted, _RECOVERED_BLOCK_BYTES), wanted / 2)
    if options.haste == Haste.ONE_PASS:
        wanted = max(_ROOTS_A_HASTY_BLOCK * sqrt(old_size), min(wanted, _FEWEST_HASTY_BLOCK_BYTES))
    elif options.haste == Haste.BY_SIZE and is_large(old_size):
        wanted = max(_LARGE_BLOCK_BYTES, _ROOTS_A_LARGE_BLOCK * sqrt(old_size))
    if options.edits is not None:
        # A few edits may be moves, which blocks much larger than usual would miss.
        wanted = min(old_size / (2 * options.edits + 1), 2 * wanted)
    if options.size is not None:
        wanted = old_size * options.width / 8 / options.size
    return _pivots_within(old_size, _block_size(old_size, wanted), most_bytes, options.width)


def _for_bytes(old_size: int, most_bytes: float, width: int) -> Budget:
    value_bytes = width / 8
    block_bytes = _block_size(old_size, old_size * value_bytes / (_PIVOT_SHARE * most_bytes))
    pivots = _pivots_within(old_size, block_bytes, most_bytes, width)
    if not pivots.groups:
        return pivots
    block_bytes, group_bytes = pivots.shape.block_bytes, pivots.groups[0][1]
    spare = (most_bytes - pivots.most_bytes) / value_bytes / len(pivots.groups)
    # In a large file, the finest levels would take more time than they save bytes.
    finest = _FINEST_BYTES << (len(pivots.groups) > 1) + (len(pivots.groups) > _MANY_GROUPS)
    for depth in range(min((block_bytes // finest).bit_length() - 1, limits.MOST_LEVELS), 0, -1):
        weights = [_LEVEL_RATIO**level for level in range(depth)]
        blocks = pivots.shape.blocks(8 * group_bytes)
        cells = tuple(
            min(int(spare * weight / sum(weights)), cells_for(blocks << level), limits.MOST_CELLS)
            for level, weight in enumerate(weights)
        )
        if min(cells) >= max(min(_FEWEST_USEFUL_CELLS, cells_for(blocks)), limits.FEWEST_CELLS):
            return Budget(Shape(width, block_bytes, cells), pivots.groups)
    return pivots


def _for_edits(old_size: int, edits: int, width: int) -> Budget:
    groups = _pivots_only(old_size, _FINEST_BYTES, width).groups
    if not groups:
        return Budget(Shape(width, _FINEST_BYTES), groups)
    # Edits do not spread evenly over the groups.
    each = _EDITS_RESERVE * min(edits, 2 * edits / len(groups) + 8) + 1
    damage = replace(at_random(groups[0][1], each, spread=1), fixed_width=width)
    shape = planner.plan(damage, 1, may_close=False).shape or Shape(width, _FINEST_BYTES)
    block_bytes = _block_size(old_size, shape.block_bytes)
    cells = shape.cells[: (block_bytes // (_FINEST_BYTES // 2)).bit_length() - 1]
    groups = _pivots_only(old_size, block_bytes, width).groups
    while cells and (groups[0][1] << len(cells)) // block_bytes > limits.MOST_BLOCKS // 2:
        cells = cells[:-1]
    return Budget(Shape(width, block_bytes, cells), groups)
