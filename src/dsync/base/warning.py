"""Warnings: what a user should hear about work that goes on and succeeds.

They are handed to the caller and never printed or raised, as those of Python's `warnings` can be.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MOST_WARNINGS = 100

_listener: ContextVar[Callable[[str], None]] = ContextVar("listener")


def warn(text: str) -> None:
    """Call it on the thread that the operation was called on."""
    if listener := _listener.get(None):
        listener(text)


@contextmanager
def gathering(pass_on: Callable[[str], None] = lambda text: None) -> Iterator[list[str]]:
    """Keep this block's warnings, each once, and pass them on as they come."""
    texts: list[str] = []

    def take(text: str) -> None:
        if text not in texts and len(texts) < MOST_WARNINGS:
            texts.append(text)
            pass_on(text)

    before = _listener.set(take)
    try:
        yield texts
    finally:
        _listener.reset(before)
