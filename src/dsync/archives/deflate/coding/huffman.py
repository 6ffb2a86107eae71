"""Huffman's algorithm, with an encoder's way of breaking ties and of limiting a code's length."""

from dsync.archives.deflate.models import BY_HEAP, LEAVES_LAST
from dsync.archives.deflate.symbols import DISTANCES, LENGTHS, SYMBOLS, index
from dsync.base.arrays import I32, I64
from dsync.kernels.jit import inline, routine

# A node is its count, the height of its subtree and its number, in one word. zlib compares the
# first two, and leaves other ties to the shape of its heap. Encoders that sort go by the number,
# and a height then only serves to put leaves last.
_NUMBER_BITS, _HEIGHT_BITS = 10, 6
_NUMBER_MASK, _HEIGHT_MASK = (1 << _NUMBER_BITS) - 1, (1 << _HEIGHT_BITS) - 1
_COUNT_SHIFT = _NUMBER_BITS + _HEIGHT_BITS

# The scratch array starts with the counts by symbol.
_HEAP = SYMBOLS
_ORDER = _HEAP + DISTANCES + 2
_DEPTHS = _ORDER + 2 * DISTANCES
_TALLY = _DEPTHS + SYMBOLS + DISTANCES
SCRATCH_ITEMS = _TALLY + 16


@inline
def _sink(heap: I64, size: int, place: int, node: int, ignored: int) -> None:
    while 2 * place <= size:
        child = 2 * place
        child += (child < size) & (heap[index(child + 1)] <= heap[index(child)] | ignored)
        if node <= heap[index(child)] | ignored:
            break
        heap[index(place)], place = heap[index(child)], child
    heap[index(place)] = node


@routine
def build_lengths(
    scratch: I64, record: I32, first: int, end: int, most_bits: int, ties: int
) -> None:
    """Set the code lengths of one alphabet from the counts at the start of `scratch`."""
    heap, order = scratch[_HEAP:], scratch[_ORDER:]
    depths, tally = scratch[_DEPTHS:], scratch[_TALLY:]
    size, last, ignored = 0, first - 1, _NUMBER_MASK if ties == BY_HEAP else 0
    leaf = _HEIGHT_MASK << _NUMBER_BITS if ties == LEAVES_LAST else 0
    for symbol in range(first, end):
        record[index(LENGTHS + symbol)] = 0
        if scratch[index(symbol)]:
            size, last = size + 1, symbol
            heap[index(size)] = scratch[index(symbol)] << _COUNT_SHIFT | leaf | symbol
    # A code has at least two symbols, so that it is complete.
    while size < 2:
        size, last = size + 1, last + 1
        heap[size] = 1 << _COUNT_SHIFT | leaf | (last if last - first <= 2 else first)
    joins = size - 1
    for place in range(size >> 1, 0, -1):
        _sink(heap, size, place, heap[index(place)], ignored)
    for join in range(joins):
        lighter, size = heap[1], size - 1
        _sink(heap, size, 1, heap[index(size + 1)], ignored)
        heavier = heap[1]
        order[index(2 * join)] = lighter & _NUMBER_MASK
        order[index(2 * join + 1)] = heavier & _NUMBER_MASK
        count = (lighter >> _COUNT_SHIFT) + (heavier >> _COUNT_SHIFT)
        height = 1 + max(
            lighter >> _NUMBER_BITS & _HEIGHT_MASK, heavier >> _NUMBER_BITS & _HEIGHT_MASK
        )
        node = (
            count << _COUNT_SHIFT
            | (height << _NUMBER_BITS if ties == BY_HEAP else 0)
            | SYMBOLS + join
        )
        _sink(heap, size, 1, node, ignored)
    tally[:16] = 0
    depths[SYMBOLS + joins - 1] = too_deep = 0
    for place in range(2 * joins - 1, -1, -1):
        node, bits = order[index(place)], depths[index(SYMBOLS + (place >> 1))] + 1
        too_deep += bits > most_bits
        depths[index(node)] = bits = min(bits, most_bits)
        if node < SYMBOLS:
            record[index(LENGTHS + node)] = bits
            tally[index(bits)] += 1
    if too_deep:
        _shorten(record, order, tally, 2 * joins, most_bits, too_deep)


@inline
def _shorten(
    record: I32, order: I64, tally: I64, nodes: int, most_bits: int, too_deep: int
) -> None:
    """Make room for the leaves that were too deep, and deal the lengths out again, rarest first."""
    for _ in range(too_deep + 1 >> 1):
        bits = most_bits - 1
        while tally[bits] == 0:
            bits -= 1
        tally[bits] -= 1
        tally[bits + 1] += 2
        tally[most_bits] -= 1
    bits = most_bits
    for place in range(nodes):
        if order[place] < SYMBOLS:
            while tally[bits] == 0:
                bits -= 1
            record[LENGTHS + order[place]] = bits
            tally[bits] -= 1
