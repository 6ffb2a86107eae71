"""The headers of docs/internals/format-deflate.md, and the bits of RFC 1951.

Distance symbols are numbered from 288 here. A symbol in the data is (symbol, extra, extra's bits).
"""

from collections import Counter
from typing import ClassVar, NamedTuple

from plain.basics import require

STORED, FIXED, DYNAMIC = range(3)
ORDER = 16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15
RUNS = {16: (3, 2), 17: (3, 3), 18: (11, 7)}
"""The shortest run of each symbol, and its extra bits."""


class Bits:
    def __init__(self):
        self.data, self.held, self.phase = bytearray(), 0, 0

    def put(self, value, count):
        require(0 <= value < 2**count)
        self.held |= value << self.phase
        self.phase += count
        while self.phase >= 8:
            self.data.append(self.held & 255)
            self.held, self.phase = self.held >> 8, self.phase - 8


def symbols_of(token, byte, long_way):
    length, distance = token
    if length == 1:
        return [(byte, 0, 0)]
    bits = max((length - 3).bit_length() - 3, 0)
    first = 257 + 4 * bits + (length - 3 >> bits), (length - 3) % 2**bits, bits
    bits = max((distance - 1).bit_length() - 2, 0)
    second = 288 + 2 * bits + (distance - 1 >> bits), (distance - 1) % 2**bits, bits
    return [(285, 0, 0) if length == 258 and not long_way else first, second]


def canonical(lengths, first=0, may_be_sparse=True):
    """By symbol, its code with the first bit lowest, and the code's length."""
    used = sorted((bits, first + symbol) for symbol, bits in enumerate(lengths) if bits)
    is_sparse = may_be_sparse and [bits for bits, _ in used] in ([], [1])
    require(is_sparse or sum(2 ** (15 - bits) for bits, _ in used) == 2**15)
    codes, taken = {}, 0
    for bits, symbol in used:
        codes[symbol] = int(f"{taken >> 15 - bits:0{bits}b}"[::-1], 2), bits
        taken += 2 ** (15 - bits)
    return codes


def write_symbols(out, symbols, codes):
    for symbol, extra, bits in symbols:
        require(symbol in codes)
        out.put(*codes[symbol])
        out.put(extra, bits)


def write_tokens(out, symbols, lengths, ends):
    codes = canonical(lengths[:288]) | canonical(lengths[288:], 288)
    require(256 in codes)
    write_symbols(out, symbols + [(256, 0, 0)] * ends, codes)


def write_header(out, literals, distances, run_lengths, runs):
    """`run_lengths` are those that are sent, in their order. A run is (symbol, count)."""
    require(literals <= 286 and distances <= 30)
    out.put(literals - 257, 5)
    out.put(distances - 1, 5)
    out.put(len(run_lengths) - 4, 4)
    for bits in run_lengths:
        out.put(bits, 3)
    by_symbol = dict(zip(ORDER, run_lengths, strict=False))
    codes = canonical([by_symbol.get(symbol, 0) for symbol in range(19)], may_be_sparse=False)
    for symbol, count in runs:
        least, bits = RUNS.get(symbol, (1, 0))
        write_symbols(out, [(symbol, count - least, bits)], codes)


def could_spell(sent, place, symbol, end):
    """How many lengths before `end` a run's symbol could stand for, however few."""
    least, bits = RUNS[symbol]
    wanted, count = 0 if symbol > 16 else sent[place - 1] if place else None, 0
    while count < min(least + 2**bits - 1, end - place) and sent[place + count] == wanted:
        count += 1
    return count


class Node(NamedTuple):
    key: tuple
    height: int
    symbol: int | None
    children: tuple = ()


def huffman(counts, limit, family):
    def node(count, height, number, children=()):
        order = (height,) if family <= 4 else (bool(children) == (family == 5), number)
        return Node((count, *order), height, None if children else number, children)

    def sink(i):
        j = 2 * i
        if j + 1 < len(heap) and heap[j + 1].key <= heap[j].key:
            j += 1
        if j < len(heap) and heap[i].key > heap[j].key:
            heap[i], heap[j] = heap[j], heap[i]
            sink(j)

    heap = [None, *(node(count, 0, symbol) for symbol, count in enumerate(counts) if count)]
    top, taken = heap[-1].symbol if heap[-1] else -1, []
    while len(heap) < 3:
        top += 1
        heap.append(node(1, 0, top if top <= 2 else 0))
    for i in range((len(heap) - 1) // 2, 0, -1):
        sink(i)
    while len(heap) > 2:
        a, heap[1] = heap[1], heap.pop()
        sink(1)
        b = heap[1]
        taken += a, b
        heap[1] = node(a.key[0] + b.key[0], 1 + max(a.height, b.height), len(taken), (a, b))
        sink(1)
    lengths, over, level, depth = [0] * len(counts), 0, [heap[1]], 0
    while level := [child for each in level for child in each.children]:
        depth += 1
        over += len(level) * (depth > limit)
        for leaf in (each for each in level if not each.children):
            lengths[leaf.symbol] = min(depth, limit)
    if over:
        tally = Counter(filter(None, lengths))
        for _ in range((over + 1) // 2):
            d = max(d for d in range(limit) if tally[d])
            tally.update({d: -1, d + 1: 2})
            tally[limit] -= 1
        leaves = (each for each in taken if not each.children)
        for leaf, bits in zip(leaves, sorted(tally.elements(), reverse=True), strict=True):
            lengths[leaf.symbol] = bits
    return lengths


class Header:
    FIXED_LENGTHS: ClassVar = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8 + [5] * 32

    def __init__(self, counts, family, flags):
        self.family, self.flags = family, flags
        literals = self.corrected(0, [counts[symbol] for symbol in range(286)], 15)
        distances = self.corrected(1, [counts[288 + symbol] for symbol in range(30)], 15)
        self.lengths = [*literals, 0, 0, *distances]
        literals, distances = self.sent(0, literals, 257), self.sent(1, distances, 1)
        self.sizes, self.runs, place = (len(literals), len(distances)), [], 0
        while place < sum(self.sizes):
            self.runs.append(self.run(literals + distances, place))
            place += self.runs[-1][1]
        used = Counter(symbol for symbol, _ in self.runs)
        self.by_run = self.corrected(2, [used[symbol] for symbol in range(19)], 7)
        self.run_lengths = self.sent(2, [self.by_run[symbol] for symbol in ORDER], 4)

    def corrected(self, a, counts, limit):
        lengths, wrong, flags = huffman(counts, limit, self.family), 0, self.flags
        for symbol, count in enumerate(counts if flags.flag("LENGTHS_MISS", a) else []):
            if wrong := flags.flag("LENGTH_MISS", a == 2, min(count.bit_length(), 7), wrong):
                e = 1 + flags.number("LENGTH_ERROR", 2 if a == 2 else lengths[symbol] > 0)
                lengths[symbol] += e // 2 if e % 2 == 0 else -((e + 1) // 2)
                require(0 <= lengths[symbol] <= limit)
        return lengths

    def sent(self, a, lengths, least):
        count = max(len(bytes(lengths).rstrip(b"\0")), least) + self.flags.number("SURPLUS", a)
        require(count <= len(lengths))
        return lengths[:count]

    def run(self, sent, place):
        literals, edge, flags = self.sizes[0], self.family <= 4, self.flags
        end, run = literals if edge and place < literals else len(sent), (sent[place], 1)
        for symbol in (17, 18) if sent[place] == 0 else () if edge and place == literals else (16,):
            if (count := could_spell(sent, place, symbol, end)) >= RUNS[symbol][0]:
                run = symbol, count
        k, j = max(run[0] - 15, 0), 0
        if not flags.flag("RUN_MISS", k):
            return run
        while j < 3 and flags.flag("RUN_CHOICE", k, j):
            j += 1
        if j == 0:
            return sent[place], 1
        count = could_spell(sent, place, 15 + j, len(sent)) - flags.number("RUN_SHORTFALL", j)
        require(count >= RUNS[15 + j][0])
        return 15 + j, count

    def bits(self):
        spelt = sum(self.by_run[symbol] + RUNS.get(symbol, (1, 0))[1] for symbol, _ in self.runs)
        return 14 + 3 * len(self.run_lengths) + spelt

    def write(self, out):
        write_header(out, *self.sizes, self.run_lengths, self.runs)
