"""The golden messages' old and new files, from the `draw` of docs/internals/format-codes.md alone.

A change here orphans the stored messages, so add a function rather than alter one.
"""

from plain_codes import draw

Pair = tuple[bytes, bytes]


def noise(size: int, key: int) -> bytes:
    return b"".join(draw(key, i).to_bytes(8, "little") for i in range(size // 8 + 1))[:size]


def text(size: int, key: int) -> bytes:
    """Lines from a vocabulary of 256 words."""
    letters = bytes(b"etaoinshrdlucmfw"[byte % 16] for byte in noise(2048, key + 1))
    words = [letters[8 * i : 8 * i + 2 + i % 7] + b" \n"[i % 9 == 0 :][:1] for i in range(256)]
    return b"".join(words[byte] for byte in noise(size // 3 + 1, key))[:size]


def _places(size: int, count: int, key: int) -> list[int]:
    """From the last to the first, so that an edit does not move the next."""
    return sorted({draw(key, i) % size for i in range(count)}, reverse=True)


def spliced(old: bytes, edits: int, longest: int, supply: bytes) -> Pair:
    """Each edit replaces up to `longest` bytes by up to as many of the supply."""
    new = bytearray(old)
    for at in _places(len(old), edits, key=1):
        dropped, added, start = (draw(at, i) for i in range(3))
        start %= len(supply)
        new[at : at + dropped % (longest + 1)] = supply[start : start + added % (longest + 1)]
    return old, bytes(new)


def slipped(old: bytes, edits: int) -> Pair:
    """Single bytes dropped and added."""
    new = bytearray(old)
    for at in _places(len(old), edits, key=2):
        new[at : at + 1] = b"" if draw(at, 0) % 2 else bytes([draw(at, 1) % 256, old[at]])
    return old, bytes(new)


def bit_edited(old: bytes, edits: int, kinds: str) -> Pair:
    """Single bits are [d]ropped, [a]dded or [f]lipped. Zeros fill up the last byte."""
    bits = list("".join(f"{byte:08b}" for byte in old))
    for at in _places(len(bits), edits, key=3):
        choices = {"d": "", "a": "01"[draw(at, 1) % 2] + bits[at], "f": "10"[int(bits[at])]}
        bits[at] = choices[kinds[draw(at, 0) % len(kinds)]]
    joined = "".join(bits)
    joined += "0" * (-len(joined) % 8)
    return old, int(joined, 2).to_bytes(len(joined) // 8, "big")


def retouched(old: bytes, after: bytes, *, added: int = 0, flipped: int = 0) -> Pair:
    """The same change to every byte that follows a marker, as to the addresses in a program."""
    new = bytearray(old)
    for at in range(len(after), len(old)):
        if old.startswith(after, at - len(after)):
            new[at] = (old[at] + added) % 256 ^ flipped
    return old, bytes(new)


def rotated(pair: Pair, cut: int) -> Pair:
    old, new = pair
    return old, new[cut:] + new[:cut]


def inserted(pair: Pair, at: int, data: bytes) -> Pair:
    old, new = pair
    return old, new[:at] + data + new[at:]


def overwritten(old: bytes, edits: int) -> Pair:
    """Each edit changes one byte in its place."""
    new = bytearray(old)
    for at in _places(len(old), edits, key=4):
        new[at] ^= 1 + draw(at, 0) % 255
    return old, bytes(new)


def joined(*pairs: Pair) -> Pair:
    return b"".join(old for old, _ in pairs), b"".join(new for _, new in pairs)
