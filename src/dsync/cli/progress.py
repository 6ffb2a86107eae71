"""The progress bar. It has a thread of its own, so it moves while a long kernel runs."""

from threading import Event, Thread
from types import TracebackType
from typing import TYPE_CHECKING

from dsync.base.shortages import start_if_possible

if TYPE_CHECKING:
    from rich.progress import Progress

# Shorter work shows no bar, and does not pay for importing rich.
DELAY_SECONDS = 0.6
FRAME_SECONDS = 0.1


class Bar:
    """A progress callback that draws on standard error while its `with` block lasts."""

    def __init__(self) -> None:
        self._latest = ("", 0, 0)
        self._over = Event()
        self._thread: Thread | None = None

    def __call__(self, stage: str, done_bytes: int, total_bytes: int) -> None:
        self._latest = (stage, done_bytes, total_bytes)

    def __enter__(self) -> "Bar":
        self._thread = start_if_possible(self._draw)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._over.set()
        if self._thread:
            self._thread.join()

    def _busy(self) -> bool:
        _, done_bytes, total_bytes = self._latest
        return done_bytes < total_bytes

    def _draw(self) -> None:
        """Between stages the screen is left alone, for whatever ssh has to say."""
        self._over.wait(DELAY_SECONDS)
        while not self._over.wait(FRAME_SECONDS):
            if self._busy():
                with _display() as display:
                    self._follow_stage(display)

    def _follow_stage(self, display: "Progress") -> None:
        stage, done_bytes, total_bytes = self._latest
        task = display.add_task(stage, total=total_bytes, completed=done_bytes)
        while not self._over.wait(FRAME_SECONDS) and self._busy():
            now, further_bytes, total_bytes = self._latest
            if now != stage or further_bytes < done_bytes:
                return
            done_bytes = further_bytes
            display.update(task, total=total_bytes, completed=done_bytes, refresh=True)


def _display() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
