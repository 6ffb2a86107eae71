"""The engine's output for a folder: a listing, if one comes, and then the files of a goal."""

from collections.abc import Callable, Collection
from typing import Protocol

from dsync.base.errors import Malformed
from dsync.base.job import Write
from dsync.folders.patching.goals import Goal
from dsync.folders.splitting import Splitter


class Builder(Protocol):
    """Until `commit`, `close` takes back all that it has done."""

    def begin(self, goal: Goal) -> Write:
        """Give the taker of those arriving files that the goal lists, end to end."""

    def commit(self) -> None: ...

    def close(self) -> None: ...


class Intake:
    retractable = True

    def __init__(self, builder: Builder, listing_bytes: int, aim: Callable[[bytes], Goal]) -> None:
        """`aim` gets the listing."""
        self._builder, self._listing_bytes, self._aim = builder, listing_bytes, aim
        self._listing = bytearray()
        self._splitter: Splitter | None = None

    def reserve(self, size: int, /) -> None:
        if size < self._listing_bytes:
            raise Malformed("its listing is cut short")

    def write(self, data: bytes | memoryview, /) -> None:
        rest = memoryview(data).cast("B")
        if lacking := self._listing_bytes - len(self._listing):
            self._listing += rest[:lacking]
            rest = rest[lacking:]
        if rest:
            self._files().write(rest)

    def commit(self) -> None:
        self._files().end()
        self._builder.commit()

    def _files(self) -> Splitter:
        if not self._splitter:
            goal = self._aim(bytes(self._listing))
            wanted: Collection[bytes] = set(goal.new.paths)
            kept, dropped = _Passage(self._builder.begin(goal)), _Passage(lambda data: None)
            self._splitter = Splitter(
                (size for _, size in goal.arriving),
                lambda position: kept if goal.arriving[position][0] in wanted else dropped,
            )
        return self._splitter


class _Passage:
    def __init__(self, write: Write) -> None:
        self._write = write

    def write(self, data: memoryview, /) -> None:
        self._write(data)

    def end(self) -> None:
        pass
