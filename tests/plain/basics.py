"""The notation and the range coder of docs/internals/format-streams.md."""

from bisect import bisect_left
from itertools import accumulate

G = 0x9E3779B97F4A7C15


class Refused(Exception):
    """The stream is damaged."""


def require(condition):
    if not condition:
        raise Refused


def unsigned(word):
    return word % 2**64


def signed(word):
    return unsigned(word + 2**63) - 2**63


def read_prefix(data):
    for size in range(1, min(len(data), 9) + 1):
        if data[size - 1] < 128:
            return sum((byte & 127) << 7 * k for k, byte in enumerate(data[:size])), data[size:]
    raise Refused


def get_bits(buffer, start, end):
    chunk = buffer[start // 8 : (end + 7) // 8]
    return f"{int.from_bytes(chunk):0{8 * len(chunk)}b}"[start % 8 :][: end - start]


def put_bits(buffer, start, digits):
    first, last, end = start // 8, (start + len(digits) + 7) // 8, start + len(digits)
    whole = get_bits(buffer, 8 * first, start) + digits + get_bits(buffer, end, 8 * last)
    buffer[first:last] = pack_bits(whole)


def pack_bits(digits):
    size = (len(digits) + 7) // 8
    return (int(digits or "0", 2) << -len(digits) % 8).to_bytes(size)


# The range coder


class RangeDecoder:
    def __init__(self, data):
        self.data, self.taken, self.width = data, 4, 2**32
        self.code = int.from_bytes(data[:4].ljust(4, b"\0"))

    def bit(self, chance):
        zeros = self.width - (self.width * chance >> 16)
        result = int(self.code >= zeros)
        self.code -= zeros * result
        self.width = self.width - zeros if result else zeros
        while self.width < 2**24:
            self.code = self.code * 256 + sum(self.data[self.taken : self.taken + 1])
            self.width, self.taken = self.width * 256, self.taken + 1
            require(self.taken <= len(self.data) + 4)
        return result

    def finish(self):
        require(self.taken - len(self.data) in (3, 4))


E = list(accumulate(range(2815), lambda e, _: e * 255 >> 8, initial=2**32))


def squash(x):
    return 2**48 // (2**32 + E[min(x, 2815)]) if x >= 0 else 65536 - squash(-x)


STRETCH = [bisect_left(range(-2815, 2816), 16 * i + 8, key=squash) - 2815 for i in range(4096)]
