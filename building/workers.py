"""Work on several processes, as far as the machine allows them.

The standard pools need threads and semaphores, and hang if a limit on tasks lets only some start.
Their workers also outlive a parent that is killed. These need only a pipe each, and end with it.
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing import get_context
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

Made = TypeVar("Made")


def spread(work: Callable[[str], Made], items: Sequence[str], workers: int) -> list[Made]:
    """The results in order. This process does what no worker did, so an error is raised here."""
    results: dict[str, Made] = {}
    waiting = deque(items)
    busy: dict[Any, str] = {}

    def hand_out(pipe: Connection) -> None:
        if waiting:
            pipe.send(waiting[0])
            busy[pipe] = waiting.popleft()

    with ExitStack() as stack:
        for _ in range(workers if workers > 1 else 0):
            with suppress(OSError):
                hand_out(_start(work, stack))
        while busy:
            pipe: Any = wait(list(busy))[0]
            item = busy.pop(pipe)
            with suppress(EOFError, OSError):
                results[item] = pipe.recv()
                hand_out(pipe)
    return [results[item] if item in results else work(item) for item in items]


def _start(work: Callable[[str], object], stack: ExitStack) -> Connection:
    context = get_context("spawn")
    near, far = context.Pipe()
    stack.enter_context(near)
    with far:
        process = context.Process(target=_serve, args=(work, far))
        process.start()
    stack.callback(process.join)
    stack.callback(process.kill)
    return near


def _serve(work: Callable[[str], object], pipe: Connection) -> None:
    with suppress(Exception, KeyboardInterrupt):
        while True:
            pipe.send(work(pipe.recv()))
