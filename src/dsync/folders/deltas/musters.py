"""Stands for all the files of a folder that has moved, in a size that does not grow with them.

From a muster, a receiver can tell which files in its copy of that folder are its user's own, and
which one has been edited.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from blake3 import blake3
from xxhash import xxh3_64_intdigest

from dsync.folders.names import name_in

MOST_SUFFIXES = 24
_HASHES, _CELLS_A_HASH, _WORD_BYTES = 3, 24, 4
_GROUPS, _PRIME = 8, (1 << 32) - 5
_DIGEST_BYTES = 8
# Somewhat fewer than the bits in the cells, so that the solution is the only one.
_MOST_UNKNOWNS = 2100
_NAMES_BYTES, _SUMS_BYTES = _HASHES * _CELLS_A_HASH * _WORD_BYTES, 2 * _GROUPS * _WORD_BYTES
SKETCH_BYTES = _NAMES_BYTES + _SUMS_BYTES + _DIGEST_BYTES


class Muster(NamedTuple):
    total: int
    """Of files and links."""
    suffixes: tuple[bytes, ...]
    """Of all their names. Empty if those have too many."""
    sketch: bytes

    @classmethod
    def of(cls, checks: Mapping[bytes, bytes]) -> "Muster":
        """From each path within the folder, and the check of what is there."""
        suffixes = sorted(set(map(_suffix, checks)))
        sketch = _packed(_cells(checks)) + _packed(_sums(checks)) + _digest(checks)
        return cls(len(checks), tuple(suffixes) if len(suffixes) <= MOST_SUFFIXES else (), sketch)

    def members(self, paths: Iterable[bytes]) -> list[bytes] | None:
        """None if one is missing, or if a large folder has more than about 50 others."""
        paths = [path for path in paths if not self.suffixes or _suffix(path) in self.suffixes]
        theirs = _words(self.sketch[:_NAMES_BYTES])
        cells = [a ^ b for a, b in zip(_cells(paths), theirs, strict=True)]
        by_word, others = {_places(path)[0]: path for path in paths}, set[bytes]()
        while lone := [by_word[word] for at, word in enumerate(cells) if _is_at(at, word, by_word)]:
            word, places = _places(lone[0])
            others.add(by_word.pop(word))
            for at in places:
                cells[at] ^= word
        paths = [path for path in paths if path not in others]
        if not any(cells):
            return paths
        return _solved(paths, theirs) if self.total < len(paths) <= _MOST_UNKNOWNS else None

    def matches(self, checks: Mapping[bytes, bytes]) -> bool:
        return _digest(checks) == self.sketch[-_DIGEST_BYTES:]

    def odd_one(self, checks: Mapping[bytes, bytes]) -> bytes | None:
        """A member that differs, if one is alone in that within its group."""
        theirs = _words(self.sketch[_NAMES_BYTES:-_DIGEST_BYTES])
        errors = [(a - b) % _PRIME for a, b in zip(_sums(checks), theirs, strict=True)]
        for path in checks:
            group, tag = _tag(path)
            if errors[group] and errors[group] * tag % _PRIME == errors[_GROUPS + group]:
                return path
        return None


def _suffix(path: bytes) -> bytes:
    _, dot, suffix = name_in(path).rpartition(b".")
    return dot and dot + suffix


def _places(path: bytes) -> tuple[int, list[int]]:
    """A path's word, and the cells that it is added to."""
    rest, word = divmod(xxh3_64_intdigest(path), 1 << 32)
    digits = (rest // _CELLS_A_HASH**turn % _CELLS_A_HASH for turn in range(_HASHES))
    return word, [turn * _CELLS_A_HASH + digit for turn, digit in enumerate(digits)]


def _is_at(at: int, word: int, by_word: Mapping[int, bytes]) -> bool:
    return word in by_word and at in _places(by_word[word])[1]


def _cells(paths: Iterable[bytes]) -> list[int]:
    cells = [0] * (_HASHES * _CELLS_A_HASH)
    for word, places in map(_places, paths):
        for at in places:
            cells[at] ^= word
    return cells


def _solved(paths: list[bytes], cells: list[int]) -> list[bytes] | None:
    """The paths that add up to the cells, by elimination. Each row's low bits name its paths."""
    count, pivots = len(paths), dict[int, int]()

    def reduced(words: list[int], names: int) -> int:
        row = int.from_bytes(_packed(words)) << count | names
        while row.bit_length() in pivots:
            row ^= pivots[row.bit_length()]
        return row

    for at, path in enumerate(paths):
        if (row := reduced(_cells([path]), 1 << at)) >> count:
            pivots[row.bit_length()] = row
    names = reduced(cells, 0)
    return None if names >> count else [path for at, path in enumerate(paths) if names >> at & 1]


def _tag(path: bytes) -> tuple[int, int]:
    rest, word = divmod(xxh3_64_intdigest(path), 1 << 32)
    return rest % _GROUPS, word


def _sums(checks: Mapping[bytes, bytes]) -> list[int]:
    sums = [0] * (2 * _GROUPS)
    for path, check in checks.items():
        (group, tag), value = _tag(path), int.from_bytes(check[:_WORD_BYTES], "little")
        sums[group] += value
        sums[_GROUPS + group] += value * tag
    return [each % _PRIME for each in sums]


def _digest(checks: Mapping[bytes, bytes]) -> bytes:
    digest = blake3()
    for path in sorted(checks):
        digest.update(path + b"\0" + checks[path])
    return digest.digest(_DIGEST_BYTES)


def _packed(words: list[int]) -> bytes:
    return b"".join(word.to_bytes(_WORD_BYTES, "little") for word in words)


def _words(data: bytes) -> list[int]:
    starts = range(0, len(data), _WORD_BYTES)
    return [int.from_bytes(data[at : at + _WORD_BYTES], "little") for at in starts]
