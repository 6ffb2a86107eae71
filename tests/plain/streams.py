"""A reader of docs/internals/format-streams.md, in the page's order and with plain integers.

Pieces are lists of (target, source, length) and ranges are lists of (start, end), all in bits.
"""

from bisect import bisect_left
from collections import defaultdict
from itertools import groupby

import zstandard
from plain.basics import (
    STRETCH,
    G,
    RangeDecoder,
    Refused,
    get_bits,
    pack_bits,
    put_bits,
    read_prefix,
    require,
    squash,
    unsigned,
)
from plain.mixing import MixingModel

# The number model


def join(a, b):
    w = unsigned((a + 1) * G)
    return unsigned((w ^ w >> 29) + b)


class Slot:
    check = chance = count = 0


class NumberModel:
    def __init__(self, data, size):
        self.coder, self.context = RangeDecoder(data), []
        self.slots, self.slot_count = defaultdict(Slot), 2 ** min(size.bit_length() + 8, 20)
        self.weights = defaultdict(lambda: [0, 8000, 10000, 12000, 14000, 16000])

    def find(self, key):
        w = unsigned(join(key, 0) * G)
        check, i = w >> 33, (w >> 12) % self.slot_count
        pair = self.slots[i], self.slots[i ^ 1]
        for slot in pair:
            if slot.check == check:
                return slot
        slot = min(pair, key=lambda slot: slot.count)
        slot.check, slot.chance, slot.count = check, 2**21, 0
        return slot

    def decide(self, field, stage, node, aside):
        inputs = []
        for i, given in enumerate([0, 0, *self.context]):
            slot = self.find(join(join(given, 16 * i + field), node if i else aside))
            trust = min(slot.count.bit_length(), 5)
            logit = STRETCH[slot.chance >> 10] if trust else 0
            inputs.append((slot, self.weights[field, stage, i], trust, logit))
        chance = squash(sum(weight[trust] * logit for _, weight, trust, logit in inputs) >> 16)
        b = self.coder.bit(chance)
        for slot, weight, trust, logit in inputs:
            weight[trust] += (logit * (65536 * b - chance) + 8192) >> 14
            rate = 131072 // (2 * slot.count + 3)
            slot.chance += ((2**22 - 1) * b - slot.chance) * rate >> 16
            slot.count = min(slot.count + 1, 255)
        return b

    def symbol(self, field, width):
        node = 1
        for _ in range(width):
            node = 2 * node + self.decide(field, 0, node, -node)
        return node - 2**width

    def number(self, field, guess):
        length = self.symbol(field, 6)
        value = min(length, 1)
        for place in range(length - 2, -1, -1):
            agreed = 2 * ((value ^ guess >> place + 1) & 3) + (guess >> place & 1)
            stage, aside = 1 + min((length - 2 - place) >> 1, 2), 8 * (place + 1) + agreed
            value = 2 * value + self.decide(field, stage, join(value, length), aside)
        return value


# Tables


def read_table(data, columns, most_rows):
    if not data:
        return []
    count, data = read_prefix(data)
    require(0 < count <= most_rows)
    model, table, before = NumberModel(data, count * columns), [[0] * columns], 0
    for _ in range(count):
        row = []
        for column, above in enumerate(table[-1]):
            field, sizes = 2 * column % 16, join(above.bit_length(), before.bit_length())
            model.context = [above, before, sizes, join(above, before)]
            size = model.number(field, 0)
            require(size < 2**62)
            model.context[2] = size
            before = -size if size and model.symbol(field + 1, 1) else size
            row.append(before)
        table.append(row)
    model.coder.finish()
    return table[1:]


# Pieces

RANK, STARTS, ENDS, GAP, DRIFT, SKIP, SOURCE, CELLS, LENGTH = range(9)


class PieceReader:
    def __init__(self, data, count, grid):
        self.model, self.grid = NumberModel(data, 4 * count), grid
        self.latest, self.trail, self.shifts, self.end = [0] * 9, [0] * 4, [0] * 15, 0

    def read(self, field, given, guess=0):
        model, latest, trail = self.model, self.latest, self.trail
        sizes = 256 * latest[LENGTH].bit_length() + latest[DRIFT].bit_length()
        shape = 65536 * latest[RANK] + sizes
        model.context = [given, join(given, latest[field]), trail[1], trail[3], shape]
        width = {RANK: 4, STARTS: 1, ENDS: 1}.get(field)
        latest[field] = value = model.symbol(field, width) if width else model.number(field, guess)
        self.trail = [value] + [join(older, value) for older in trail[:3]]
        return value

    def start(self, rank, on_grid):
        grid, end = self.grid, self.end
        if rank == 15:
            source = self.read(SOURCE, on_grid) * (grid if on_grid else 1)
            return end + self.read(GAP, -1), source
        drift = self.read(DRIFT, 2 * rank + on_grid)
        require(drift < 2**40)
        shift = self.shifts[rank] + (-(drift + 1) // 2 if drift % 2 else drift // 2)
        if on_grid:
            target = ((end + shift + grid - 1) // grid + self.read(SKIP, drift)) * grid - shift
        else:
            target = end + self.read(GAP, drift, (drift + 1) >> 1)
        return target, target + shift

    def piece(self):
        grid, rank = self.grid, self.read(RANK, 0)
        on_grid = self.read(STARTS, rank) if grid else 0
        target, source = self.start(rank, on_grid)
        if grid and self.read(ENDS, on_grid):
            first = source // grid + 1
            length = (first + self.read(CELLS, rank, -first)) * grid - source
        else:
            length = 1 + self.read(LENGTH, source if rank == 15 else -rank - 1, -target - 1)
        self.end, shift = target + length, source - target
        del self.shifts[self.shifts.index(shift) if shift in self.shifts else -1]
        self.shifts.insert(0, shift)
        return target, source, length


def read_pieces(data, target_bits, source_bits):
    if not data:
        return []
    header, data = read_prefix(data)
    grid, data = read_prefix(data) if header & 2 else (0, data)
    count, unit = header // 4, 1 if header & 1 else 8
    require(0 < count <= min(2**21, target_bits // 8 + 1024) and grid < 2**40)
    reader, pieces = PieceReader(data, count, grid), []
    for _ in range(count):
        target, source, length = (unit * value for value in reader.piece())
        require(target + length <= target_bits and 0 <= source <= source_bits - length)
        pieces.append((target, source, length))
    reader.model.coder.finish()
    return pieces


# Changes


def apply_changes(data, window, pieces):
    """Change the pieces in the bytearray `window`."""
    if not data:
        return
    digits = "".join(get_bits(window, target, target + length) for target, _, length in pieces)
    read = changes_as_literals if data[0] >= 254 else modelled_changes
    new, taken = read(data, pack_bits(digits)), 0
    for target, _, length in pieces:
        put_bits(window, target, get_bits(new, taken, taken + length))
        taken += length


def changed(old, spelt, by_flips):
    return old ^ spelt if by_flips else (old + spelt) % 256


def changes_as_literals(data, old):
    spelt = bytearray(len(old))
    read_literals(data[1:], spelt, [(0, 8 * len(old))], [])
    return bytes(changed(*pair, data[0] & 1) for pair in zip(old, spelt, strict=True))


def modelled_changes(data, old):
    table_bytes, rest = read_prefix(data[2:])
    (scale, by_flips), trust = divmod(data[0], 2), data[1]
    require(trust <= 17 and scale <= len(old).bit_length() and table_bytes <= len(rest))
    skips = [skip for (skip,) in read_table(rest[:table_bytes], 1, min(len(old), 2**scale))]
    require(all(skip >= 0 for skip in skips))
    model = NumberModel(rest[table_bytes:], 4 * 2**scale)
    new = change_line(model, old, skips, by_flips, 2**trust // 2)
    model.coder.finish()
    return new


def change_line(model, line, skips, by_flips, gain):
    # The zeros after the line are also what a negative index reads.
    old, new, credit = line + bytes(8), bytearray(line + bytes(8)), defaultdict(int)
    latest, opening, stride, steps, skipped = -24, -24, 0, 0, 0
    for at in range(len(line)):
        left, since = old[at - 2] + 256 * old[at - 1], at - latest
        right = 65536 + (((old[at] + 256 * old[at + 1]) ^ (40503 * old[at + 2])) & 65535)
        suspect = since <= 16 or credit[left] > 0 or credit[right] > 0
        if not suspect:
            if not skips or skipped < skips[0]:
                skipped += 1
                continue
            skips, skipped = skips[1:], 0
        model.context = change_contexts(old, new, at, since, join(at - opening, stride), steps)
        if suspect and not model.symbol(0, 1):
            for side in (left, right):
                credit[side] = max(credit[side] - 1, 0)
            continue
        new[at] = changed(old[at], model.symbol(1 if since == 1 else 2, 8), by_flips)
        for side in (left, right):
            credit[side] = min(credit[side] + gain, 65536)
        if since > 1:
            stride, opening = at - opening, at
        latest, steps = at, (256 * steps + (new[at] - old[at]) % 256) % 2**24
    require(not skips)
    return new


def change_contexts(old, new, at, since, rhythm, steps):
    pattern = sum(256**k * (new[at - 8 + k] != old[at - 8 + k]) for k in range(8))
    near, step = pattern >> 48, steps % 256
    return [
        join(pattern, since.bit_length()),
        join(old[at - 2] + 256 * old[at - 1] + 65536 * old[at], near),
        join(old[at] + 256 * old[at + 1] + 65536 * old[at + 2], near),
        join(rhythm, near),
        join(step + 256 * (new[at - 1] < old[at - 1]), min(since, 32)),
        join(steps, near),
        join(new[at - 2] + 256 * new[at - 1], near),
        join(step + 256 * old[at], near),
    ]


# Literals


def read_literals(data, window, gaps, known):
    """Fill the gaps in the bytearray `window`."""
    in_gap, in_known = (bit_mask(len(window), ranges) for ranges in (gaps, known))
    gap_bytes = [at for at, mask in enumerate(in_gap) if mask == 255]
    known_bytes = [at for at, mask in enumerate(in_known) if mask == 255 and not in_gap[at]]
    ragged = [
        8 * at + k
        for at, mask in enumerate(in_gap)
        if 0 < mask < 255
        for k in range(8)
        if mask & 128 >> k
    ]
    require(8 * len(data) >= len(ragged))
    body = read_body(data[(len(ragged) + 7) // 8 :], window, gap_bytes, known_bytes)
    for at, byte in zip(gap_bytes, body, strict=True):
        window[at] = byte
    for index, place in enumerate(ragged):
        put_bits(window, place, get_bits(data, index, index + 1))


def bit_mask(size, ranges):
    mask = bytearray(size)
    for start, end in ranges:
        put_bits(mask, start, "1" * (end - start))
    return mask


def within_reach(known_bytes, gap_bytes, reach):
    def distance(at):
        after = bisect_left(gap_bytes, at)
        return min(abs(at - gap) for gap in gap_bytes[max(after - 1, 0) : after + 1])

    require(reach <= 25)
    return [at for at in known_bytes if distance(at) <= 2**reach // 2]


def read_body(body, window, gap_bytes, known_bytes):
    if len(body) == len(gap_bytes):
        return body
    require(2 <= len(body) < len(gap_bytes) and not 32 <= body[0] < 64)
    near = within_reach(known_bytes, gap_bytes, body[0] % 32)
    if body[0] < 32:
        return read_zstd(body[1:], bytes(window[at] for at in near), len(gap_bytes))
    require(len(near) <= 2**21)
    kinds = dict.fromkeys(within_reach(known_bytes, gap_bytes, body[1] % 32), "indexed")
    kinds |= dict.fromkeys(near, "trained") | dict.fromkeys(gap_bytes, "gap")
    return read_mixed(body, window, kinds)


def read_zstd(frame, context, size):
    raw = zstandard.ZstdCompressionDict(context, zstandard.DICT_TYPE_RAWCONTENT)
    unpacker = zstandard.ZstdDecompressor(raw if len(context) >= 8 else None, 2**24)
    try:
        plain = unpacker.stream_reader(zstandard.FRAME_HEADER + frame).read(size + 1)
    except zstandard.ZstdError:
        raise Refused from None
    require(len(plain) == size)
    return plain


def read_mixed(body, window, kinds):
    order = sorted(kinds)
    text = bytes(32) + bytes(0 if kinds[at] == "gap" else window[at] for at in order)
    learned = sum(kind != "indexed" for kind in kinds.values())
    model = MixingModel(RangeDecoder(body[2:]), text, learned, body[0] // 32, 4 << body[1] // 32)
    steps = defaultdict(list)
    for (kind, _), run in groupby(enumerate(order, 32), lambda x: (kinds[x[1]], x[1] - x[0])):
        places = [place for place, _ in run]
        steps[kind] += [(start, min(start + 2**18, places[-1] + 1)) for start in places[:: 2**18]]
    for start, end in steps["indexed"]:
        for at in range(start, end):
            model.note(at + 1)
    for kind in ("trained", "gap"):
        for start, end in steps[kind]:
            model.step(start, end, kind == "trained")
    model.coder.finish()
    return b"".join(model.text[start:end] for start, end in steps["gap"])
