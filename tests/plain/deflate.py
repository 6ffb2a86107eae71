"""A reader of docs/internals/format-deflate.md: from a recipe and its text to the stream.

A token is (length, distance). A literal is (1, 0), and `None` is no match.
"""

from collections import Counter, defaultdict
from itertools import islice

from plain.basics import Refused, require
from plain.deflate_blocks import DYNAMIC, FIXED, STORED, Bits, Header, symbols_of, write_tokens
from plain.deflate_models import LITERAL, Model, Predictor


class Flags:
    def __init__(self, data):
        self.data, self.taken, self.width = data, 4, 2**32
        self.code = int.from_bytes(data[:4].ljust(4, b"\0"))
        self.slots = defaultdict(lambda: (2**31, 0))

    def flag(self, *name):
        chance, count = self.slots[name]
        zeros = self.width - (self.width * max(chance >> 16, 1) >> 16)
        b = int(self.code >= zeros)
        self.code, self.width = (self.code - zeros, self.width - zeros) if b else (self.code, zeros)
        while self.width < 2**24:
            self.code = self.code * 256 + sum(self.data[self.taken : self.taken + 1])
            self.width, self.taken = self.width * 256, self.taken + 1
        chance += (2**32 - 1) * b - chance >> (count + 1).bit_length()
        self.slots[name] = chance, min(count + 1, 65534 if name == ("CALM_MISS",) else 126)
        return b

    def number(self, *name):
        length = 0
        while length < 26 and self.flag(*name, length, 0):
            length += 1
        value = min(length, 1)
        for _ in range(length - 1):
            value = 2 * value + self.flag(*name, length, min(value, 4))
        return value


class Reader(Predictor):
    def __init__(self, recipe, text):
        super().__init__(text)
        self.flags, self.out = Flags(recipe[3:]), Bits()
        self.flag, self.number = self.flags.flag, self.flags.number
        self.opens, self.calm = True, 256
        self.misses = self.mark = self.stride = self.span = self.after = 0
        self.adopt(int.from_bytes(recipe[:3], "little"))

    def adopt(self, model):
        self.model, self.adopted, self.pending = Model(model), self.at, None
        self.restart()

    def segment(self):
        """Whether another follows."""
        if self.at - self.adopted >= 32768 and self.flag("SWITCH"):
            self.adopt(self.number("MODEL"))
        self.start, self.tokens, self.symbols = self.at, [], []
        self.read_ending()
        if self.ending == "bare":
            self.at = self.horizon
        else:
            self.read_tokens()
        continues = len(self.tokens) == 2**17 and self.flag("CONTINUES")
        if self.opens:
            self.open_block(continues)
        if self.kind != STORED:
            write_tokens(self.out, self.symbols, self.lengths, ends=not continues)
        if self.final and not continues:
            self.out.put(self.number("PADDING"), -self.out.phase % 8)
            require(self.at == self.size and self.flags.taken >= len(self.flags.data))
            return False
        self.opens = not continues
        if self.ending == "rule":
            self.span, self.after = self.at - self.start, self.at > self.trigger
        else:
            self.after = 1 if self.at > self.start else 2 + (self.kind == STORED)
            self.flushed()
        return True

    def flushed(self):
        if self.at > self.mark:
            self.stride, self.mark, self.pending = self.at - self.mark, self.at, None
            if self.model.flush == 1:
                self.floor = self.at
            if self.model.flush == 2 and self.stride >= 32768:
                self.restart()

    def read_ending(self):
        start, self.ending = self.start, "bare"
        if start == self.size or self.flag("EMPTY", self.after, self.out.phase):
            self.horizon = start
            return
        likely = self.mark + self.stride - start
        c = 1 + min(2 * likely // max(self.span, 1), 3) if likely > 0 else 0
        if self.flag("EXPLICIT", c):
            on_stride = c > 0 and not self.flag("OFF_STRIDE", c > 2)
            self.horizon = start + (likely if on_stride else 1 + self.number("BYTES"))
            self.ending = "bare" if self.opens and self.flag("BARE") else "explicit"
            require(self.horizon <= self.size)
        elif self.opens and self.model.parser == "bare":
            self.horizon = min(start + 65535, self.size)
        else:
            self.ending, self.horizon, self.trigger = "rule", self.size, self.find_trigger()

    def find_trigger(self):
        if self.model.rsyncable:
            first = max(self.start, 4096)
            total = sum(self.text[first - 4096 : first])
            for t in range(first, min(self.start + 65535, self.size)):
                total += self.text[t] - self.text[t - 4096]
                if total % 4096 == 0:
                    return t
        return self.size

    def ruled(self):
        model, n = self.model, len(self.tokens)
        if n == model.full or self.at > self.trigger:
            return True
        if not (model.family == 1 and model.level > 2 and n % 4096 == 0):
            return False
        distances = [distance for _, distance in self.tokens if distance]
        cost = 8 * n + sum(3 + (distance - 1 | 2).bit_length() for distance in distances)
        seen = self.at - self.tokens[-1][0] + (model.parser == "lazy") - self.start
        return len(distances) < n // 2 and cost // 8 < seen // 2

    def read_tokens(self):
        self.prepare()
        while True:
            token, kind = self.predict()
            if token != LITERAL:
                kind = 8 + 2 * min((token[0] - 3).bit_length(), 3) + (token[1] > 1024)
            name = ("CALM_MISS",) if self.calm >= 256 else ("MISS", kind, self.misses)
            missed, long_way = self.flag(*name), False
            self.calm, self.misses = self.calm + 1, (2 * self.misses + missed) % 4
            if missed:
                token, self.calm, self.pending = self.correct(token, kind), 0, None
                long_way = token[0] == 258 and self.flag("LONG_WAY")
            self.tokens.append(token)
            self.symbols += symbols_of(token, self.text[self.at], long_way)
            require(len(self.tokens) <= 2**17)
            self.pass_over(token[0])
            self.at += token[0]
            if self.at == self.horizon or (self.ending == "rule" and self.ruled()):
                return

    def correct(self, guess, kind):
        at, room = self.at, self.room(self.at)
        self.insert(at)
        if guess != LITERAL and self.flag("LITERAL", kind):
            return LITERAL
        places = [place for place in islice(self.chain(at), 1024) if place >= at - 32768]
        leaders = [(None, 2)]
        for place in places[:256]:
            if (length := self.common(place, at, room)) > leaders[0][1]:
                leaders.insert(0, (place, length))
        count, beaten = len(leaders) - 1, 2
        if count and not self.flag("UNLISTED", kind):
            rank = self.number("RANK", kind > 7, count > 2) if count > 1 else 0
            require(rank < count)
            place, beaten = leaders[rank][0], leaders[rank + 1][1]
        elif self.flag("UNCHAINED", min(count, 2)):
            place = at - 1 - self.number("DISTANCE")
            require(place >= max(at - 32768, 0))
        else:
            require((hops := self.number("HOPS")) < len(places))
            place = places[hops]
        length = self.common(place, at, room)
        c = guess[1] == at - place, min(max(length - beaten - 1, 0).bit_length(), 4)
        if self.flag("SHORTENED", c):
            length -= 1 + self.number("SHORTFALL", c)
        require(length >= 3)
        return length, at - place

    def open_block(self, continues):
        size, counts = self.at - self.start, Counter([256, *(each[0] for each in self.symbols)])
        if continues:
            self.final = self.flag("FINAL_CONTINUES")
        else:
            self.final = self.at == self.size and 1 ^ self.trailed() ^ self.flag("FINAL", size > 0)
        self.kind = STORED
        if self.ending != "bare" or size == 0:
            self.kind = self.likely_kind(size, counts)
            c = 8 + self.kind if size else self.out.phase
            if self.flag("KIND_MISS", c):
                self.kind = (self.kind + 1 + self.flag("KIND_CHOICE", c)) % 3
        self.out.put(2 * self.kind + self.final, 3)
        self.lengths = Header.FIXED_LENGTHS
        if self.kind == STORED:
            self.out.put(self.number("PADDING"), -self.out.phase % 8)
            require(size <= 65535 and not continues)
            self.out.put((65535 - size) * 65536 + size, 32)
            self.out.data += self.text[self.start : self.at]
        elif self.kind == DYNAMIC:
            header = Header(counts, self.model.family, self.flags)
            header.write(self.out)
            self.lengths = header.lengths

    def trailed(self):
        if self.model.family == 6 and self.at > self.start:
            return True
        if self.ending != "rule" or (self.model.parser == "lazy" and self.tokens[-1] == LITERAL):
            return False
        return self.ruled()

    def likely_kind(self, size, counts):
        model = self.model
        if size == 0:
            stores = self.at < self.size or model.parser == "bare" or model.family == 6
            return STORED if stores else FIXED
        if model.parser == "hurry":
            return DYNAMIC
        header, extra = Header(counts, model.family, Flags(b"")), sum(s[2] for s in self.symbols)
        fixed = (10 + extra + sum(n * Header.FIXED_LENGTHS[s] for s, n in counts.items())) // 8
        dynamic = 10 + extra + header.bits() + sum(n * header.lengths[s] for s, n in counts.items())
        is_fixed = fixed <= dynamic // 8 or model.strategy == 2
        ahead = {"literals": 0, "runs": 258, "lazy": 262}.get(model.parser, 261)
        seen = self.at + (262 if self.final else ahead - self.tokens[-1][0])
        dropped = ((seen - self.floor) // model.window - 1) * model.window
        is_held = not model.edge or self.start - self.floor >= dropped
        if size + 4 <= (fixed if is_fixed else dynamic // 8) and is_held:
            return STORED
        return FIXED if is_fixed else DYNAMIC


def deflate(recipe, text, most_bytes=2**62):
    """The stream. It raises Refused for a damaged recipe, and for a stream over `most_bytes`."""
    reader, goes_on = Reader(recipe, text), True
    while goes_on:
        goes_on = reader.segment()
        if len(reader.out.data) > most_bytes:
            raise Refused
    return bytes(reader.out.data)
