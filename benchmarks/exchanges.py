"""Whole exchanges through the dsync command. Each gives the sizes of its messages, in order.

The two sides have a folder each and the messages are moved between them, so that nothing but
what is counted can cross.
"""

import shlex
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.processes import Failed, require_same, run

NEEDS_HANDSHAKE = 3


@dataclass(frozen=True)
class Link:
    """A local pipe that stands in for ssh."""

    counts: Path
    bits_per_second: int = 0
    round_trip_seconds: float = 0
    change_bytes: int = 0
    """After so many bytes in one direction, its rate is the later one. 0 for no change."""
    later_bits_per_second: int = 0

    @property
    def shell(self) -> str:
        relay = (sys.executable, "-I", "-S", Path(__file__).with_name("relay.py"))
        words = (*relay, self.counts, self.bits_per_second, self.round_trip_seconds)
        return shlex.join(map(str, (*words, self.change_bytes, self.later_bits_per_second)))

    def carried(self) -> list[int]:
        """Bytes sent and received by the last command."""
        return [int(count) for count in self.counts.read_text().split()]


def exchange(mode: str, pair: Path, work: Path, edits: int | None = None) -> list[int]:
    """`work` is an empty folder. `edits` is told to `sign`, in the modes that sign."""
    sender, receiver = work / "sender", work / "receiver"
    for side, name in ((sender, "new"), (receiver, "old")):
        side.mkdir()
        copy(pair / name, side / name)
    sizes = MODES[mode](sender, receiver, () if edits is None else ("--edits", edits))
    # A delta from diff fits any copy of a folder, so it need not have unchanged files' times.
    require_same(pair / "new", receiver / "out", "dsync", times=mode != "diff")
    return sizes


def copy(side: Path, to: Path) -> None:
    """A folder keeps its modes and times."""
    if side.is_dir():
        run("cp", "-a", side, to)
    else:
        shutil.copyfile(side, to)


def as_source(new: Path) -> tuple[str, ...]:
    """The words that have dsync or rsync make their destination equal to a file or a folder."""
    return ("-a", "--delete", f"{new}/") if new.is_dir() else (str(new),)


def _signed(passes: int, sender: Path, receiver: Path, options: Sequence[object]) -> list[int]:
    run("dsync", "sign", "old", "request", "--passes", passes, *options, folder=receiver)
    sizes = []
    for _ in range(passes):
        sizes.append(_carry(receiver / "request", sender))
        run("dsync", "delta", "request", "new", "delta", folder=sender)
        sizes.append(_carry(sender / "delta", receiver))
        patch = ("dsync", "patch", "old", "delta", "out", "--handshake", "request")
        if run(*patch, folder=receiver, allow=(0, NEEDS_HANDSHAKE)).returncode == 0:
            return sizes
    raise Failed(f"dsync needed more passes than {passes}")


def _live(sender: Path, receiver: Path) -> list[int]:
    link, out = Link(sender / "counts"), (receiver / "old").rename(receiver / "out")
    run("dsync", "sync", "--metered", "-e", link.shell, *as_source(sender / "new"), f"far:{out}")
    return link.carried()[::-1]


def _diff(sender: Path, receiver: Path) -> list[int]:
    run("dsync", "diff", receiver / "old", "new", "delta", folder=sender)
    size = _carry(sender / "delta", receiver)
    run("dsync", "patch", "old", "delta", "out", folder=receiver)
    return [size]


def _carry(message: Path, to: Path) -> int:
    return message.replace(to / message.name).stat().st_size


MODES: dict[str, Callable[[Path, Path, Sequence[object]], list[int]]] = {
    "one-pass": lambda sender, receiver, options: _signed(1, sender, receiver, options),
    "two-pass": lambda sender, receiver, options: _signed(2, sender, receiver, options),
    "live": lambda sender, receiver, options: _live(sender, receiver),
    "diff": lambda sender, receiver, options: _diff(sender, receiver),
}
