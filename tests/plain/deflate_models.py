"""The models, chains and predictions of docs/internals/format-deflate.md."""

from collections import Counter
from itertools import islice

from plain.basics import require

LITERAL = 1, 0
F = 0x1E35A7BD


def usual(level):
    k = level - 1
    found = {
        "nice": (8, 16, 32, 16, 32, 128, 128, 258, 258)[k],
        "chain": (4, 8, 32, 16, 32, 128, 256, 1024, 4096)[k],
    }
    if level <= 3:
        return found | {"parser": "greedy", "inside": 4 + k}
    good, defer = (4, 8, 8, 8, 32, 32)[k - 3], (4, 16, 16, 32, 128, 258)[k - 3]
    return found | {"parser": "lazy", "good": good, "defer": defer, "far": 4096}


def parameters(family, level):
    if family == 0 and level in (0, 10, 11):
        return {"parser": {0: "bare", 10: "literals", 11: "runs"}[level]}
    require(family <= 7 and 1 <= level <= (2 if family == 7 else 9))
    match family, level:
        case ((0 | 1), _):
            return usual(level)
        case 2, _:
            return usual(level) | {"hash": "adding"}
        case 3, _:
            return usual(level) | {"hash": "crc4" if level <= 5 else "crc3"}
        case 4, (7 | 8):
            return usual(level) | {"hash": "golden", "shortest": 4, "far": 32768}
        case 4, 9:
            return usual(level) | {"good": 258, "far": 32768}
        case 4, _:
            return {
                "parser": "greedy" if level <= 4 else "medium",
                "hash": "golden",
                "shortest": 4,
                "nice": (258, 8, 16, 32, 32, 128)[level - 1],
                "chain": (1, 4, 6, 24, 32, 128)[level - 1],
                "inside": (0, 4, 96, 192, 256, 256)[level - 1],
                "tail": level >= 2,
            }
        case 5, 1:
            return {"parser": "greedy", "hash": "single", "nice": 32, "chain": 2, "shortest": 4}
        case 5, _:
            return {
                "parser": "greedy" if level <= 4 else "weigh1" if level <= 7 else "weigh2",
                "hash": "double",
                "far": 4096 if level <= 4 else 8192,
                "nice": (10, 14, 30, 30, 65, 130, 258, 258)[level - 2],
                "chain": (6, 12, 16, 16, 35, 100, 300, 600)[level - 2],
            }
        case 6, 1:
            return {"parser": "hurry", "hash": "single", "shortest": 4, "inside": 0, "tail": 1}
        case 6, _:
            return usual(level) | {"hash": "swapped", "good": 258, "shortest": 4, "far": 4096}
    return {"parser": "greedy" if level == 1 else "lazy", "chain": 1024, "defer": 258}


class Model:
    hash, good, nice, inside, chain, shortest, far, tail = "rolling", 258, 258, 258, 1, 3, 32768, 0

    def __init__(self, number):
        self.level, self.family = level, family = number & 15, number >> 4 & 15
        memory, w = (number >> 8 & 15) ^ 8, 15 - (number >> 12 & 15)
        self.strategy, self.flush, self.rsyncable = number >> 16 & 3, number >> 18 & 3, number >> 20
        require(1 <= memory <= 9 and w >= 9)
        require(self.strategy <= 2 and self.flush <= 2 and self.rsyncable <= 1)
        vars(self).update(parameters(family, level))
        if self.parser == "lazy" and self.strategy == 1:
            self.shortest = 6
        self.window, self.edge = 2**w, family <= 4
        self.reach = self.window - (263 if self.edge else family == 5)
        self.h = memory + 7 if family == 0 else 14 if self.parser == "hurry" else 15
        self.full = (128 if family == 1 else 64) * 2**memory - (family != 6)
        if family in (5, 7) or (family in (4, 6) and level == 1):
            self.full = 2**17

    def hash_of(self, four):
        w = int.from_bytes(four, "little")
        match self.hash:
            case "rolling":
                s = (self.h + 2) // 3
                return ((four[0] << s ^ four[1]) << s ^ four[2]) % 2**self.h
            case "adding":
                return ((w + 1) * 66521 >> 16) % 2**15
            case "single":
                return w * F % 2**32 >> 32 - self.h
            case "golden":
                return w * 2654435761 % 2**32 >> 16
            case "double":
                return w * F % 2**32 >> 16
            case "swapped":
                return int.from_bytes(four, "big") * F % 2**32 >> 15
        x = w if self.hash == "crc4" else w % 2**24
        for _ in range(32):
            x = x >> 1 ^ (x & 1) * 0x82F63B78
        return x % 2**15


class Predictor:
    """The reader sets `model`, `at`, `start`, `horizon`, `floor`, `pending` and `tokens`."""

    def __init__(self, text):
        self.text, self.size = text + bytes(4), len(text)
        self.at = self.floor = 0

    def room(self, p):
        return min(258, self.horizon - p)

    def common(self, a, b, most):
        length = 0
        while length < most and self.text[a + length] == self.text[b + length]:
            length += 1
        return length

    def restart(self):
        self.latest, self.before, self.short_latest, self.short_before = {}, {}, {}, {}
        self.cursor = max(self.floor, self.at - 32768)

    def insert(self, p):
        for place in range(self.cursor, p + 1):
            four = self.text[place : place + 4]
            key = self.model.hash_of(four)
            self.before[place], self.latest[key] = self.latest.get(key), place
            if self.model.hash == "double":
                key = int.from_bytes(four[:3], "little") * F % 2**32 >> 17
                self.short_before[place], self.short_latest[key] = self.short_latest.get(key), place
        self.cursor = max(self.cursor, p + 1)

    def chain(self, p):
        while (p := self.before.get(p)) is not None:
            yield p

    def pass_over(self, length):
        model, end = self.model, self.at + length
        if model.inside < 258 and length > 1 and (length > model.inside or end + 3 > self.horizon):
            self.cursor = max(self.cursor, min(end - model.tail, self.horizon - 2))

    def search(self, p, beaten, tries):
        self.insert(p)
        model, found, room = self.model, None, self.room(p)
        lowest = max(p - model.reach, self.floor + model.edge)
        if beaten >= room:
            return None
        q = self.short_before.get(p)
        if beaten < 3 and q is not None and q >= lowest and self.common(q, p, 3) == 3:
            found, beaten = (3, p - q), 3
        bound = max(lowest - model.edge, self.floor + model.edge)
        for q in islice(self.chain(p), tries):
            if q < bound:
                break
            bound = lowest
            may_beat = self.text[q : q + beaten + 1] == self.text[p : p + beaten + 1]
            if may_beat and (length := self.common(q, p, room)) > beaten:
                found, beaten = (length, p - q), length
                if length >= min(model.nice, room):
                    break
        return found

    def prepare(self):
        model, start = self.model, self.start
        self.least, self.recount = model.shortest, self.size
        if self.pending and self.pending[0] + (self.pending[1] or (0,))[0] > self.horizon:
            self.pending = None
        if model.parser == "hurry":
            self.pending, self.haste = (start, None), 32
        if model.hash == "double":
            self.vary(len(set(self.text[start : min(start + 4096, self.size)])))
            if model.parser != "greedy":
                self.recount = start + 10000

    def vary(self, v):
        least, chain = 3 + sum(n > v for n in (6, 8, 10, 16, 45, 80)), self.model.chain
        self.least = min(least, 5 if chain < 10 else 7 if chain < 16 else 9)

    def predict(self):
        """A token and its doubt."""
        model, at = self.model, self.at
        if model.parser == "runs" and at > self.floor:
            length = self.common(at - 1, at, self.room(at))
            return (length, 1) if length >= 3 else LITERAL, 0
        if model.parser in ("bare", "literals", "runs") or (self.pending and self.pending[0] > at):
            return LITERAL, 0
        is_pending = self.pending and self.pending[0] == at
        if model.parser == "hurry":
            return self.hurry(self.haste if is_pending else 0), 0
        if is_pending:
            match = self.pending[1]
        else:
            if at >= self.recount:
                self.count_again()
            match = self.search(at, self.least - 1, model.chain)
            if match and match[0] == 3 + (model.family == 6) and match[1] > model.far:
                return LITERAL, 1
        if not match:
            return LITERAL, 0
        kept = self.stretch(match) if model.parser == "medium" else self.look_ahead(match)
        return (kept, 0) if kept else (LITERAL, min(match[0], 7))

    def count_again(self):
        place, counts = self.start, Counter()
        for length, _ in self.tokens:
            counts[self.text[place]] += length == 1
            place += length
        self.vary(sum(n > counts.total() >> 10 for n in counts.values()))
        self.recount += self.at - self.start

    def look_ahead(self, match):
        model, at, (length, distance) = self.model, self.at, match
        if model.parser == "lazy" and length < model.defer:
            tries = model.chain // 4 if length >= model.good else model.chain
            if later := self.search(at + 1, length, tries):
                self.pending = at + 1, later
                return None
        for k in {"weigh1": [1], "weigh2": [1, 2]}.get(model.parser, []) * (length < model.nice):
            if later := self.search(at + k, length - 1, model.chain >> k):
                gain = 4 * (later[0] - length) + distance.bit_length() - later[1].bit_length()
                if gain > 4 * k - 2:
                    self.pending = at + k, later
                    return None
        return match

    def stretch(self, match):
        at, text = self.at, self.text
        while self.horizon - at > 262:
            n, s = match[0], 0
            self.pass_over(n)
            if later := self.search(at + n, self.least - 1, self.model.chain):
                place = at + n - later[1]
                most = min(n, 256 - later[0], place - self.floor - 1)
                while s < most and text[at + n - s - 1] == text[place - s - 1]:
                    s += 1
            if s < n - 1:
                self.pending = at + n, later
                return match
            match = later[0] + s, later[1]
            if s == n - 1:
                self.pending = at + 1, match
                return None
        return match

    def hurry(self, haste):
        at = self.at
        following = at + max(haste // 32, 1)
        if following > self.horizon - 15:
            following = self.horizon
        elif match := self.search(at, self.least - 1, 1):
            return match
        self.pending, self.haste = (following, None), max(haste + following - at, 32)
        self.cursor = max(self.cursor, following)
        return LITERAL
