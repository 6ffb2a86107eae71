"""Work on other threads. They are daemons, so that a signal is handled even while one is busy."""

from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Event, Lock, local
from typing import Any, Generic, TypeVar

from dsync.base.shortages import start_if_possible

Value = TypeVar("Value")

_this_thread = local()


class Task(Generic[Value]):
    def __init__(self, work: Callable[[], Value]) -> None:
        self.done = Event()
        self._work = [work]
        """Whoever takes it out does it, or drops it."""
        self._results: list[Value] = []
        self._error: BaseException | None = None

    def run(self) -> None:
        """Do the work, unless another thread has begun it."""
        try:
            work = self._work.pop()
        except IndexError:
            return
        try:
            self._results.append(work())
        except BaseException as error:
            self._error = error
        del work
        self.done.set()

    def drop(self) -> None:
        """Unless it has begun, it ends at once, without a result."""
        with suppress(IndexError):
            self._work.pop()
            self.done.set()

    def result(self) -> Value:
        """Wait for it, and hand over what the work returned or raised. Call it once."""
        self.done.wait()
        if self._error:
            raise self._error
        return self._results.pop()


class Workers:
    """Up to so many threads, which start when needed. If none can be had, the caller works."""

    def __init__(self, most_threads: int, on_done: Callable[[], None] = lambda: None) -> None:
        """`on_done` is called after each task, on the thread that did it."""
        self._most_threads, self._on_done = most_threads, on_done
        self._threads = 0
        self._queue: SimpleQueue[Task[Any] | None] = SimpleQueue()
        self._unfinished: list[Task[Any]] = []
        self._counting = Lock()

    def start(self, work: Callable[[], Value]) -> Task[Value]:
        task = Task(work)
        with self._counting:
            self._unfinished = [each for each in self._unfinished if not each.done.is_set()]
            self._unfinished.append(task)
            if self._threads < min(len(self._unfinished), self._most_threads):
                self._threads += bool(start_if_possible(self._serve))
            if self._threads:
                self._queue.put(task)
                return task
        task.run()
        self._on_done()
        return task

    def close(self) -> None:
        """Drop the tasks that have not begun. Each thread ends after the one that it is in."""
        with self._counting:
            for task in self._unfinished:
                task.drop()
            for _ in range(self._threads):
                self._queue.put(None)
            self._threads = self._most_threads = 0

    def _serve(self) -> None:
        _this_thread.workers = self
        while task := self._queue.get():
            task.run()
            del task
            self._on_done()


def together(first: Callable[[], Value], second: Callable[[], Value]) -> tuple[Value, Value]:
    """Both results. A worker shares the second with any of its fellows that is idle meanwhile."""
    workers: Workers | None = getattr(_this_thread, "workers", None)
    task = workers.start(second) if workers else Task(second)
    value = first()
    task.run()
    return value, task.result()
