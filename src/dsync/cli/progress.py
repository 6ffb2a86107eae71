"""The progress bars. Each has a thread of its own, so it moves while a long kernel runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Lock, Thread
from types import TracebackType
from typing import TYPE_CHECKING, Self

from dsync.base.shortages import start_if_possible
from dsync.cli.quantities import duration, rounded_size
from dsync.remote.options import Status

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

# Shorter work shows no bar, and does not pay for importing rich.
DELAY_SECONDS = 0.6
FRAME_SECONDS = 0.1


class Bar(ABC):
    """Draws on standard error while its `with` block lasts."""

    def __init__(self) -> None:
        self._over = Event()
        self._thread: Thread | None = None

    def __enter__(self) -> Self:
        self._thread = start_if_possible(self._draw)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._over.set()
        if self._thread:
            self._thread.join()

    def _draw(self) -> None:
        """While there is nothing to show the screen is left alone, for whatever ssh has to say."""
        self._over.wait(DELAY_SECONDS)
        while self._next_frame():
            if self._is_busy():
                self._follow()

    def _next_frame(self) -> bool:
        return not self._over.wait(FRAME_SECONDS)

    @abstractmethod
    def _is_busy(self) -> bool: ...

    @abstractmethod
    def _follow(self) -> None:
        """Draw one bar until it is over."""


class StageBar(Bar):
    """A progress callback, with a bar for each stage."""

    _latest = ("", 0, 0)

    def __call__(self, stage: str, done_bytes: int, total_bytes: int) -> None:
        self._latest = (stage, done_bytes, total_bytes)

    def _is_busy(self) -> bool:
        _, done_bytes, total_bytes = self._latest
        return done_bytes < total_bytes

    def _follow(self) -> None:
        from rich.progress import DownloadColumn, TimeRemainingColumn, TransferSpeedColumn

        stage, done_bytes, total_bytes = self._latest
        with _display(DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()) as display:
            task = display.add_task(stage, total=total_bytes, completed=done_bytes)
            while self._next_frame() and self._is_busy():
                now, further_bytes, total_bytes = self._latest
                if now != stage or further_bytes < done_bytes:
                    return
                done_bytes = further_bytes
                display.update(task, total=total_bytes, completed=done_bytes, refresh=True)


class SyncBar(Bar):
    """One bar for a whole sync. It names no time left while it has no grounds for one."""

    _latest: Status | None = None
    _drawn: "Progress | None" = None
    """The display, while its line is on the screen."""

    def __init__(self) -> None:
        super().__init__()
        self._screen = Lock()

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """Clear the bar's line for whole lines of text. The next frame is drawn below them."""
        with self._screen:
            if self._drawn:
                _erase(self._drawn)
                self._drawn = None
            yield

    def show(self, status: Status) -> None:
        self._latest = status

    def _is_busy(self) -> bool:
        return self._latest is not None

    def _follow(self) -> None:
        from rich.progress import TextColumn

        display = _display(TextColumn("{task.fields[figures]}", markup=False))
        task = display.add_task("", total=None, figures="")
        try:
            while status := self._latest:
                share = "" if status.stage_share is None else f" {status.stage_share:.0%}"
                with self._screen:
                    display.start()
                    display.update(
                        task,
                        description=status.stage + share,
                        total=max(status.total_bytes, 1),
                        completed=status.done_bytes,
                        figures=_figures(status),
                        refresh=True,
                    )
                    self._drawn = display
                if not self._next_frame():
                    return
        finally:
            with self._screen:
                display.stop()
                self._drawn = None


def _erase(display: "Progress") -> None:
    from rich.control import Control
    from rich.segment import ControlType

    display.console.control(Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, 2)))


def _figures(status: Status) -> str:
    left = "" if status.seconds_left is None else f", {duration(status.seconds_left)} left"
    return f"of {rounded_size(status.total_bytes)}{left}"


def _display(*columns: "ProgressColumn") -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        *columns,
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
