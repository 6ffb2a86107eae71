"""What an attack is, the list of all, and the messages that they are wrapped in."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from blake3 import blake3
from crafting import sealed
from xxhash import xxh3_64_digest

from benchmarks.generators import noise
from dsync.base.arrays import Ranges, rows
from dsync.wire import layout
from dsync.wire.records import Record


@dataclass(frozen=True)
class Attack:
    files: dict[str, bytes]
    command: str
    status: int
    said: str = ""

    def lay_out(self, folder: Path) -> list[str]:
        for name, data in self.files.items():
            (folder / name).write_bytes(data)
        return ["dsync", *self.command.split()]

    def refused(self, said: str) -> "Attack":
        return replace(self, status=4, said=said)


ATTACKS: dict[str, Callable[[int], Attack]] = {}


def attack(make: Callable[[int], Attack]) -> Callable[[int], Attack]:
    ATTACKS[make.__name__] = make
    return make


def narrow_description(
    size_bits: int, block_bytes: int, cells: tuple[int, ...] = (), width: int = 8
) -> layout.Description:
    """Of fingerprints so narrow that they match by chance nearly everywhere."""
    shape = layout.Description(
        size_bits=size_bits, width=width, block_bytes=block_bytes, cells=cells
    )
    pivots, parity = (noise(-(-count * width // 8), 9) for count in (shape.blocks, sum(cells)))
    return replace(shape, pivots=pivots, parity=parity)


def strewn(count: int, size_bits: int, length_bits: int) -> Ranges:
    starts = np.arange(count) * (size_bits // count)
    return rows(starts, starts + length_bits)


def as_signature(
    groups: list[layout.Description], new: bytes, probes: bytes = b"", **exchange: int
) -> Attack:
    head = layout.Exchange(old_size=sum(group.size_bits for group in groups) // 8, **exchange)
    message = sealed("signature", [head, *groups, layout.SignatureTail(probes=probes)])
    return Attack({"message": message, "new": new}, "delta message new out", 0)


def as_handshake(requests: list[Record], size: int) -> Attack:
    new, version = noise(size, 1), requests[0].SINCE
    head = layout.Exchange(version=version, pass_number=2, passes=9, old_size=size)
    tail = layout.HandshakeTail(new_size=size, digest_start=blake3(new).digest(8))
    files = {"message": sealed("handshake", [head, *requests, tail]), "new": new}
    return Attack(files, "delta message new out", 0)


def as_delta(windows: list[layout.Window], old: bytes, pass_number: int = 1) -> Attack:
    size = sum(window.size_bytes for window in windows)
    is_open = not isinstance(windows[0], layout.ClosedWindow)
    version = windows[0].SINCE
    head = layout.Exchange(version=version, pass_number=pass_number, passes=9, old_size=len(old))
    tail = layout.DeltaTail(
        old_check=xxh3_64_digest(old), new_size=size, open_bytes=is_open, changed_bytes=size
    )
    files = {"message": sealed("delta", [head, *windows, tail]), "old": old}
    plain = Attack(files, "patch old message out --handshake next", 3)
    return plain if is_open else plain.refused("does not match its check")
