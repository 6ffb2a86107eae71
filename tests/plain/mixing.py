"""The mixing model of docs/internals/format-streams.md."""

from collections import namedtuple

from plain.basics import G, signed, squash, unsigned

Match = namedtuple("Match", "place length misses")
NONE = Match(0, 0, 0)


def scramble(x, salt):
    w = unsigned((x + salt) * G)
    return unsigned((w ^ w >> 32) * G)


def grade(match):
    return match.length if match.length < 8 else min(match.length.bit_length() + 4, 15)


def history_after(history, b):
    counts = list(divmod(history, 16))
    counts[b], counts[1 - b] = min(counts[b] + 1, 15), min(counts[1 - b], (counts[1 - b] + 3) // 2)
    return 16 * counts[0] + counts[1]


class MixingModel:
    def __init__(self, coder, text, learned, contexts, sure):
        self.coder, self.contexts, self.sure = coder, contexts, sure
        self.text, self.size, self.weights = bytearray(text + bytes(1)), len(text), {}
        self.places = [(0, 0)] * 2 ** min((len(text) + 32).bit_length() + 1, 21)
        self.histories = bytearray(2 ** min(learned.bit_length() + 7, 23))

    def word(self, at):
        return signed(int.from_bytes(self.text[at - 8 : at], "little"))

    def keys(self, at):
        short = scramble(self.word(at) >> 32, 1) >> 32
        return short, scramble(self.word(at), (self.word(at - 8) >> 32) * G) >> 32

    def note(self, at):
        for key in self.keys(at - 1):
            self.places[key % len(self.places)] = key >> 26, at

    def better(self, match, key, at, fewest):
        (tag, place), length = self.places[key % len(self.places)], 0
        if tag != key >> 26 or place in (0, at, match.place):
            return match
        while length < 32 and self.text[place - length - 1] == self.text[at - length - 1]:
            length += 1
        return Match(place, length, 0) if length > match.length and length >= fewest else match

    def follow(self, match, byte):
        if match.place == 0 or match.place >= self.size:
            return NONE
        if self.text[match.place] == byte:
            return Match(match.place + 1, match.length + 1, 2 * match.misses % 65536)
        return Match(match.place + 1, 0, (2 * match.misses + 1) % 65536)

    def step(self, start, end, training):
        steady, fresh, letters = NONE, NONE, 0
        for at in range(max(start - 32, 32), end):
            if steady.length < 32:
                short, long = self.keys(at - 1)
                steady, fresh = self.better(steady, long, at, 8), self.better(fresh, short, at, 4)
                failing = steady.place == 0 or steady.misses.bit_count() > 5
                if fresh.length > steady.length and failing:
                    steady = fresh
            self.note(at)
            byte = self.text[at]
            if at >= start:
                byte = self.next_byte(at, steady, fresh, letters, byte if training else None)
            steady = self.follow(steady, byte)
            fresh = self.follow(fresh, byte) if self.text[fresh.place] == byte else NONE
            self.text[at] = byte
            letters = scramble(letters, byte | 32) if byte > 127 or 97 <= byte | 32 <= 122 else 0

    def weight(self, name):
        if name not in self.weights:
            zeros, ones = divmod(name[-1], 16) if name[0] == "history" else (0, 0)
            value = 40960 * (ones - zeros) // (ones + zeros + 1) * 7 // self.contexts
            self.weights[name] = [value, 0]
        return self.weights[name]

    def mix(self, names, taught):
        weights = [self.weight(name) for name in names]
        chance = squash(sum(value for value, _ in weights) >> 8)
        b = self.coder.bit(chance) if taught is None else taught
        error = 65536 * b - chance
        if abs(error) > 32:
            for weight in weights:
                value, uses = weight
                value += (error * (49 + 9830 // (8 + uses)) + 2048) >> 12
                weight[:] = max(-(2**20), min(value, 2**20)), min(uses + 1, 255)
        return b

    def bucket(self, context, i, node):
        histories, w = self.histories, scramble(context, (256 * i + node) << 48)
        check, a = w >> 56, (w >> 24) & (len(histories) - 16)
        for base in (a, a ^ 16):
            if histories[base] == check:
                return base
        base = min(a, a ^ 16, key=lambda base: sum(divmod(histories[base + 1], 16)))
        histories[base : base + 16] = bytes([check]) + bytes(15)
        return base

    def vote(self, match, node, place):
        path = 256 + self.text[match.place]
        return 1 + (path >> place & 1) if match.place and path >> place + 1 == node else 0

    def next_byte(self, at, steady, fresh, letters, taught):
        last, expected, tried = self.word(at), self.text[steady.place], steady.length >= self.sure
        names = [
            ("sure", grade(steady), steady.misses % 256),
            ("two", scramble(last >> 48, expected << 16) >> 50),
            ("six", scramble(last >> 16, expected << 48) >> 50),
            ("expected", expected),
        ]
        if tried and self.mix(names, None if taught is None else int(taught == expected)):
            return expected
        context = [last >> 48, last >> 32, expected + 256 * min(steady.length, 2) + 1024 * tried]
        context += [letters or last >> 56, last >> 40, last >> 32 & 0xFFFF00, last >> 16]
        node = 1
        for place in range(7, -1, -1):
            if place in (7, 3):
                twig, bases = 1, [self.bucket(context[i], i, node) for i in range(self.contexts)]
            h = [self.histories[base + twig] for base in bases]
            seen, v = (h[0] > 0) + (h[1] > 0), self.vote(steady, node, place)
            names = [
                ("steady", grade(steady), steady.misses % 16, tried, v),
                ("fresh", grade(fresh), seen, v, self.vote(fresh, node, place)),
                ("node", node),
                *(("history", i, seen, v, history) for i, history in enumerate(h)),
            ]
            b = self.mix(names, None if taught is None else taught >> place & 1)
            for base, history in zip(bases, h, strict=True):
                self.histories[base + twig] = history_after(history, b)
            node, twig = 2 * node + b, 2 * twig + b
        return node - 256
