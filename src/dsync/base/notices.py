"""Lets the command line say that a first run is compiling. The library itself stays silent."""

from collections.abc import Callable

on_compile: list[Callable[[], None]] = []
"""Each is called once, before the first kernel of this process is compiled."""


def compiling() -> None:
    while on_compile:
        on_compile.pop()()
