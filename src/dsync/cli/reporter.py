"""Everything but errors that a command tells its user, as -q, --stats and --json allow."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict
from typing import Any, TypeVar

from dsync.api.arguments import Progress
from dsync.api.results import PartlyDone, Result
from dsync.base.warning import gathering
from dsync.cli.messages import say, write_error
from dsync.cli.progress import Bar, StageBar
from dsync.cli.streams import is_terminal
from dsync.files.names import STANDARD_STREAM
from dsync.kernels import notices
from dsync.remote.options import SyncResult
from dsync.wire.summary import Summary

SomeBar = TypeVar("SomeBar", bound=Bar)

COMPILING = "compiling code for this machine; each part is compiled only once"


class Reporter:
    def __init__(
        self, command: str, *, quiet: bool, stats: bool, json: bool, dry_run: bool = False
    ) -> None:
        self._command = command
        self._dry_run = dry_run
        self._silent = quiet or json
        self._stats = stats
        self._json = json
        self._early_warnings: list[str] = []
        self._began = time.perf_counter()

    def note(self, message: str, *more_lines: str) -> None:
        if not self._silent:
            say(message, *more_lines)

    def warn(self, warnings: Sequence[str]) -> None:
        for text in warnings:
            self.note(f"warning: {text}")

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """Pass on the warnings of what a command reads before it calls the library."""
        with gathering() as warnings:
            yield
        self._early_warnings += warnings
        self.warn(warnings)

    def wrote(self, result: Result, output: str, given: str | None) -> None:
        """Say where the output went, if the user did not, and give the figures."""
        self.warn(result.warnings)
        if given is None and output != STANDARD_STREAM:
            self.note(f"wrote {output}")
        self.figures(result.summary, output=output, warnings=result.warnings)

    @contextmanager
    def showing(self, bar: SomeBar) -> Iterator[SomeBar]:
        """The bar is drawn only on a terminal."""
        shown = is_terminal(sys.stderr) and not self._silent
        with notices.on_compile(lambda: self.note(COMPILING)), bar if shown else nullcontext():
            yield bar

    def working(self) -> AbstractContextManager[Progress]:
        return self.showing(StageBar())

    @contextmanager
    def writing(self, output: str, given: str | None) -> Iterator[Progress]:
        """`working`, for an output that counts even if some entries of a folder were skipped."""
        try:
            with self.working() as progress:
                yield progress
        except PartlyDone as partly:
            assert isinstance(partly.result, Result)
            self.wrote(partly.result, output, given)
            raise

    def figures(self, result: Summary | SyncResult, **more: object) -> None:
        """`more` is for scripts. A person has been told the same in a note."""
        seconds = time.perf_counter() - self._began
        if self._json:
            import json

            fields = {"command": self._command, "seconds": round(seconds, 3)}
            every: dict[str, Any] = fields | asdict(result) | more
            every["warnings"] = [*self._early_warnings, *every["warnings"]]
            write_error(json.dumps(every) + "\n")
        elif self._stats:
            from dsync.cli import tables

            write_error(
                tables.statistics(self._command, result, seconds, sys.stderr, dry_run=self._dry_run)
            )
